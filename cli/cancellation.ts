import { constants } from 'node:os';
import type { Stop } from '../vm/stop.js';

const SIGNAL_STATUS_BASE = 128;

/** A run that ended from outside. */
export interface Cancellation {
  readonly reason: 'signal' | 'output-closed';
  readonly status: number;
}

export const cancellation = (reason: Cancellation['reason'], signal: NodeJS.Signals): Cancellation => ({
  reason,
  status: SIGNAL_STATUS_BASE + constants.signals[signal],
});

export const isCancellation = (stop: Stop | Cancellation): stop is Cancellation =>
  stop.reason === 'signal' || stop.reason === 'output-closed';
