/** Elementary functions to about 120 bits, in integer arithmetic so that every host agrees. */
import type { FloatEnvironment } from './environment.js';
import { POINT, bitLength, type Format, type Unpacked } from './format.js';
import { roundAndPack } from './rounding.js';

/** `digits * 2 ** scale`. The digits carry the sign and, unless zero, are `PRECISION` bits long. */
export interface Real {
  readonly digits: bigint;
  readonly scale: number;
}

const PRECISION = 128;
const FRACTION_BITS = BigInt(PRECISION);
const FIXED_ONE = 1n << FRACTION_BITS;

export function real(digits: bigint, scale = 0): Real {
  const magnitude = digits < 0n ? -digits : digits;
  const excess = bitLength(magnitude) - PRECISION;
  const kept = magnitude >> BigInt(excess);
  return { digits: digits < 0n ? -kept : kept, scale: scale + excess };
}

export const ONE = real(1n);
export const PI = real(0xc90fdaa22168c234c4c6628b80dc1cd1n, 2 - PRECISION);
export const LN_2 = real(0xb17217f7d1cf79abc9e3b39803f2f6afn, -PRECISION);

/** Of a finite value or a zero. */
export function toReal({ negative, significand, exponent }: Unpacked): Real {
  return real(negative ? -significand : significand, exponent - POINT);
}

/** Undefined unless x is an integer. */
export function toWhole({ digits, scale }: Real): bigint | undefined {
  const whole = digits << BigInt(scale);
  return whole >> BigInt(scale) === digits ? whole : undefined;
}

/** Rounds an approximation of an irrational number, which is therefore inexact. */
export function roundReal(format: Format, { digits, scale }: Real, environment: FloatEnvironment): bigint {
  return roundAndPack(format, digits < 0n, (digits < 0n ? -digits : digits) | 1n, scale, environment);
}

export function negative(x: Real): Real {
  return { digits: -x.digits, scale: x.scale };
}

export function scaled(x: Real, power: number): Real {
  return { digits: x.digits, scale: x.scale + power };
}

export function plus(x: Real, y: Real): Real {
  if (x.digits === 0n) return y;
  if (y.digits === 0n) return x;
  if (x.scale < y.scale) return plus(y, x);
  const gap = Math.min(x.scale - y.scale, 2 * PRECISION);
  return real((x.digits << BigInt(gap)) + y.digits, x.scale - gap);
}

export function minus(x: Real, y: Real): Real {
  return plus(x, negative(y));
}

export function times(x: Real, y: Real): Real {
  return real(x.digits * y.digits, x.scale + y.scale);
}

export function over(x: Real, y: Real): Real {
  return real((x.digits << FRACTION_BITS) / y.digits, x.scale - y.scale - PRECISION);
}

/** floor(log2(|x|)). */
function binade(x: Real): number {
  return x.digits === 0n ? -Infinity : x.scale + PRECISION - 1;
}

/** 1 + t(1) + t(2) + ..., where t(k) = t(k - 1) * x * numerator(k) / denominator(k). */
function series(x: Real, denominator: (k: bigint) => bigint, numerator?: (k: bigint) => bigint): Real {
  const ratio = x.digits << BigInt(x.scale + PRECISION);
  let term = FIXED_ONE;
  // The nudge keeps the sum on the right side of 1 when x is too small to show in it.
  let total = term + (x.digits < 0n ? -1n : 0n);
  for (let k = 1n; term !== 0n; k++) {
    term = (term * ratio) >> FRACTION_BITS;
    term = (numerator ? term * numerator(k) : term) / denominator(k);
    total += term;
  }
  return real(total, -PRECISION);
}

/** z * (1 + w/3 + w^2/5 + ...): atanh z when w = z^2, and atan z when w = -z^2. For |z| <= 1/2. */
function oddPowerSeries(z: Real, w: Real): Real {
  return times(
    z,
    series(
      w,
      (k) => 2n * k + 1n,
      (k) => 2n * k - 1n,
    ),
  );
}

/** 2^x - 1, for |x| <= 1. */
export function exp2Minus1(x: Real): Real {
  const power = times(x, LN_2);
  return times(
    power,
    series(power, (k) => k + 1n),
  );
}

/** log2(1 + x), for x > -1. */
export function log2OnePlus(x: Real): Real {
  if (binade(x) >= -1) return log2(plus(ONE, x));
  const z = over(x, plus(scaled(ONE, 1), x));
  return over(scaled(oddPowerSeries(z, times(z, z)), 1), LN_2);
}

/** For x > 0. Exact for a power of two. */
export function log2(x: Real): Real {
  const aboveThreeHalves = x.digits >> (FRACTION_BITS - 2n) === 3n;
  const whole = binade(x) + Number(aboveThreeHalves);
  return plus(real(BigInt(whole)), log2OnePlus(minus(scaled(x, -whole), ONE)));
}

/** For |x| <= 1. */
export function sine(x: Real): Real {
  return times(
    x,
    series(negative(times(x, x)), (k) => 2n * k * (2n * k + 1n)),
  );
}

/** For |x| <= 1. */
export function cosine(x: Real): Real {
  return series(negative(times(x, x)), (k) => 2n * k * (2n * k - 1n));
}

/** For x >= 0. */
export function arctangent(x: Real): Real {
  const nearZero = (z: Real): Real => oddPowerSeries(z, negative(times(z, z)));
  if (binade(x) < -1) return nearZero(x);
  if (binade(x) >= 1) return minus(scaled(PI, -1), nearZero(over(ONE, x)));
  return plus(scaled(PI, -2), nearZero(over(minus(x, ONE), plus(x, ONE))));
}
