import { CLOCK_HZ } from '../config.js';

/** What the guest's calendars say at cycle 0, in milliseconds since 1970. */
export const POWER_ON_TIME = Date.UTC(2025, 0, 1);

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/** A crystal that has ticked since power-on. Its conversions are exact, so it never drifts from the TSC. */
export class Oscillator {
  /** It ticks `ticks` times in `cycles` cycles. */
  private readonly ticks: number;
  private readonly cycles: number;

  constructor(hertz: number) {
    const common = gcd(hertz, CLOCK_HZ);
    this.ticks = hertz / common;
    this.cycles = CLOCK_HZ / common;
  }

  /** How many ticks there have been by `cycle`. */
  ticksAt(cycle: number): number {
    const rest = cycle % this.cycles;
    return ((cycle - rest) / this.cycles) * this.ticks + Math.floor((rest * this.ticks) / this.cycles);
  }

  /** The first cycle by which there have been `tick` ticks. */
  cycleOf(tick: number): number {
    if (tick === Infinity) return Infinity;
    const rest = tick % this.ticks;
    return ((tick - rest) / this.ticks) * this.cycles + Math.ceil((rest * this.cycles) / this.ticks);
  }
}

/** The first of `first`, `first + period` and so on that lies after `now`. */
export const nextAfter = (now: number, first: number, period: number): number =>
  now < first ? first : now + period - ((now - first) % period);
