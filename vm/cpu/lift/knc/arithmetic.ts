/** Floating-point addition, multiplication and comparison. */
import {
  add,
  addNegated,
  type BinaryOperation,
  compare,
  type FloatEnvironment,
  type Format,
  fusedMultiplyAdd,
  isNan,
  multiply,
  packZero,
  satisfies,
  subtract,
  unpackOperand,
} from '../../float/index.js';
import { hostFusesMultiplyAdd } from '../../ir/host.js';
import type { Value } from '../../ir/value.js';
import { immediateOf, indexOf, type Lifts } from '../lifter.js';
import { type Attempt, exactnessFloor, type FloatOperation, rank, ranksUpTo } from './float-operation.js';
import { coefficients, isBroadcast, type Lanes } from './lanes.js';
import { F32, family, FLOATS, on, type VectorLift } from './vector-unit.js';

/** Where `result` is not `x + y`, which takes both differences to tell. It includes infinities and NaNs. */
const sumErrors = (v: Lanes, x: Value, y: Value, result: Value): Value =>
  v.or(v.float('ne', v.float('sub', result, x), y), v.float('ne', v.float('sub', result, y), x));

function attemptSum(v: Lanes, x: Value, y: Value): Attempt {
  const result = v.float('add', x, y);
  return {
    result,
    doubtful: v.not(v.or(v.isInRange(result), v.isZero(result))),
    doubtfulOrInexact: sumErrors(v, x, y, result),
  };
}

const sum =
  (exact: BinaryOperation, terms: (v: Lanes, x: Value, y: Value) => [Value, Value]) =>
  (format: Format): FloatOperation => ({
    rounds: true,
    exact: (environment, x, y) => exact(format, x, y, environment),
    fast: (v, x, y) => attemptSum(v, ...terms(v, x, y)),
    witnesses: (operands) => ({ moderate: operands }),
  });

const ADD = sum(add, (_, x, y) => [x, y]);
const ADD_NEGATED = sum(addNegated, (v, x, y) => [v.float('neg', x), v.float('neg', y)]);
const SUBTRACT = sum(subtract, (v, x, y) => [x, v.float('neg', y)]);
const SUBTRACT_REVERSED = sum(
  // The first source's NaN wins here too.
  (format, x, y, environment) =>
    isNan(unpackOperand(format, x, environment))
      ? subtract(format, x, y, environment)
      : subtract(format, y, x, environment),
  (v, x, y) => [y, v.float('neg', x)],
);

/** Where a result that involves `x * y` is out of range, unless it is a zero that cannot come from underflow. */
function productDoubts(v: Lanes, x: Value, y: Value, result: Value): Value {
  const meanRank = v.b.op('i16x8.avgr_u', rank(v, x), rank(v, y));
  const isSmall = ranksUpTo(v, meanRank, exactnessFloor(v) + 1);
  return v.without(v.select(v.isZero(result), isSmall, v.constant(-1)), v.isInRange(result));
}

/** Where `product` may not be `x * y`. It includes infinities and NaNs. */
function productErrors(v: Lanes, x: Value, y: Value, product: Value): Value {
  if (hostFusesMultiplyAdd) return v.float('relaxed_madd', x, y, v.float('neg', product));
  const lowHalf = v.constant(2 ** Math.ceil(v.format.precision / 2) - 1);
  return v.or(v.and(v.or(x, y), lowHalf), v.not(v.isFinite(product)));
}

const MULTIPLY = (format: Format): FloatOperation => ({
  rounds: true,
  exact: (environment, x, y) => multiply(format, x, y, environment),
  fast(v, x, y) {
    const result = v.float('mul', x, y);
    return {
      result,
      doubtful: productDoubts(v, x, y, result),
      doubtfulOrInexact: productErrors(v, x, y, result),
    };
  },
  witnesses: (operands, result) => ({ moderate: [...operands, result] }),
});

function attemptFused(v: Lanes, x: Value, y: Value, z: Value): Attempt {
  const result = v.float('relaxed_madd', x, y, z);
  // If nothing was rounded, this is the negated product, and adding it takes the result back to z.
  const back = v.float('sub', z, result);
  return {
    result,
    doubtful: productDoubts(v, x, y, result),
    doubtfulOrInexact: v.or(
      v.float('relaxed_madd', x, y, back),
      v.float('ne', v.float('add', result, back), z),
    ),
  };
}

function fused(format: Format, negateProduct: boolean, negateAddend: boolean): FloatOperation {
  const signed = (v: Lanes, x: Value, negate: boolean): Value => (negate ? v.float('neg', x) : x);
  return {
    rounds: true,
    exact: (environment, x, y, z) =>
      fusedMultiplyAdd(format, x, y, z, environment, negateProduct, negateAddend),
    fast: hostFusesMultiplyAdd
      ? (v, x, y, z) => attemptFused(v, x, signed(v, y, negateProduct), signed(v, z, negateAddend))
      : undefined,
    // Beside a broadcast, the other factor is mostly one that a run of instructions shares, and so its test too.
    witnesses: ([x, y, z]) =>
      isBroadcast(x) || isBroadcast(y) ? { moderate: [z], orZero: [x, y] } : { moderate: [x, y, z] },
  };
}

/** The digits of `order` number the operands that are the two factors and the addend. */
const multiplyAdd =
  (order: string, negateProduct: boolean, negateAddend: boolean): VectorLift =>
  (u, destination, first, second) => {
    const operands = [u.register(destination), u.register(first), u.source(second)];
    const operation = fused(u.lanes.format, negateProduct, negateAddend);
    u.write(destination, u.evaluate(operation, ...Array.from(order, (digit) => operands[Number(digit) - 1])));
  };

const eitherIsNan = (v: Lanes, x: Value, y: Value): Value => v.or(v.isNan(x), v.isNan(y));

const comparison = (format: Format, predicate: number): FloatOperation => ({
  exact: (environment, x, y) => (satisfies(format, x, y, predicate, environment) ? format.signBit : 0n),
  fast(v, x, y) {
    const unordered = eitherIsNan(v, x, y);
    const relation = (['eq', 'lt', 'le'] as const).at(predicate & 3);
    const holds = relation ? v.float(relation, x, y) : unordered;
    // Whether a NaN raises the flag is left to the exact path, for as long as that matters.
    return { result: predicate & 4 ? v.not(holds) : holds, invalid: unordered };
  },
});

/** Unlike in SSE, a number beats a NaN and +0 is greater than -0. */
function extremeOf(
  wanted: 'less' | 'greater',
  format: Format,
  x: bigint,
  y: bigint,
  environment: FloatEnvironment,
) {
  const relation = compare(format, x, y, false, environment);
  const [first, second] = [x, y].map((bits) => unpackOperand(format, bits, environment));
  const takesFirst =
    relation === 'equal' ? first.negative === (wanted === 'less') : relation === wanted || isNan(second);
  const { kind, negative } = takesFirst ? first : second;
  return kind === 'zero' ? packZero(format, negative) : takesFirst ? x : y;
}

// Between zeros, pmin and pmax give their first operand.
const MINIMUM = (format: Format): FloatOperation => ({
  exact: (environment, x, y) => extremeOf('less', format, x, y, environment),
  fast: (v, x, y) => ({
    result: v.or(v.float('pmin', x, y), v.float('pmin', y, x)),
    doubtful: eitherIsNan(v, x, y),
  }),
});

const MAXIMUM = (format: Format): FloatOperation => ({
  exact: (environment, x, y) => extremeOf('greater', format, x, y, environment),
  fast: (v, x, y) => ({
    result: v.and(v.float('pmax', x, y), v.float('pmax', y, x)),
    doubtful: eitherIsNan(v, x, y),
  }),
});

const binary =
  (operation: (format: Format) => FloatOperation): VectorLift =>
  (u, destination, first, second) =>
    u.write(destination, u.evaluate(operation(u.lanes.format), u.register(first), u.source(second)));

const fusedLifts = (): Lifts[] =>
  ['132', '213', '231'].map((order) => ({
    ...family(`vfmadd${order}`, FLOATS, multiplyAdd(order, false, false)),
    ...family(`vfmsub${order}`, FLOATS, multiplyAdd(order, false, true)),
    ...family(`vfnmadd${order}`, FLOATS, multiplyAdd(order, true, false)),
    ...family(`vfnmsub${order}`, FLOATS, multiplyAdd(order, true, true)),
  }));

export const arithmeticLifts = (): Lifts => ({
  ...family('vadd', FLOATS, binary(ADD)),
  ...family('vaddn', FLOATS, binary(ADD_NEGATED)),
  ...family('vsub', FLOATS, binary(SUBTRACT)),
  ...family('vsubr', FLOATS, binary(SUBTRACT_REVERSED)),
  ...family('vmul', FLOATS, binary(MULTIPLY)),
  ...family('vgmin', FLOATS, binary(MINIMUM)),
  ...family('vgmax', FLOATS, binary(MAXIMUM)),
  ...Object.fromEntries(fusedLifts().flatMap((lifts) => Object.entries(lifts))),
  ...family('vcmp', FLOATS, (u, mask, first, second, predicate) => {
    const operation = comparison(u.lanes.format, Number(immediateOf(predicate)));
    u.writeSigns(indexOf(mask), u.evaluate(operation, u.register(first), u.source(second)));
  }),
  vaddsetsps: on(F32, (u, destination, first, second) => {
    const result = u.evaluate(ADD(u.lanes.format), u.register(first), u.source(second));
    u.write(destination, result);
    u.writeSigns(u.maskIndex, result);
  }),
  vgmaxabsps: on(F32, (u, destination, first, second) => {
    const { lanes: v } = u;
    const magnitudes = [u.register(first), u.source(second)].map((vector) =>
      vector.map((x) => v.float('abs', x)),
    );
    u.write(destination, u.evaluate(MAXIMUM(v.format), ...magnitudes));
  }),
  vfmadd233ps: on(F32, (u, destination, first, second) => {
    const operands = [u.register(first), ...coefficients(u.b, u.source(second))];
    u.write(destination, u.evaluate(fused(u.lanes.format, false, false), ...operands));
  }),
});
