/** What happens between a thread's instructions: events are taken, faults and traps delivered. */
import { Flag } from './architecture.js';
import type { Cpu } from './cpu.js';
import { Fault, Vector } from './faults.js';
import { INTERRUPT_WAITING, RCX } from './layout.js';
import { DebugStatus } from './system/debug-registers.js';
import { deliverException, deliverInterrupt } from './system/exceptions.js';
import { initialize, startUp } from './system/reset.js';

/** Runs a thread until its budget is spent or an instruction has to wait. Throws a `Fault`. */
export interface Executor {
  run(cpu: Cpu): void;
  /** Runs an instruction of each in turn, again and again, until one needs the host. Says how many ran. */
  runInLockstep(turns: readonly Cpu[], limit: number): number;
}

const takesNmi = (cpu: Cpu): boolean => cpu.nmiPending && !cpu.nmiBlocked;
const takesInterrupt = (cpu: Cpu): boolean => (cpu.controlFlags & Flag.IF) !== 0 && cpu.apic.hasInterrupt();

/** Whether something waits that ends a HLT, a DELAY or the wait for a start-up IPI. */
export function hasWakingEvent(cpu: Cpu): boolean {
  if (cpu.initPending) return true;
  if (cpu.activity === 'awaiting-startup') return cpu.startupVector !== undefined;
  return takesNmi(cpu) || takesInterrupt(cpu);
}

/** Takes what is due before the next instruction. It takes no time, and a second call does nothing more. */
export function takeEvents(cpu: Cpu): void {
  if (cpu.activity === 'running') cpu.counters.settle();
  if (hasWakingEvent(cpu)) takeWakingEvents(cpu);
  cpu.setSlot(INTERRUPT_WAITING, Number(cpu.apic.hasInterrupt()));
}

function takeWakingEvents(cpu: Cpu): void {
  if (cpu.activity !== 'running') cpu.counters.waking();
  cpu.counters.settle();
  if (cpu.initPending) {
    initialize(cpu);
    cpu.counters.halting();
  }
  if (cpu.activity === 'awaiting-startup') {
    if (cpu.startupVector !== undefined) startUp(cpu, cpu.startupVector);
    return;
  }
  cpu.activity = 'running';
  if (cpu.shadow !== 'none') return;
  if (takesNmi(cpu)) {
    cpu.nmiPending = false;
    cpu.nmiBlocked = true;
    deliverInterrupt(cpu, Vector.NMI);
    trapAfterDelivery(cpu);
  }
  if (takesInterrupt(cpu)) {
    deliverInterrupt(cpu, cpu.apic.acknowledge());
    trapAfterDelivery(cpu);
    // Behind a trap gate one instruction runs first, or a line that stays up would stop time.
    if (cpu.controlFlags & Flag.IF) cpu.shadow = 'interrupts';
  }
}

/** A delivery can meet a data breakpoint or a task's T flag. The trap's own is ignored, or this might never end. */
function trapAfterDelivery(cpu: Cpu): void {
  const trap = cpu.debug.takeDeliveryTrap();
  if (trap) deliverException(cpu, trap, 'trap');
  cpu.debug.collectTraps();
}

/** Under the eye of TF, RF or a breakpoint. */
const isWatched = ({ controlFlags, debug }: Cpu): boolean =>
  (controlFlags & (Flag.TF | Flag.RF)) !== 0 || debug.breaksOnInstructions || debug.pendingTraps !== 0;

/** Whether nothing has to happen between a running thread's instructions, until one of them needs the host. */
export const isUneventful = (cpu: Cpu): boolean =>
  cpu.shadow === 'none' && !cpu.counters.active && !isWatched(cpu) && !hasWakingEvent(cpu);

/** Issues from 0 to `budget` instructions of a running thread, and says how many. */
export function runSlice(cpu: Cpu, executor: Executor, budget: number): number {
  const { debug, counters } = cpu;
  const flags = cpu.controlFlags;
  const before = cpu.issued;
  debug.stepping = (flags & Flag.TF) !== 0;
  if (isWatched(cpu)) runWatched(cpu, executor, flags);
  else if (cpu.shadow !== 'none') run(cpu, executor, 1);
  else run(cpu, executor, counters.active ? Math.min(budget, counters.budget()) : budget);
  return cpu.issued - before;
}

/** One instruction. */
function runWatched(cpu: Cpu, executor: Executor, flags: number): void {
  const { debug, rip, issued } = cpu;
  const resuming = (flags & Flag.RF) !== 0;
  const breakpoint = resuming || cpu.shadow === 'stack' ? undefined : debug.instructionBreakpoint();
  if (breakpoint) {
    cpu.beginSlice(1);
    return endInFault(cpu, breakpoint, 'trap');
  }
  const count = cpu.general[RCX];
  cpu.controlFlags = flags & ~Flag.RF;
  run(cpu, executor, 1);
  // The turns of a REP are one instruction to a breakpoint.
  const repeats = debug.breaksOnInstructions && cpu.rip === rip && cpu.general[RCX] !== count;
  if (resuming && (cpu.issued === issued || repeats)) cpu.controlFlags |= Flag.RF;
}

function run(cpu: Cpu, executor: Executor, budget: number): void {
  cpu.beginSlice(budget);
  try {
    executor.run(cpu);
  } catch (thrown) {
    if (!(thrown instanceof Fault)) throw thrown;
    return endInFault(cpu, thrown, 'fault');
  }
  const { debug } = cpu;
  const count = cpu.finishSlice(false);
  cpu.counters.settle();
  debug.collectTraps();
  if (count === 0) return;
  if (debug.stepping) debug.pendingTraps |= DebugStatus.SINGLE_STEP;
  if (debug.pendingTraps === 0 || cpu.shadow === 'stack') return;
  if (cpu.activity !== 'running') cpu.counters.waking();
  cpu.activity = 'running';
  cpu.shadow = 'none';
  deliverException(cpu, debug.takeTrap(), 'trap');
  debug.collectTraps();
}

/** An instruction breakpoint is delivered as a trap is, without RF. */
function endInFault(cpu: Cpu, fault: Fault, kind: 'fault' | 'trap'): void {
  cpu.mmu.releaseBounceBuffers(false);
  cpu.finishSlice(true);
  cpu.counters.settle();
  cpu.debug.collectTraps();
  cpu.debug.pendingTraps = 0;
  deliverException(cpu, fault, kind);
  trapAfterDelivery(cpu);
}
