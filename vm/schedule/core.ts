import type { Cpu } from '../cpu/cpu.js';

/** No thread issues in two cycles running. */
const LEAST_STRIDE = 2;

/** A core's issue slots, which its ready threads take in turn. */
export class Core {
  /** By thread of this core, the cycle at which it last issued. */
  readonly lastIssues: number[];

  constructor(readonly threads: readonly Cpu[]) {
    this.lastIssues = threads.map(() => -LEAST_STRIDE);
  }

  /** The cycles between two instructions of one thread. */
  get stride(): number {
    let ready = 0;
    for (const cpu of this.threads) if (cpu.activity === 'running') ready++;
    return Math.max(LEAST_STRIDE, ready);
  }

  noteIssue(cpu: Cpu, cycle: number): void {
    this.lastIssues[cpu.index - this.threads[0].index] = cycle;
  }

  /** Deals the slots from `start` on to the ready threads, beginning after the one that issued last. */
  deal(start: number): void {
    const { threads, lastIssues, stride } = this;
    const latest = lastIssues.indexOf(Math.max(...lastIssues));
    let slot = start;
    for (let turn = 1; turn <= threads.length; turn++) {
      const position = (latest + turn) % threads.length;
      const cpu = threads[position];
      if (cpu.activity !== 'running') continue;
      cpu.time = Math.max(slot, lastIssues[position] + LEAST_STRIDE);
      cpu.stride = stride;
      slot = cpu.time + 1;
    }
  }
}
