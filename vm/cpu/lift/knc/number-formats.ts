/** Conversions between floats of different widths, and between floats and fixed-point numbers. */
import {
  BINARY16,
  BINARY32,
  BINARY64,
  convert,
  fromInteger,
  type IntegerRange,
  roundToIntegral,
  toIntegerSaturating,
  formatOf,
} from '../../float/index.js';
import type { Value } from '../../ir/value.js';
import type { FloatOperation } from './float-operation.js';
import type { Lanes, LaneWidth, RoundingName } from './lanes.js';

/** By the code of the rounding mode. */
const ROUNDINGS: readonly RoundingName[] = ['nearest', 'floor', 'ceil', 'trunc'];

const scaled = (v: Lanes, x: Value, power: number): Value =>
  power ? v.float('mul', x, v.number(2 ** power)) : x;

// In a conversion of eight lanes, each 32-bit number lies in the low half of a 64-bit lane.
export const lowHalves = (v: Lanes, x: Value, y = x): Value => v.b.shuffle(x, y, 4, [0, 2, 4, 6]);
const spread = (v: Lanes, x: Value): Value => v.b.shuffle(x, x, 4, [0, 0, 1, 1]);

/** Saturates. Without a `rounding` of its own it follows MXCSR. */
export const toFixedPoint = (
  width: LaneWidth,
  range: IntegerRange,
  rounding?: number,
  fractionBits = 0,
): FloatOperation => ({
  rounds: rounding === undefined,
  exact: (environment, x) =>
    BigInt.asUintN(32, toIntegerSaturating(formatOf(width), x, range, environment, rounding, fractionBits)),
  fast(v, x) {
    const { b } = v;
    const [min, end] = [Number(range.min), Number(range.max) + 1];
    const unrounded = scaled(v, x, fractionBits);
    const whole = v.float(ROUNDINGS[rounding ?? 0], unrounded);
    const fits = v.and(v.float('ge', whole, v.number(min)), v.float('lt', whole, v.number(end)));
    const sign = end === 2 ** 32 ? 'u' : 's';
    let result =
      width === 4
        ? b.op(`i32x4.trunc_sat_f32x4_${sign}`, whole)
        : spread(v, b.op(`i32x4.trunc_sat_f64x2_${sign}_zero`, whole));
    if (end < 2 ** 31) {
      result = b.op('i32x4.max_s', b.op('i32x4.min_s', result, v.constant(range.max)), v.constant(min));
    }
    return { result, invalid: v.not(fits), doubtfulOrInexact: v.and(fits, v.float('ne', whole, unrounded)) };
  },
});

export const fromFixedPoint = (signed: boolean, fractionBits: number): FloatOperation => ({
  rounds: true,
  floats: 0,
  exact: (environment, x) =>
    fromInteger(BINARY32, signed ? BigInt.asIntN(32, x) : x, environment, fractionBits),
  fast(v, x) {
    const toFloat = (y: Value): Value => v.b.op(`f32x4.convert_i32x4_${signed ? 's' : 'u'}`, y);
    const whole = toFloat(x);
    // Each half converts exactly.
    const [high, low] = [v.and(x, v.constant(0xffff0000)), v.and(x, v.constant(0xffff))].map(toFloat);
    return {
      result: scaled(v, whole, -fractionBits),
      doubtfulOrInexact: v.float('ne', v.float('sub', whole, high), low),
    };
  },
});

export const roundToFixedPoint = (
  width: LaneWidth,
  rounding: number,
  fractionBits: number,
): FloatOperation => ({
  exact: (environment, x) => roundToIntegral(formatOf(width), x, environment, rounding, fractionBits),
  fast(v, x) {
    const result = scaled(v, v.float(ROUNDINGS[rounding], scaled(v, x, fractionBits)), -fractionBits);
    return { result, doubtful: v.not(v.isFinite(result)), doubtfulOrInexact: v.float('ne', result, x) };
  },
});

export const SINGLE_TO_DOUBLE: FloatOperation = {
  floatWidth: 4,
  exact: (environment, x) => convert(BINARY32, BINARY64, BigInt.asUintN(32, x), environment),
  fast(v, x) {
    const result = v.b.op('f64x2.promote_low_f32x4', lowHalves(v, x));
    return { result, doubtful: v.isNan(result) };
  },
};

/** Where x is zero, or its magnitude is from `least` up to but excluding `end`. */
function isZeroOrWithin(v: Lanes, x: Value, least: number, end: number): Value {
  const magnitude = v.float('abs', x);
  const within = v.and(v.float('ge', magnitude, v.number(least)), v.float('lt', magnitude, v.number(end)));
  return v.or(within, v.isZero(x));
}

/** Where x has more precision than the narrower format. */
const excessBits = (v: Lanes, x: Value, precision: number): Value =>
  v.and(x, v.constant(2 ** (v.format.precision - precision) - 1));

export const DOUBLE_TO_SINGLE: FloatOperation = {
  rounds: true,
  exact: (environment, x) => convert(BINARY64, BINARY32, x, environment),
  fast(v, x) {
    const roundsToInfinity = 2 ** 128 - 2 ** 103;
    const doubtful = v.not(isZeroOrWithin(v, x, 2 ** BINARY32.minExponent, roundsToInfinity));
    return {
      result: spread(v, v.b.op('f32x4.demote_f64x2_zero', x)),
      doubtful,
      doubtfulOrInexact: v.or(doubtful, excessBits(v, x, BINARY32.precision)),
    };
  },
};

/** How far apart the two formats keep their fractions, their signs and their exponents. */
const HALF_SHIFT = BINARY32.precision - BINARY16.precision;
const HALF_SIGN_SHIFT = 16;
const HALF_REBIAS = (BINARY32.bias - BINARY16.bias) << (BINARY32.precision - 1);

export const HALF_TO_SINGLE: FloatOperation = {
  floats: 0,
  exact: (environment, x) => convert(BINARY16, BINARY32, x, environment),
  fast(v, x) {
    const magnitude = v.without(x, v.constant(BINARY16.signBit));
    const isBelow = (bits: bigint): Value => v.int('lt_s', magnitude, v.constant(bits));
    const normal = v.int('add', v.int('shl', magnitude, HALF_SHIFT), v.constant(HALF_REBIAS));
    const leastDenormal = BINARY16.minExponent - BINARY16.precision + 1;
    const denormal = scaled(v, v.b.op('f32x4.convert_i32x4_s', magnitude), leastDenormal);
    const sign = v.int('shl', v.xor(x, magnitude), HALF_SIGN_SHIFT);
    return {
      result: v.or(sign, v.select(isBelow(1n << BINARY16.fieldBits), denormal, normal)),
      doubtful: v.not(isBelow(BINARY16.infinity)),
    };
  },
};

export const SINGLE_TO_HALF: FloatOperation = {
  rounds: true,
  exact: (environment, x) => convert(BINARY32, BINARY16, x, environment),
  fast(v, x) {
    const roundsToInfinity = 65520;
    const doubtful = v.not(isZeroOrWithin(v, x, 2 ** BINARY16.minExponent, roundsToInfinity));
    const magnitude = v.float('abs', x);
    // Just under a half, and the lowest kept bit, round to even.
    const odd = v.and(v.int('shr_u', x, HALF_SHIFT), v.constant(1));
    const nudged = v.int(
      'add',
      v.int('add', magnitude, odd),
      v.constant(2 ** (HALF_SHIFT - 1) - 1 - HALF_REBIAS),
    );
    const rounded = v.without(v.int('shr_u', nudged, HALF_SHIFT), v.isZero(x));
    return {
      result: v.or(rounded, v.int('shr_u', v.xor(x, magnitude), HALF_SIGN_SHIFT)),
      doubtful,
      doubtfulOrInexact: v.or(doubtful, excessBits(v, x, BINARY16.precision)),
    };
  },
};
