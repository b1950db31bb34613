import type { Relation } from '../../float/compare.js';
import { BIAS, LIMB, type Ordinary } from './ordinary.js';

/** Rounds to nearest, to 64 bits. `result` may be an operand. False if the result is not ordinary. */
export type OrdinaryOperation = (result: Ordinary, a: Ordinary, b: Ordinary) => boolean;

/** Positive when |a| > |b|. */
function compareMagnitudes(a: Ordinary, b: Ordinary): number {
  if (a.exponent !== b.exponent) return a.exponent - b.exponent;
  if (a.high !== b.high) return a.high - b.high;
  return Number(a.low >>> 0 > b.low >>> 0) - Number(a.low >>> 0 < b.low >>> 0);
}

export function relation(a: Ordinary, b: Ordinary): Relation {
  if (a.exponent === 0 && b.exponent === 0) return 'equal';
  const order = a.sign === b.sign ? compareMagnitudes(a, b) : 1;
  if (order === 0) return 'equal';
  return order > 0 === (a.sign === 0) ? 'greater' : 'less';
}

function combine(result: Ordinary, a: Ordinary, b: Ordinary, signOfB: number): boolean {
  const order = compareMagnitudes(a, b);
  if (order === 0 && a.sign !== signOfB) return result.assign(0, 0, 0, 0, 0);
  const large = order < 0 ? b : a;
  const small = order < 0 ? a : b;
  const sign = order < 0 ? signOfB : a.sign;

  // Align the smaller in 96 bits, the last of which stands for all that falls off.
  let high = small.high;
  let low = small.low;
  let extra = 0;
  let gap = Math.min(large.exponent - small.exponent, 96);
  for (; gap >= 32; gap -= 32) {
    extra = low | Number(extra !== 0);
    low = high;
    high = 0;
  }
  if (gap > 0) {
    extra = (low << (32 - gap)) | (extra >>> gap) | Number(extra << (32 - gap) !== 0);
    low = (high << (32 - gap)) | (low >>> gap);
    high = (high >>> gap) | 0;
  }

  if (a.sign !== signOfB) {
    const lower = (large.low >>> 0) - (low >>> 0) - Number(extra !== 0);
    const upper = (large.high >>> 0) - (high >>> 0) - Number(lower < 0);
    return result.assign(sign, large.exponent, upper | 0, lower | 0, -extra | 0);
  }
  const lower = (large.low >>> 0) + (low >>> 0);
  const upper = (large.high >>> 0) + (high >>> 0) + Number(lower >= LIMB);
  if (upper < LIMB) return result.assign(sign, large.exponent, upper | 0, lower | 0, extra);
  const lost = (lower << 31) | (extra >>> 1) | (extra & 1);
  return result.assign(sign, large.exponent + 1, (upper / 2) | 0, (upper << 31) | (lower >>> 1), lost);
}

export const add: OrdinaryOperation = (result, a, b) => combine(result, a, b, b.sign);
export const subtract: OrdinaryOperation = (result, a, b) => combine(result, a, b, b.sign ^ 1);

/** The binary64 product is off by far less than half a limb, so rounding recovers the exact upper limb. */
function upperProduct(a: number, b: number): number {
  return (((a >>> 0) * (b >>> 0) - (Math.imul(a, b) >>> 0)) / LIMB + 0.5) | 0;
}

export const multiply: OrdinaryOperation = (result, a, b) => {
  const first =
    (upperProduct(a.low, b.low) >>> 0) + (Math.imul(a.low, b.high) >>> 0) + (Math.imul(a.high, b.low) >>> 0);
  const crossed = (upperProduct(a.low, b.high) >>> 0) + (upperProduct(a.high, b.low) >>> 0);
  const second = ((first / LIMB) | 0) + crossed + (Math.imul(a.high, b.high) >>> 0);
  const third = ((second / LIMB) | 0) + upperProduct(a.high, b.high);
  const extra = first | Number(Math.imul(a.low, b.low) !== 0);
  return result.assign(a.sign ^ b.sign, a.exponent + b.exponent - BIAS + 1, third | 0, second | 0, extra);
};

const DIGIT = 2 ** 16;

/** Long division in digits small enough for each one's product with a limb to be exact in binary64. */
export const divide: OrdinaryOperation = (result, a, b) => {
  if (b.exponent === 0) return false;
  const divisorHigh = b.high >>> 0;
  const divisorLow = b.low >>> 0;
  const divisor = divisorHigh + divisorLow / LIMB;
  let restHigh = a.high >>> 0;
  let restLow = a.low >>> 0;
  let high = 0;
  let low = 0;
  let extra = 0;
  // The first digit holds the quotient's integer bit as well.
  for (let step = 0, radix = DIGIT / 2; step < 5; step++, radix = DIGIT) {
    // The estimate is never too small, and at most one too large.
    let digit = Math.floor(((restHigh + restLow / LIMB) * radix) / divisor + 1 / DIGIT);
    restHigh = restHigh * radix - digit * divisorHigh;
    restLow = restLow * radix - digit * divisorLow;
    if (restHigh + Math.floor(restLow / LIMB) < 0) {
      digit--;
      restHigh += divisorHigh;
      restLow += divisorLow;
    }
    restHigh += Math.floor(restLow / LIMB);
    restLow >>>= 0;
    high = (high << 16) | (low >>> 16);
    low = (low << 16) | (extra >>> 16);
    extra = digit << 16;
  }
  extra |= Number(restHigh + restLow !== 0);
  return result.assign(a.sign ^ b.sign, a.exponent - b.exponent + BIAS, high, low, extra);
};

/** The estimate below is good to 2^-13 of a unit in the last place. */
const ROOT_TOLERANCE = 2 ** -10;

/** A 26-bit root, whose square is exact, plus a correction. Gives up when that is too near a rounding boundary. */
export function squareRoot(x: Ordinary): boolean {
  if (x.exponent === 0) return true;
  if (x.sign) return false;
  const unbiased = x.exponent - BIAS;
  const weight = unbiased & 1 ? 2 ** 20 : 2 ** 19;
  const upper = (x.high >>> 0) * weight;
  const lower = ((x.low >>> 0) / LIMB) * weight;
  const estimate = Math.sqrt(upper + lower);
  const whole = Math.floor(estimate);
  const correction = (upper - whole * whole + lower) / (whole + estimate);
  const halfUnits = correction * 2 ** 39;
  const doubtful = correction !== 0 && Math.abs(halfUnits - Math.round(halfUnits)) < ROOT_TOLERANCE;
  if (doubtful || correction < 0 || correction >= 1) return false;
  const high = (whole << 6) | (correction * 2 ** 6);
  return x.assign(0, (unbiased >> 1) + BIAS, high, (correction * 2 ** 38) | 0, (correction * 2 ** 70) | 0);
}
