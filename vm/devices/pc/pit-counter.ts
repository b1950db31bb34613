import type { StateOf, Zod } from '../../state.js';
import { nextAfter } from '../oscillator.js';
import { moment, unsigned } from '../stateful.js';
import { fromBcd, toBcd } from './bcd.js';

/** One of the 8254's three counters. Times are in its own ticks, and its count is worked out on demand. */

const runSchema = (z: Zod) =>
  z.strictObject({
    /** The tick at which the count register is loaded. */
    loadedAt: moment(z),
    length: z.int().min(1).max(0x1_0000),
    /** A square wave that takes a new count in mid-period begins with its low half. */
    startsLow: z.boolean(),
  });

export const counterSchema = (z: Zod) =>
  z.strictObject({
    /** Access, mode and BCD, as in the control word. */
    control: unsigned(z, 6),
    /** Null until a count follows the control word. */
    countRegister: unsigned(z, 16).nullable(),
    /** The count register is newer than the run. */
    awaitsTrigger: z.boolean(),
    run: runSchema(z).nullable(),
    /** A periodic counter finishes its period, or half-period, before it takes a new count. */
    nextRun: runSchema(z).nullable(),
    /** What the counter shows while there is no run. */
    idleCount: unsigned(z, 16),
    /** Null while the gate is high. */
    gateFellAt: moment(z).nullable(),
    lowByteWritten: unsigned(z, 8).nullable(),
    readsHighByte: z.boolean(),
    latchedCount: unsigned(z, 16).nullable(),
    latchedStatus: unsigned(z, 8).nullable(),
  });

export type Counter = StateOf<typeof counterSchema>;
type Run = StateOf<typeof runSchema>;

const Mode = {
  terminalCount: 0,
  oneShot: 1,
  rate: 2,
  squareWave: 3,
  softwareStrobe: 4,
  hardwareStrobe: 5,
} as const;
const Access = { low: 1, high: 2, both: 3 } as const;
const Status = { nullCount: 0x40, output: 0x80 } as const;
const BCD = 1;

export const accessOf = (control: number): number => (control >> 4) & 3;

/** Modes 6 and 7 are 2 and 3. */
const modeOf = ({ control }: Counter): number => (control >> 1) & (control & 4 ? 3 : 7);
const isPeriodic = (counter: Counter): boolean => (counter.control & 4) !== 0;
const isTriggered = (counter: Counter): boolean => (modeOf(counter) & 3) === Mode.oneShot;
const modulusOf = ({ control }: Counter): number => (control & BCD ? 10_000 : 0x1_0000);
const highHalfOf = (run: Run): number => Math.ceil(run.length / 2);
/** The tick at which the run's first period would have begun. */
const originOf = (run: Run): number => run.loadedAt - (run.startsLow ? highHalfOf(run) : 0);

export const newCounter = (control: number): Counter => ({
  control,
  countRegister: null,
  awaitsTrigger: false,
  run: null,
  nextRun: null,
  idleCount: 0,
  gateFellAt: null,
  lowByteWritten: null,
  readsHighByte: false,
  latchedCount: null,
  latchedStatus: null,
});

function runAt({ run, nextRun }: Counter, tick: number): Run | null {
  return nextRun && tick >= nextRun.loadedAt ? nextRun : run;
}

/** A low gate stops the count, except where the gate is a trigger. */
function elapsed(counter: Counter, run: Run, tick: number): number {
  const until = isTriggered(counter) ? tick : (counter.gateFellAt ?? tick);
  return Math.max(until - originOf(run), 0);
}

function countAt(counter: Counter, tick: number): number {
  const run = runAt(counter, tick);
  if (!run) return counter.idleCount;
  const ticks = elapsed(counter, run, tick);
  const modulus = modulusOf(counter);
  let count = run.length - (ticks % (isPeriodic(counter) ? run.length : modulus));
  if (modeOf(counter) === Mode.squareWave)
    count = (run.length & ~1) - 2 * ((ticks % run.length) % highHalfOf(run));
  count = (count + modulus) % modulus;
  return counter.control & BCD ? toBcd(count) : count;
}

export function outputAt(counter: Counter, tick: number): boolean {
  const mode = modeOf(counter);
  const run = runAt(counter, tick);
  if (!run) return mode !== Mode.terminalCount;
  const ticks = elapsed(counter, run, tick);
  if (mode <= Mode.oneShot) return ticks >= run.length;
  if (mode >= Mode.softwareStrobe) return ticks !== run.length;
  const highFor = mode === Mode.rate ? run.length - 1 : highHalfOf(run);
  return counter.gateFellAt !== null || ticks % run.length < highFor;
}

/** The first rising edge after `tick` of a counter whose gate stays high, or Infinity. */
export function nextRise(counter: Counter, tick: number): number {
  const run = runAt(counter, tick);
  if (!run) return Infinity;
  const end = originOf(run) + run.length;
  if (!isPeriodic(counter)) {
    const rise = modeOf(counter) <= Mode.oneShot ? end : end + 1;
    return rise > tick ? rise : Infinity;
  }
  // With a count of 1 the output never moves.
  const rise = run.length > 1 ? nextAfter(tick, end, run.length) : Infinity;
  const { nextRun } = counter;
  return nextRun && nextRun !== run && rise > nextRun.loadedAt ? nextRise(counter, nextRun.loadedAt) : rise;
}

/** Programs the counter, which stops until it gets a count. */
export function setControl(counter: Counter, control: number, tick: number): void {
  Object.assign(counter, newCounter(control), {
    idleCount: countAt(counter, tick),
    gateFellAt: counter.gateFellAt,
  });
}

function runFrom(counter: Counter, loadedAt: number, startsLow: boolean): Run {
  const count = counter.countRegister ?? 0;
  return {
    loadedAt,
    length: (counter.control & BCD ? fromBcd(count) : count) || modulusOf(counter),
    startsLow,
  };
}

/** The count is loaded on the next tick. */
function restart(counter: Counter, tick: number): void {
  counter.run = runFrom(counter, tick + 1, false);
  counter.nextRun = null;
  counter.awaitsTrigger = false;
}

function setCount(counter: Counter, count: number, tick: number): void {
  const run = runAt(counter, tick);
  counter.countRegister = count;
  if (isTriggered(counter)) {
    counter.awaitsTrigger = true;
  } else if (counter.gateFellAt !== null) {
    restart(counter, tick);
    counter.gateFellAt = tick;
  } else if (run && isPeriodic(counter)) {
    const inHighHalf = modeOf(counter) === Mode.squareWave && outputAt(counter, tick);
    const boundary = originOf(run) + (inHighHalf ? highHalfOf(run) : run.length);
    counter.run = run;
    counter.nextRun = runFrom(counter, nextAfter(tick, boundary, run.length), inHighHalf);
  } else {
    restart(counter, tick);
  }
}

export function writeCounter(counter: Counter, byte: number, tick: number): void {
  const access = accessOf(counter.control);
  const low = counter.lowByteWritten;
  if (access !== Access.both) return setCount(counter, access === Access.high ? byte << 8 : byte, tick);
  counter.lowByteWritten = low === null ? byte : null;
  if (low !== null) return setCount(counter, low | (byte << 8), tick);
  if (modeOf(counter) === Mode.terminalCount) {
    counter.idleCount = countAt(counter, tick);
    counter.run = null;
  }
}

export function readCounter(counter: Counter, tick: number): number {
  const status = counter.latchedStatus;
  counter.latchedStatus = null;
  if (status !== null) return status;
  const access = accessOf(counter.control);
  const count = counter.latchedCount ?? countAt(counter, tick);
  const high = access === Access.high || counter.readsHighByte;
  counter.readsHighByte = access === Access.both && !high;
  if (!counter.readsHighByte) counter.latchedCount = null;
  return high ? count >> 8 : count & 0xff;
}

export function latchCount(counter: Counter, tick: number): void {
  counter.latchedCount ??= countAt(counter, tick);
}

export function latchStatus(counter: Counter, tick: number): void {
  const newest = counter.nextRun ?? counter.run;
  const loaded = newest !== null && tick >= newest.loadedAt && !counter.awaitsTrigger;
  counter.latchedStatus ??=
    counter.control | (loaded ? 0 : Status.nullCount) | (outputAt(counter, tick) ? Status.output : 0);
}

export function setGate(counter: Counter, high: boolean, tick: number): void {
  const { gateFellAt } = counter;
  if (high === (gateFellAt === null)) return;
  counter.gateFellAt = high ? null : tick;
  if (gateFellAt === null) {
    counter.run = runAt(counter, tick);
    counter.nextRun = null;
  } else if (isPeriodic(counter) || isTriggered(counter)) {
    if (counter.countRegister !== null) restart(counter, tick);
  } else if (counter.run) {
    const counted = Math.max(gateFellAt - counter.run.loadedAt, 0);
    counter.run.loadedAt = Math.max(tick - counted, counter.run.loadedAt);
  }
}
