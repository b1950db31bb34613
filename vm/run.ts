/** Drives a machine in short slices, between which the event loop has its turn. */
import type { Console } from './console.js';
import { Flag } from './cpu/architecture.js';
import type { Cpu } from './cpu/cpu.js';
import type { Timed } from './devices/device.js';
import { Pacer } from './pacer.js';
import type { Interruption } from './stop.js';
import type { System } from './system.js';

const SLICE_MILLISECONDS = 10;
/** setTimeout takes no more. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** The world outside a running machine. Each promise must settle soon after `signal` aborts. */
export interface RunHost {
  /** The machine waits for this, so a slow reader of the console holds the guest back. */
  betweenSlices?(signal: AbortSignal): Promise<void> | void;
  /** The guest is idle. Resolves to true once there is input for `betweenSlices` to type, or to false if none will come. */
  awaitInput?(signal: AbortSignal): Promise<boolean>;
  /** Makes idle time pass with the wall clock, for a person at the console. The guest cannot tell. */
  readonly realTime?: boolean;
}

export interface RunPlan {
  readonly maxInstructions?: number;
  /** In seconds. */
  readonly timeout?: number;
  readonly signal?: AbortSignal;
  readonly host?: RunHost;
  /** Whatever makes this true must also stop the scheduler. */
  isConditionMet(): boolean;
}

export type RunOutcome = Interruption | 'ended' | 'all-halted';

/** Asleep and deaf to interrupts, so that nobody would want to wait for its timer. */
const isParked = ({ activity, controlFlags }: Cpu): boolean =>
  activity === 'awaiting-startup' || (activity === 'halted' && !(controlFlags & Flag.IF));

const awaitedDeadline = (device: Timed): number =>
  device.worthWaitingFor?.() === false ? Infinity : device.deadline();

/** A console's deadline follows from the waiting input, so a pretended byte shows whether any of them listens. */
function couldInputWake({ threads, board }: System, port: Console): boolean {
  if (port.available > 0 || threads.every(isParked)) return false;
  const deadlines = board.timed.map(awaitedDeadline);
  port.available = 1;
  const isHeard = board.timed.some((device, i) => awaitedDeadline(device) < deadlines[i]);
  port.available = 0;
  return isHeard;
}

/** True if input cut the wait short. */
async function waitUpTo(
  milliseconds: number,
  host: RunHost | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  const wait = new AbortController();
  const isOver = new Promise((resolve) => wait.signal.addEventListener('abort', resolve));
  // Without a reason, each abort would build an exception with a stack trace.
  const end = (): void => wait.abort('over');
  const timer = setTimeout(end, Math.min(milliseconds, LONGEST_TIMER));
  signal.addEventListener('abort', end);
  if (milliseconds === 0 || signal.aborted) end();
  try {
    if (await host?.awaitInput?.(wait.signal)) return true;
    await isOver;
    return false;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', end);
  }
}

/** Throws the signal's reason if it aborts. The machine is then between two instructions, and can go on. */
export async function runInSlices(system: System, port: Console, plan: RunPlan): Promise<RunOutcome> {
  const { timekeeper } = system;
  const { maxInstructions = Infinity, timeout = Infinity, signal, host } = plan;
  const lastInstruction = system.instructions + maxInstructions;
  const deadline = performance.now() + timeout * 1000;
  const waits = new AbortController();
  const endWaits = (): void => waits.abort();
  const timer = timeout * 1000 < LONGEST_TIMER ? setTimeout(endWaits, timeout * 1000) : undefined;
  signal?.addEventListener('abort', endWaits);

  const pacer = host?.realTime ? new Pacer(timekeeper) : undefined;
  const activePacer = (): Pacer | undefined => (pacer && system.threads.every(isParked) ? undefined : pacer);

  /** Waits for what may wake an idle guest. False if nothing can. */
  const idle = async (): Promise<boolean> => {
    const hasFuture = timekeeper.nextEvent !== Infinity;
    if (!hasFuture && !couldInputWake(system, port)) return false;
    const hasInput = hasFuture
      ? await waitUpTo(activePacer()?.millisecondsToWait ?? 0, host, waits.signal)
      : Boolean(await host?.awaitInput?.(waits.signal));
    // Only the outside world moves the clock, so that a paced run left alone is like every other run.
    if (pacer && (hasInput || signal?.aborted)) timekeeper.idleTo(pacer.horizon);
    return hasFuture || hasInput;
  };

  try {
    for (;;) {
      signal?.throwIfAborted();
      if (waits.signal.aborted || performance.now() >= deadline) return 'timeout';
      const before = system.instructions;
      const pause = timekeeper.run({
        instructions: lastInstruction - before,
        hostDeadline: Math.min(deadline, performance.now() + SLICE_MILLISECONDS),
        idleUntil: activePacer()?.horizon,
      });
      if (system.instructions > before) pacer?.forgetDrift();
      port.flush();
      if (system.ending) return 'ended';
      if (plan.isConditionMet()) return 'until';
      if (system.instructions >= lastInstruction) return 'max-instructions';
      if (pause === 'idle' && !(await idle()) && !waits.signal.aborted) return 'all-halted';
      await host?.betweenSlices?.(waits.signal);
      await new Promise(setImmediate);
    }
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', endWaits);
  }
}
