import { CLOCK_HZ } from './config.js';
import type { Scheduler } from './schedule/scheduler.js';

const CYCLES_PER_MILLISECOND = CLOCK_HZ / 1000;
/** The most by which the guest's clock makes up for being late, or waits for being early. It absorbs the timers' jitter. */
const SLACK_CYCLES = 20 * CYCLES_PER_MILLISECOND;
/** Closer events are taken in batches, so that a fast tick does not keep the host awake. */
const SHORTEST_WAIT_MILLISECONDS = 5;

/**
 * Ties idle time to the wall clock. Busy time goes at whatever speed the host manages, and is not made up for:
 * after a slow boot, a second's sleep still takes a second.
 */
export class Pacer {
  /** The cycle that corresponds to `performance.now()` being zero. */
  private origin: number;

  constructor(private readonly timekeeper: Scheduler) {
    this.origin = this.guestCycle - performance.now() * CYCLES_PER_MILLISECOND;
  }

  /** The cycle that an idle guest may have reached by now. */
  get horizon(): number {
    return this.origin + performance.now() * CYCLES_PER_MILLISECOND;
  }

  /** How long to wait for the guest's next event: Infinity if there is none. */
  get millisecondsToWait(): number {
    const early = (this.timekeeper.nextEvent - this.horizon) / CYCLES_PER_MILLISECOND;
    return early <= 0 ? 0 : Math.max(Math.ceil(early), SHORTEST_WAIT_MILLISECONDS);
  }

  /** To be called after the guest has run instructions. */
  forgetDrift(): void {
    const lead = this.guestCycle - this.horizon;
    this.origin += lead - Math.max(-SLACK_CYCLES, Math.min(lead, SLACK_CYCLES));
  }

  private get guestCycle(): number {
    return Math.max(this.timekeeper.now, this.timekeeper.cycles);
  }
}
