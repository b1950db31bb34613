import { Flag, type FloatEnvironment } from './environment.js';
import { noteDenormals } from './exceptions.js';
import { POINT, exactValue, isNan, unpackOperand, type Format, type Unpacked } from './format.js';
import { pack, roundAndPack, shiftAndRound } from './rounding.js';

export interface IntegerRange {
  readonly min: bigint;
  readonly max: bigint;
}

export function integerRange(bits: number, signed: boolean): IntegerRange {
  const min = signed ? -(1n << BigInt(bits - 1)) : 0n;
  return { min, max: min + (1n << BigInt(bits)) - 1n };
}

export const INT32 = integerRange(32, true);
export const UINT32 = integerRange(32, false);
export const INT64 = integerRange(64, true);

export function convert(from: Format, to: Format, bits: bigint, environment: FloatEnvironment): bigint {
  const value = unpackOperand(from, bits, environment);
  noteDenormals(environment, value);
  return pack(to, value, environment);
}

/** Rounds `integer / 2 ** fractionBits`. The integer carries its own sign. */
export function fromInteger(
  format: Format,
  integer: bigint,
  environment: FloatEnvironment,
  fractionBits = 0,
): bigint {
  return roundAndPack(format, integer < 0n, integer < 0n ? -integer : integer, -fractionBits, environment);
}

/** Rounds `value * 2 ** fractionBits` to an integer; if that is not in range, raises invalid alone. */
export function roundIntoRange(
  value: Unpacked,
  range: IntegerRange,
  environment: FloatEnvironment,
  rounding = environment.rounding,
  fractionBits = 0,
): bigint | undefined {
  if (value.kind === 'zero') return 0n;
  const earlierFlags = environment.flags;
  const shift = POINT - value.exponent - fractionBits;
  if (value.kind === 'finite' && shift >= 0) {
    const magnitude = shiftAndRound(value.negative, value.significand, shift, environment, rounding);
    const integer = value.negative ? -magnitude : magnitude;
    if (integer >= range.min && integer <= range.max) return integer;
  }
  environment.flags = earlierFlags | Flag.invalid;
  environment.roundedUp = false;
  return undefined;
}

/** As SSE: what does not fit becomes the indefinite integer. The result carries its own sign. */
export function toInteger(
  format: Format,
  bits: bigint,
  range: IntegerRange,
  environment: FloatEnvironment,
  rounding = environment.rounding,
): bigint {
  const indefinite = range.min < 0n ? range.min : range.max;
  return roundIntoRange(unpackOperand(format, bits, environment), range, environment, rounding) ?? indefinite;
}

/** As KNC: scales by `2 ** fractionBits` and clamps; a NaN becomes 0. The result carries its own sign. */
export function toIntegerSaturating(
  format: Format,
  bits: bigint,
  range: IntegerRange,
  environment: FloatEnvironment,
  rounding = environment.rounding,
  fractionBits = 0,
): bigint {
  const value = unpackOperand(format, bits, environment);
  const limit = value.negative ? range.min : range.max;
  return roundIntoRange(value, range, environment, rounding, fractionBits) ?? (isNan(value) ? 0n : limit);
}

/** Rounds to a multiple of `2 ** -fractionBits`. Does not raise the denormal flag. */
export function roundToIntegral(
  format: Format,
  bits: bigint,
  environment: FloatEnvironment,
  rounding = environment.rounding,
  fractionBits = 0,
): bigint {
  const value = unpackOperand(format, bits, environment);
  const shift = POINT - value.exponent - fractionBits;
  if (value.kind !== 'finite' || shift <= 0) return pack(format, value, environment);
  const multiple = shiftAndRound(value.negative, value.significand, shift, environment, rounding);
  const { roundedUp } = environment;
  const result = pack(format, exactValue(value.negative, multiple, -fractionBits), environment);
  environment.roundedUp = roundedUp;
  return result;
}
