/**
 * The binary32 approximation instructions, as the true value rounded to nearest. Whatever the environment's
 * modes, denormal operands and tiny results are zeros, and inexact and underflow are never raised.
 */
import { divide, integerSquareRoot } from './arithmetic.js';
import { Flag, FloatEnvironment } from './environment.js';
import { invalidOperation, propagateNan } from './exceptions.js';
import { BINARY32, POINT, isNan, packInfinity, unpack, type Unpacked } from './format.js';
import * as exact from './real.js';
import { roundAndPack } from './rounding.js';

const ONE = 0x3f80_0000n;
const INT32_MAX = 0x7fff_ffff;
/** The fraction bits of `exp2`'s operand. */
const FIXED_POINT = 24;

function fixedModes(): FloatEnvironment {
  const modes = new FloatEnvironment();
  modes.denormalsAreZero = modes.flushToZero = true;
  return modes;
}

export function reciprocal(bits: bigint, environment: FloatEnvironment): bigint {
  const modes = fixedModes();
  const result = divide(BINARY32, ONE, bits, modes);
  environment.flags |= modes.flags & (Flag.invalid | Flag.divideByZero);
  return result;
}

/** The result for an operand that is not positive, given the sign of the function's pole at zero. */
function outsideDomain(
  value: Unpacked,
  negativePole: boolean,
  environment: FloatEnvironment,
): bigint | undefined {
  if (isNan(value)) return propagateNan(BINARY32, environment, value);
  if (value.kind === 'zero' || value.denormal) {
    environment.flags |= Flag.divideByZero;
    return packInfinity(BINARY32, negativePole);
  }
  return value.negative ? invalidOperation(BINARY32, environment) : undefined;
}

export function reciprocalSquareRoot(bits: bigint, environment: FloatEnvironment): bigint {
  const value = unpack(BINARY32, bits);
  const special = outsideDomain(value, value.negative, environment);
  if (special !== undefined) return special;
  if (value.kind === 'infinity') return 0n;
  const dividendBits = 127 + (value.exponent & 1);
  const root = integerSquareRoot((1n << BigInt(dividendBits)) / value.significand);
  // No root is halfway between two results, so the sticky bit does no harm to an exact one.
  return roundAndPack(BINARY32, false, root | 1n, (POINT - value.exponent - dividendBits) / 2, fixedModes());
}

/** Far above the error of the series below, which use only operations that IEEE 754 defines exactly. */
const ESTIMATE_ERROR = 2 ** -44;

/** Rounds a binary64 estimate times `2 ** power`, or the precise value if the estimate is too near a tie. */
function roundEstimate(estimate: number, power: number, precise: () => exact.Real): bigint {
  const rounded = Math.fround(estimate * (1 - ESTIMATE_ERROR));
  if (rounded !== Math.fround(estimate * (1 + ESTIMATE_ERROR))) {
    return exact.roundReal(BINARY32, exact.scaled(precise(), power), fixedModes());
  }
  // No estimate but zero is below 2^-24, so this makes it an integer.
  return roundAndPack(BINARY32, rounded < 0, BigInt(Math.abs(rounded) * 2 ** 48), power - 48, fixedModes());
}

export function log2(bits: bigint, environment: FloatEnvironment): bigint {
  const value = unpack(BINARY32, bits);
  const special = outsideDomain(value, true, environment);
  if (special !== undefined) return special;
  if (value.kind === 'infinity') return bits;
  const mantissa = Number(value.significand) / 2 ** POINT;
  const halved = mantissa > Math.SQRT2;
  const centre = halved ? 2 : 1;
  const z = (mantissa - centre) / (mantissa + centre);
  let series = 0;
  for (let k = 21; k > 0; k -= 2) series = series * z * z + 1 / k;
  const estimate = value.exponent + Number(halved) + 2 * Math.LOG2E * z * series;
  return roundEstimate(estimate, 0, () => exact.log2(exact.toReal(value)));
}

/** 2 to the power of a signed 8.24 fixed-point number. The largest operand stands for +infinity. */
export function exp2(fixed: number, environment: FloatEnvironment): bigint {
  if (fixed === INT32_MAX) {
    environment.flags |= Flag.overflow;
    return BINARY32.infinity;
  }
  const fraction = fixed & (2 ** FIXED_POINT - 1);
  const power = (fraction / 2 ** FIXED_POINT) * Math.LN2;
  let estimate = 1;
  for (let k = 16; k > 0; k--) estimate = 1 + (estimate * power) / k;
  return roundEstimate(estimate, fixed >> FIXED_POINT, () =>
    exact.plus(exact.ONE, exact.exp2Minus1(exact.real(BigInt(fraction), -FIXED_POINT))),
  );
}
