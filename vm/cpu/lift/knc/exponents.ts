/** The instructions that take floats apart and put them together, from which compilers build division. */
import {
  BINARY32,
  type Format,
  fromInteger,
  invalidOperation,
  isNan,
  noteDenormals,
  pack,
  packInfinity,
  POINT,
  propagateNan,
  scale,
  unpackOperand,
} from '../../float/index.js';
import type { Value } from '../../ir/value.js';
import { immediateOf, type Lifts } from '../lifter.js';
import type { FloatOperation } from './float-operation.js';
import { byQuarter, type Lanes } from './lanes.js';
import { F32, family, FLOATS, I32, on } from './vector-unit.js';

const exponentOf = (format: Format): FloatOperation => ({
  exact(environment, x) {
    const value = unpackOperand(format, x, environment);
    if (isNan(value)) return propagateNan(format, environment, value);
    if (value.kind !== 'finite') return packInfinity(format, value.kind === 'zero');
    noteDenormals(environment, value);
    return fromInteger(format, BigInt(value.exponent), environment);
  },
  fast(v, x) {
    // The fraction of this number counts in ones.
    const unit = 2 ** (format.precision - 1);
    const field = v.int('shr_u', v.float('abs', x), format.fieldBits);
    const exponent = v.float('sub', v.or(field, v.number(unit)), v.number(unit + format.bias));
    return { result: v.select(v.isZero(x), v.number(-Infinity), exponent), doubtful: v.not(v.isFinite(x)) };
  },
});

/** Bits 1:0 of VGETMANT's immediate, and its two other bits. */
const Interval = { oneToTwo: 0, halfToTwo: 1, halfToOne: 2, aroundOne: 3 } as const;
const [CLEARS_SIGN, REFUSES_NEGATIVES] = [4, 8];

/** The lowest bit of the exponent field, where the mantissa has to be halved. */
function halving(v: Lanes, x: Value, interval: number): Value {
  const one = v.constant(1n << v.format.fieldBits);
  if (interval === Interval.halfToTwo) return v.without(one, x);
  if (interval === Interval.aroundOne) return v.and(one, v.int('shl', x, 1));
  return interval === Interval.halfToOne ? one : v.constant(0);
}

const mantissaOf = (format: Format, control: number): FloatOperation => ({
  exact(environment, x) {
    const value = unpackOperand(format, x, environment);
    if (isNan(value)) return propagateNan(format, environment, value);
    if (value.negative && control & REFUSES_NEGATIVES) return invalidOperation(format, environment);
    noteDenormals(environment, value);
    const reachesThreeHalves = Number(value.significand >> BigInt(POINT - 1)) & 1;
    const halved = [0, value.exponent & 1, 1, reachesThreeHalves][control & 3];
    const negative = value.negative && !(control & CLEARS_SIGN);
    return pack(format, { ...value, negative, exponent: -halved }, environment);
  },
  fast(v, x) {
    const mantissa = v.or(v.and(x, v.constant(format.fieldMask)), v.number(1));
    const magnitude = v.without(v.int('sub', mantissa, halving(v, x, control & 3)), v.isZero(x));
    const sign = v.and(x, v.constant(format.signBit));
    const special = v.not(v.isFinite(x));
    return {
      result: control & CLEARS_SIGN ? magnitude : v.or(sign, magnitude),
      doubtful: control & REFUSES_NEGATIVES ? v.or(special, sign) : special,
    };
  },
});

const SCALE: FloatOperation = {
  floats: 1,
  exact: (environment, x, power) => scale(BINARY32, x, Number(BigInt.asIntN(32, power)), environment),
  // A result in range is exact, whatever the rounding mode.
  fast(v, x, power) {
    const { bias, minExponent, fieldBits } = BINARY32;
    const usable = v.b.op(
      'i32x4.max_s',
      v.b.op('i32x4.min_s', power, v.constant(bias)),
      v.constant(minExponent),
    );
    const result = v.float('mul', x, v.int('shl', v.int('add', usable, v.constant(bias)), fieldBits));
    const isSure = v.and(v.int('eq', usable, power), v.isInRange(result));
    return { result, doubtful: v.not(v.or(isSure, v.isZero(x))) };
  },
};

/** VFIXUPNAN's table has a response for each of -inf, negative, -0, +0, positive and +inf. */
const RESPONSE_BITS = 3;
const KEEP_DESTINATION = 0;

/** By response. */
function replacements({ signBit, infinity, defaultNan, largestFinite }: Format): bigint[] {
  return [0n, signBit | infinity, signBit, 0n, infinity, defaultNan, largestFinite, signBit | largestFinite];
}

const fixUp = (format: Format): FloatOperation => ({
  floats: 1,
  exact(environment, x, table, old) {
    const value = unpackOperand(format, x, environment);
    if (isNan(value)) return propagateNan(format, environment, value);
    const size = ['zero', 'finite', 'infinity'].indexOf(value.kind);
    const position = RESPONSE_BITS * (value.negative ? 2 - size : 3 + size);
    const response = Number((table >> BigInt(position)) & 7n);
    return response === KEEP_DESTINATION ? old : replacements(format)[response];
  },
  fast(v, x, table, old) {
    const { b } = v;
    const field = (position: number): Value => v.int('shr_u', table, RESPONSE_BITS * position);
    const bySign = (size: number): Value => v.select(v.isNegative(x), field(2 - size), field(3 + size));
    const chosen = v.select(v.isZero(x), bySign(0), v.select(v.isFinite(x), bySign(1), bySign(2)));
    const response = v.and(chosen, v.constant(7));
    const values = replacements(format);
    const parts = byQuarter((i) => values.slice(i * v.perQuarter, (i + 1) * v.perQuarter))
      .filter((part) => part.length)
      .map((part) => b.vector(v.width, ...part));
    const replacement = v.lookUp(parts, v.int('shl', response, Math.log2(v.width)));
    const keeps = v.int('eq', response, v.constant(KEEP_DESTINATION));
    return { result: v.select(keeps, old, replacement), doubtful: v.isNan(x) };
  },
});

export const exponentLifts = (): Lifts => ({
  ...family('vgetexp', FLOATS, (u, destination, source) =>
    u.write(destination, u.evaluate(exponentOf(u.lanes.format), u.source(source))),
  ),
  ...family('vgetmant', FLOATS, (u, destination, source, control) => {
    const operation = mantissaOf(u.lanes.format, Number(immediateOf(control)));
    u.write(destination, u.evaluate(operation, u.source(source)));
  }),
  ...family('vfixupnan', FLOATS, (u, destination, source, table) => {
    const operands = [
      u.register(source),
      u.source(table, { ...u.element, isFloat: false }),
      u.register(destination),
    ];
    u.write(destination, u.evaluate(fixUp(u.lanes.format), ...operands));
  }),
  vscaleps: on(F32, (u, destination, source, power) =>
    u.write(destination, u.evaluate(SCALE, u.register(source), u.source(power, I32))),
  ),
});
