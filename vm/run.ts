/** Drives a machine in short slices, between which the event loop has its turn. */
import type { Console } from './console.js';
import { Flag } from './cpu/architecture.js';
import type { System } from './system.js';
import type { Interruption } from './stop.js';

const SLICE_MILLISECONDS = 10;
/** setTimeout takes no more. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** The world outside a running machine. Each promise must settle soon after `signal` aborts. */
export interface RunHost {
  /** The machine waits for this, so a slow reader of the console holds the guest back. */
  betweenSlices?(signal: AbortSignal): Promise<void> | void;
  /** Only input could wake the guest. Resolves to true once some was typed, or to false if none will come. */
  awaitInput?(signal: AbortSignal): Promise<boolean>;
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

  /** More input cannot wake a guest that leaves unread what it has. */
  const inputArrives = async (): Promise<boolean> =>
    port.available === 0 &&
    system.threads.some((cpu) => cpu.controlFlags & Flag.IF) &&
    Boolean(await host?.awaitInput?.(waits.signal));

  try {
    for (;;) {
      signal?.throwIfAborted();
      if (waits.signal.aborted || performance.now() >= deadline) return 'timeout';
      const pause = timekeeper.run({
        instructions: lastInstruction - system.instructions,
        hostDeadline: Math.min(deadline, performance.now() + SLICE_MILLISECONDS),
      });
      port.flush();
      if (system.ending) return 'ended';
      if (plan.isConditionMet()) return 'until';
      if (system.instructions >= lastInstruction) return 'max-instructions';
      if (pause === 'idle' && !(await inputArrives()) && !waits.signal.aborted) return 'all-halted';
      await host?.betweenSlices?.(waits.signal);
      await new Promise(setImmediate);
    }
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', endWaits);
  }
}
