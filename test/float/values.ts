import type { Random } from '../support/random.js';

/** A format's field widths, stated apart from the code under test. */
export interface Shape {
  exponentBits: number;
  fractionBits: number;
  storesIntegerBit?: boolean;
}

export const HALF: Shape = { exponentBits: 5, fractionBits: 10 };
export const SINGLE: Shape = { exponentBits: 8, fractionBits: 23 };
export const DOUBLE: Shape = { exponentBits: 11, fractionBits: 52 };
export const LONG_DOUBLE: Shape = { exponentBits: 15, fractionBits: 63, storesIntegerBit: true };

const ones = (count: number) => (1n << BigInt(count)) - 1n;
export const biasOf = (shape: Shape) => 2 ** (shape.exponentBits - 1) - 1;

export function compose(shape: Shape, negative: boolean, biased: number, fraction: bigint): bigint {
  let upper = BigInt(biased + (negative ? 2 ** shape.exponentBits : 0));
  if (shape.storesIntegerBit) upper = (upper << 1n) | BigInt(biased !== 0);
  return (upper << BigInt(shape.fractionBits)) | fraction;
}

/** Favours the patterns that make ties, carries and cancellation. */
export function bitPattern(random: Random, width: number): bigint {
  const run = () => ones(random.below(width + 1));
  const patterns = [
    () => random.u64(),
    () => random.u64() & ~run(),
    () => random.u64() | run(),
    () => run() ^ run(),
    () => ~(run() ^ run()),
    () => (run() + 1n) | (run() + 1n),
    () => BigInt(random.below(5) - 2),
  ];
  return random.pick(patterns)() & ones(width);
}

/** Zero, denormals, the ends of the normal range, small numbers, infinity and NaNs, with both signs. */
export function edgeValues(shape: Shape): bigint[] {
  const bias = biasOf(shape);
  const full = ones(shape.fractionBits);
  const half = (full + 1n) / 2n;
  const top = 2 * bias + 1;
  // prettier-ignore
  const fields: [number, bigint][] = [
    [0, 0n], [0, 1n], [0, full], [1, 0n], [bias - 1, 0n], [bias, 0n], [bias + 1, half], [top - 1, full],
    [top, 0n], [top, 1n], [top, half], [top, half + 5n],
  ];
  return fields.flatMap(([biased, fraction]) =>
    [false, true].map((sign) => compose(shape, sign, biased, fraction)),
  );
}

/** The exponents at which some format or integer type ends. */
const BOUNDARIES = [-16445, -1074, -1022, -149, -126, -24, -14, 0, 15, 31, 59, 63, 127, 1023];

/** A seeded value. One with an exponent near `around` is likely, if that is given. */
export function seededValue(random: Random, shape: Shape, around?: number): bigint {
  const bias = biasOf(shape);
  const near = (exponent: number, spread: number) => exponent + random.below(2 * spread + 1) - spread;
  const choices = [
    () => near(0, 3),
    () => near(0, 70),
    () => near(0, bias),
    () => near(random.pick([-bias, bias]), 3),
    () => near(random.pick([-bias, bias]) >> 1, 2),
    () => near(random.pick(BOUNDARIES.filter((exponent) => Math.abs(exponent) <= bias)), 2),
  ];
  const related = around !== undefined && random.chance(0.6);
  if (!related && random.chance(0.12)) return random.pick(edgeValues(shape));
  const exponent = related
    ? near(around, random.pick([1, 1, shape.fractionBits + 4]))
    : random.pick(choices)();
  const biased = Math.max(0, Math.min(2 * bias, exponent + bias));
  return compose(shape, random.chance(0.5), biased, bitPattern(random, shape.fractionBits));
}

export function exponentOf(shape: Shape, bits: bigint): number {
  const field = bits >> BigInt(shape.fractionBits + (shape.storesIntegerBit ? 1 : 0));
  return Number(field & ones(shape.exponentBits)) - biasOf(shape);
}
