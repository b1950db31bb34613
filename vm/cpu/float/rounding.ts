import { Flag, Rounding, type FloatEnvironment } from './environment.js';
import { propagateNan } from './exceptions.js';
import {
  BINARY16,
  EXTENDED,
  POINT,
  bitLength,
  packInfinity,
  packZero,
  type Format,
  type Unpacked,
} from './format.js';

/** Every significand here is shorter than this, so longer shifts all round alike. */
const LONGEST_SHIFT = 1024;

function roundsOutward(rounding: number, negative: boolean): boolean {
  return rounding === (negative ? Rounding.down : Rounding.up);
}

/** Divides a magnitude by `2 ** shift` and rounds to an integer, raising inexact and setting `roundedUp`. */
export function shiftAndRound(
  negative: boolean,
  magnitude: bigint,
  shift: number,
  environment: FloatEnvironment,
  rounding = environment.rounding,
): bigint {
  environment.roundedUp = false;
  if (shift <= 0) return magnitude << BigInt(-shift);
  const count = Math.min(shift, LONGEST_SHIFT);
  const kept = magnitude >> BigInt(count);
  const lost = BigInt.asUintN(count, magnitude);
  if (lost === 0n) return kept;
  environment.flags |= Flag.inexact;
  if (rounding === Rounding.nearest) {
    const half = 1n << BigInt(count - 1);
    environment.roundedUp = lost > half || (lost === half && (kept & 1n) === 1n);
  } else {
    environment.roundedUp = roundsOutward(rounding, negative);
  }
  return environment.roundedUp ? kept + 1n : kept;
}

/** Encodes a significand of `precision` bits; one that lacks its integer bit makes a denormal. */
function encode(
  format: Format,
  negative: boolean,
  exponent: number,
  rounded: bigint,
  precision: number,
): bigint {
  const significand =
    precision === format.precision ? rounded : rounded << BigInt(format.precision - precision);
  const biased = exponent + format.bias + (negative ? 2 * format.bias + 2 : 0);
  return (BigInt(biased) << format.fieldBits) | (significand & format.fieldMask);
}

/**
 * Rounds `magnitude * 2 ** scale` to the format. An inexact magnitude needs two bits more than the result,
 * the lowest of them set. A result is tiny if it is below the normal range after rounding, as on x86.
 * Trapped overflow and underflow wrap the exponent around, as the x87 shows them to a handler.
 */
export function roundAndPack(
  format: Format,
  negative: boolean,
  magnitude: bigint,
  scale: number,
  environment: FloatEnvironment,
): bigint {
  if (magnitude === 0n) return packZero(format, negative);
  const precision = format === EXTENDED ? environment.precision : format.precision;
  const earlierFlags = environment.flags;
  const length = bitLength(magnitude);
  let exponent = scale + length - 1;
  let rounded = shiftAndRound(negative, magnitude, length - precision, environment);
  if (environment.roundedUp && rounded >> BigInt(precision)) {
    rounded >>= 1n;
    exponent++;
  }
  if (exponent >= format.minExponent && exponent <= format.bias) {
    return encode(format, negative, exponent, rounded, precision);
  }

  const overflows = exponent > 0;
  const exception = overflows ? Flag.overflow : Flag.underflow;
  if (environment.unmasked & exception) {
    environment.flags |= exception;
    exponent += (overflows ? -1.5 : 1.5) * (format.bias + 1);
    if (exponent >= format.minExponent && exponent <= format.bias) {
      return encode(format, negative, exponent, rounded, precision);
    }
    // Out of range even so. Only an extended result is delivered, and so only it is inexact.
    if (format === EXTENDED) environment.flags |= Flag.inexact;
    environment.roundedUp = overflows;
    return overflows ? packInfinity(format, negative) : packZero(format, negative);
  }
  if (overflows) {
    const { rounding } = environment;
    environment.flags |= Flag.overflow | Flag.inexact;
    environment.roundedUp = rounding === Rounding.nearest || roundsOutward(rounding, negative);
    if (environment.roundedUp) return packInfinity(format, negative);
    return encode(format, negative, format.bias, (1n << BigInt(precision)) - 1n, precision);
  }
  if (environment.flushToZero && format !== BINARY16) {
    environment.flags |= Flag.underflow | Flag.inexact;
    return packZero(format, negative);
  }
  environment.flags = 0;
  rounded = shiftAndRound(negative, magnitude, format.minExponent - precision + 1 - scale, environment);
  environment.flags = earlierFlags | (environment.flags ? Flag.underflow | Flag.inexact : 0);
  const becameNormal = rounded >> BigInt(precision - 1) !== 0n;
  return encode(format, negative, becameNormal ? format.minExponent : -format.bias, rounded, precision);
}

/** Rounds a value of any class, times `2 ** scale`, to the format. Does not raise the denormal flag. */
export function pack(format: Format, value: Unpacked, environment: FloatEnvironment, scale = 0): bigint {
  const { kind, negative, significand, exponent } = value;
  if (kind === 'finite')
    return roundAndPack(format, negative, significand, exponent - POINT + scale, environment);
  if (kind === 'zero') return packZero(format, negative);
  return kind === 'infinity' ? packInfinity(format, negative) : propagateNan(format, environment, value);
}
