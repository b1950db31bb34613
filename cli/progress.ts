import { performance } from 'node:perf_hooks';
import { isatty } from 'node:tty';
import { CLOCK_HZ } from '../vm/config.js';
import type { Machine } from '../vm/machine.js';
import { isInBackground } from './job-control.js';
import { clearStatus, showStatus } from './status-line.js';

const STANDARD_ERROR = 2;
const SILENCE_MILLISECONDS = 2000;
const REFRESH_MILLISECONDS = 500;
/** A guest that keeps the host busy for less of the time is waiting, as at a prompt. */
const BUSY_SHARE = 0.5;

function formatCount(count: number): string {
  if (count < 1e6) return String(count);
  return count < 1e9 ? `${(count / 1e6).toFixed(1)} million` : `${(count / 1e9).toFixed(2)} billion`;
}

/** A line on the terminal that tells a long silent run from a dead one. */
export class Progress {
  private readonly timer = setInterval(() => this.refresh(), REFRESH_MILLISECONDS).unref();
  private readonly startTime = performance.now();
  private lastOutputTime = this.startTime;
  private lastLoad = performance.eventLoopUtilization();
  private lastCount: number;

  private constructor(
    private readonly machine: Machine,
    private readonly quitKeys: string,
    private readonly isHeldUp: () => boolean,
  ) {
    this.lastCount = machine.instructions;
  }

  /** Undefined unless standard error is a terminal that can redraw a line. */
  static start(machine: Machine, quitKeys: string, isHeldUp: () => boolean): Progress | undefined {
    const canDraw = isatty(STANDARD_ERROR) && process.env.TERM !== 'dumb';
    return canDraw ? new Progress(machine, quitKeys, isHeldUp) : undefined;
  }

  /** To be called before guest text reaches the screen. */
  noteOutput(): void {
    clearStatus();
    this.lastOutputTime = performance.now();
  }

  stop(): void {
    clearInterval(this.timer);
    clearStatus();
  }

  private refresh(): void {
    const activity = this.sampleActivity();
    const now = performance.now();
    if (!activity || now - this.lastOutputTime < SILENCE_MILLISECONDS || isInBackground())
      return clearStatus();
    showStatus(`[${Math.floor((now - this.startTime) / 1000)} s: ${activity}; ${this.quitKeys} quits]`);
  }

  /** What the guest has done since the last call; undefined if next to nothing. */
  private sampleActivity(): string | undefined {
    const { instructions, cycles } = this.machine;
    const load = performance.eventLoopUtilization();
    const { utilization, active, idle } = performance.eventLoopUtilization(load, this.lastLoad);
    const mips = (instructions - this.lastCount) / (active + idle) / 1000;
    [this.lastLoad, this.lastCount] = [load, instructions];
    if (utilization < BUSY_SHARE) return this.isHeldUp() ? "waiting for the console's reader" : undefined;
    const speed = mips > 0 ? `, ${mips.toFixed(mips < 10 ? 1 : 0)} MIPS` : '';
    return `${formatCount(instructions)} instructions${speed}, guest time ${(cycles / CLOCK_HZ).toFixed(2)} s`;
  }
}
