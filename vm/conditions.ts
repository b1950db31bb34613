/** The conditions of a run that concern threads. Each function returns what ends its watch. */
import type { Cpu } from './cpu/cpu.js';
import type { System } from './system.js';

/** Calls `see` after every instruction, and so makes the machine run them one at a time. */
export function watchInstructions({ timekeeper }: System, see: (cpu: Cpu) => void): () => void {
  const other = timekeeper.observer;
  timekeeper.observer = {
    before: (cpu) => other?.before(cpu),
    after(cpu) {
      other?.after(cpu);
      see(cpu);
    },
  };
  return () => (timekeeper.observer = other);
}

/** Calls `reached` before a thread runs the instruction at `address`, unless that is the machine's very next. */
export function watchAddress(system: System, address: bigint, reached: (cpu: Cpu) => void): () => void {
  const { current } = system.timekeeper.save();
  const issuedBy = (cpu: Cpu): number => cpu.retired + cpu.faulted;
  const issuedAtStart = current === null ? undefined : issuedBy(system.threads[current]);
  system.engine.setBreakpoints({
    addresses: new Set([address]),
    admits(cpu) {
      if (cpu.index === current && issuedBy(cpu) === issuedAtStart) return true;
      reached(cpu);
      return false;
    },
  });
  return () => system.engine.setBreakpoints(undefined);
}
