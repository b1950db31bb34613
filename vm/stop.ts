import type { Fault } from './cpu/faults.js';
import type { GuestEnd } from './devices/device.js';

/** knc-vm's own exit statuses. */
export const Status = {
  OK: 0,
  DIFFERENT: 1,
  NO_VERDICT: 123,
  TIMEOUT: 124,
  FAILED: 125,
  CRASHED: 126,
} as const;

/** How a guest has ended for good. */
export type Ending =
  GuestEnd | { readonly reason: 'triple-fault'; readonly thread: number; readonly chain: readonly Fault[] };

/** How a guest has ended. After `all-halted`, input or a write by the host may yet wake it. */
export type GuestEnding = Ending | { readonly reason: 'all-halted' };

/** What ends a run of a guest that could go on. */
export type Interruption = 'until' | 'max-instructions' | 'timeout';

/** Why a run is over, with the status that `knc-vm run` gives for it. */
export type Stop = (
  | GuestEnding
  | {
      readonly reason: Interruption;
      /** The thread that met a predicate or reached `untilAddress`. */
      readonly thread?: number;
    }
) & { readonly status: number };

export function statusOf(ending: GuestEnding): number {
  if (ending.reason === 'exit') return ending.status;
  if (ending.reason === 'power-off') return Status.OK;
  return ending.reason === 'triple-fault' ? Status.CRASHED : Status.NO_VERDICT;
}

export const interrupted = (reason: Interruption): Stop => ({
  reason,
  status: reason === 'timeout' ? Status.TIMEOUT : Status.OK,
});

/** A guest that ends before an awaited condition has not passed, whatever it says. */
export const ended = (ending: GuestEnding, wasAwaiting: boolean): Stop => ({
  ...ending,
  status: statusOf(ending) || (wasAwaiting ? Status.NO_VERDICT : Status.OK),
});
