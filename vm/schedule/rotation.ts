/** The short cut for a quantum of 1: while nothing happens, the order in which threads issue repeats. */
import type { Cpu } from '../cpu/cpu.js';
import { type Executor, isUneventful } from '../cpu/execution.js';
import { CONTENDED, INTERRUPT_WAITING } from '../cpu/layout.js';

/** A multiple of every stride. */
const PERIOD = 12;
/** A try pays if it runs this many instructions for each thread of the machine. */
const WORTHWHILE = 2;
const LONGEST_REST = 16;

export class Rotation {
  /** Turns to let pass before the next try, and how many for each thread after the next failure. */
  private rest = 0;
  private nextRest = 0;

  constructor(
    private readonly threads: readonly Cpu[],
    private readonly executor: Executor,
  ) {}

  /** To be asked before each turn. */
  isWorthTrying(): boolean {
    return this.rest-- <= 0;
  }

  /** Issues up to `limit` instructions before the cycle `horizon`, and says how many. `issued` hears of each thread that had any. */
  run(horizon: number, limit: number, issued: (cpu: Cpu) => void): number {
    const running = this.threads.filter(({ activity }) => activity === 'running');
    const count =
      running.length > 1 && running.every(isUneventful) ? this.rotate(running, horizon, limit, issued) : 0;
    this.nextRest =
      count >= WORTHWHILE * this.threads.length ? 0 : Math.min(2 * this.nextRest + 1, LONGEST_REST);
    // What stopped it takes at least one plain turn.
    this.rest = 2 + this.nextRest * this.threads.length;
    return count;
  }

  private rotate(
    running: readonly Cpu[],
    horizon: number,
    limit: number,
    issued: (cpu: Cpu) => void,
  ): number {
    const start = Math.min(...running.map(({ time }) => time));
    const end = Math.min(horizon, ...running.map(({ apic }) => apic.timerDeadline));
    if (end <= start || running.some(({ time, stride }) => time >= start + stride)) return 0;
    const turns: Cpu[] = [];
    for (let cycle = 0; cycle < PERIOD; cycle++)
      for (const cpu of running) if (cycle % cpu.stride === cpu.time - start) turns.push(cpu);

    let beforeEnd = 0;
    for (const cpu of running) {
      beforeEnd += Math.ceil((end - cpu.time) / cpu.stride);
      cpu.beginSlice(1);
      // PAUSE has nothing to give up, and STI must go to the host for its shadow.
      cpu.setSlot(CONTENDED, 0);
      cpu.setSlot(INTERRUPT_WAITING, 1);
    }
    const count = this.executor.runInLockstep(turns, Math.min(limit, beforeEnd));

    const periods = Math.floor(count / turns.length);
    const shares = new Map(running.map((cpu) => [cpu, (periods * PERIOD) / cpu.stride]));
    for (const cpu of turns.slice(0, count % turns.length)) shares.set(cpu, (shares.get(cpu) as number) + 1);
    for (const [cpu, share] of shares) {
      cpu.finishSlice(false);
      cpu.countIssued(share);
      if (share) issued(cpu);
    }
    return count;
  }
}
