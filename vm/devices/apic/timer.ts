import type { StateOf, Zod } from '../../state.js';
import { nextAfter } from '../oscillator.js';
import { moment, unsigned } from '../stateful.js';

export const timerSchema = (z: Zod) =>
  z.strictObject({
    initialCount: unsigned(z, 32),
    divideConfiguration: unsigned(z, 4),
    /** The cycle at which the count reaches zero, or null while the timer is stopped. */
    zeroAt: moment(z).nullable(),
  });

/** The local APIC's timer, which counts core clocks. */
export type Timer = StateOf<typeof timerSchema>;

const DIVIDE_BITS = 0b1011;

export const stoppedTimer = (): Timer => ({ initialCount: 0, divideConfiguration: 0, zeroAt: null });

function divisorOf({ divideConfiguration }: Timer): number {
  const code = (divideConfiguration & 3) | ((divideConfiguration & 8) >> 1);
  return 1 << ((code + 1) & 7);
}

function countDownFrom(timer: Timer, count: number, now: number): void {
  timer.zeroAt = count === 0 ? null : now + count * divisorOf(timer);
}

/** Brings the timer up to `now`, and says whether it reached zero on the way. */
export function advanceTimer(timer: Timer, now: number, periodic: boolean): boolean {
  if (timer.zeroAt === null || now < timer.zeroAt) return false;
  const period = timer.initialCount * divisorOf(timer);
  timer.zeroAt = periodic && period > 0 ? nextAfter(now, timer.zeroAt, period) : null;
  return true;
}

export function currentCount(timer: Timer, now: number): number {
  if (timer.zeroAt === null) return 0;
  return Math.min(Math.ceil((timer.zeroAt - now) / divisorOf(timer)), timer.initialCount);
}

export function startTimer(timer: Timer, count: number, now: number): void {
  timer.initialCount = count;
  countDownFrom(timer, count, now);
}

/** A running timer goes on from its count at the new rate. */
export function setDivider(timer: Timer, configuration: number, now: number): void {
  if ((configuration & DIVIDE_BITS) === timer.divideConfiguration) return;
  const count = currentCount(timer, now);
  timer.divideConfiguration = configuration & DIVIDE_BITS;
  countDownFrom(timer, count, now);
}
