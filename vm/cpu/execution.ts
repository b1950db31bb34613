/** What happens between a thread's instructions: events are taken, faults and traps delivered. */
import { Flag } from './architecture.js';
import type { Cpu } from './cpu.js';
import { Fault } from './faults.js';
import { INTERRUPT_WAITING } from './layout.js';

/** Runs a thread until its budget is spent or an instruction has to wait. Throws a `Fault`. */
export interface Executor {
  run(cpu: Cpu): void;
}

/** Whether something waits that ends a HLT, a DELAY or the wait for a start-up IPI. */
export function hasWakingEvent(cpu: Cpu): boolean {
  if (cpu.initPending) return true;
  if (cpu.activity === 'awaiting-startup') return cpu.startupVector !== undefined;
  return (
    (cpu.nmiPending && !cpu.nmiBlocked) || ((cpu.controlFlags & Flag.IF) !== 0 && cpu.apic.hasInterrupt())
  );
}

/** Takes what is due before the next instruction. It takes no time, and a second call does nothing more. */
export function takeEvents(cpu: Cpu): void {
  cpu.setSlot(INTERRUPT_WAITING, Number(cpu.apic.hasInterrupt()));
}

/** Issues from 0 to `budget` instructions of a running thread, and says how many. */
export function runSlice(cpu: Cpu, executor: Executor, budget: number): number {
  cpu.beginSlice(budget);
  try {
    executor.run(cpu);
  } catch (thrown) {
    if (!(thrown instanceof Fault)) throw thrown;
    const count = cpu.finishSlice(true);
    cpu.platform.tripleFault(cpu, [thrown]);
    return count;
  }
  return cpu.finishSlice(false);
}
