/** The four approximations. Their results are the true values rounded to nearest, whatever MXCSR says. */
import { BINARY32, exp2, log2, reciprocal, reciprocalSquareRoot } from '../../float/index.js';
import type { Value } from '../../ir/value.js';
import type { Lifts } from '../lifter.js';
import type { Attempt, FloatOperation } from './float-operation.js';
import { Lanes } from './lanes.js';
import { F32, on } from './vector-unit.js';

/** Far above the relative error of the estimates below. */
const ESTIMATE_ERROR = 2 ** -44;

/** Rounds an estimate that is made in double precision. Where it is too near a tie, that is doubtful. */
function estimated(
  v: Lanes,
  estimate: (wide: Lanes, ...args: Value[]) => Value,
  ...args: Value[]
): Required<Pick<Attempt, 'result' | 'doubtful'>> {
  const { b } = v;
  const wide = new Lanes(b, 8);
  const halves = [args, args.map((x) => b.shuffle(x, x, 8, [1, 1]))].map((half) =>
    estimate(wide, ...half.map((x) => b.op('f64x2.promote_low_f32x4', x))),
  );
  const [result, other] = [1 - ESTIMATE_ERROR, 1 + ESTIMATE_ERROR].map((factor) => {
    const [low, high] = halves.map((x) =>
      b.op('f32x4.demote_f64x2_zero', wide.float('mul', x, wide.number(factor))),
    );
    return b.shuffle(low, high, 8, [0, 2]);
  });
  return { result, doubtful: v.float('ne', result, other) };
}

/** The sum of `coefficient(k) * x ** k` for k up to `degree`. */
function polynomial(v: Lanes, x: Value, degree: number, coefficient: (k: number) => number): Value {
  let sum = v.number(coefficient(degree));
  for (let k = degree - 1; k >= 0; k--)
    sum = v.float('add', v.float('mul', sum, x), v.number(coefficient(k)));
  return sum;
}

const outsideDomain = (v: Lanes, x: Value): Value =>
  v.not(v.and(v.float('gt', x, v.constant(0)), v.isFinite(x)));
const toFloat = (v: Lanes, x: Value): Value => v.b.op('f32x4.convert_i32x4_s', x);

const RECIPROCAL: FloatOperation = {
  exact: (environment, x) => reciprocal(x, environment),
  fast(v, x) {
    const result = v.float('div', v.number(1), x);
    return { result, doubtful: v.not(v.isInRange(result)) };
  },
};

const RECIPROCAL_SQUARE_ROOT: FloatOperation = {
  exact: (environment, x) => reciprocalSquareRoot(x, environment),
  fast(v, x) {
    const { result, doubtful } = estimated(v, (w, y) => w.float('div', w.number(1), w.float('sqrt', y)), x);
    return { result, doubtful: v.or(doubtful, outsideDomain(v, x)) };
  },
};

/** log2(m) is 2 atanh(z) / ln 2, where z = (m - 1) / (m + 1). */
function estimateLogarithm(v: Lanes, exponent: Value, mantissa: Value): Value {
  const one = v.number(1);
  const z = v.float('div', v.float('sub', mantissa, one), v.float('add', mantissa, one));
  const series = polynomial(v, v.float('mul', z, z), 9, (k) => (2 * Math.LOG2E) / (2 * k + 1));
  return v.float('add', exponent, v.float('mul', z, series));
}

const LOGARITHM: FloatOperation = {
  exact: (environment, x) => log2(x, environment),
  fast(v, x) {
    // This leaves a mantissa between the square roots of 1/2 and 2.
    const exponent = v.int('shr_s', v.int('sub', x, v.number(Math.SQRT1_2)), BINARY32.fieldBits);
    const mantissa = v.int('sub', x, v.int('shl', exponent, BINARY32.fieldBits));
    const { result, doubtful } = estimated(v, estimateLogarithm, toFloat(v, exponent), mantissa);
    return { result, doubtful: v.or(doubtful, outsideDomain(v, x)) };
  },
};

/** Of VEXP223PS's operand. */
const FRACTION_BITS = 24;

const factorial = (n: number): number => (n ? n * factorial(n - 1) : 1);

function estimatePower(v: Lanes, fraction: Value): Value {
  const power = v.float('mul', fraction, v.number(Math.LN2 / 2 ** FRACTION_BITS));
  return polynomial(v, power, 15, (k) => 1 / factorial(k));
}

const POWER: FloatOperation = {
  floats: 0,
  exact: (environment, x) => exp2(Number(BigInt.asIntN(32, x)), environment),
  fast(v, x) {
    const whole = v.int('shr_s', x, FRACTION_BITS);
    const fraction = toFloat(v, v.and(x, v.constant(2 ** FRACTION_BITS - 1)));
    const { result, doubtful } = estimated(v, estimatePower, fraction);
    const isTiny = v.int('lt_s', whole, v.constant(BINARY32.minExponent));
    return {
      result: v.without(v.int('add', result, v.int('shl', whole, BINARY32.fieldBits)), isTiny),
      doubtful: v.or(doubtful, v.int('eq', x, v.constant(2 ** 31 - 1))),
    };
  },
};

const OPERATIONS = {
  vrcp23ps: RECIPROCAL,
  vrsqrt23ps: RECIPROCAL_SQUARE_ROOT,
  vlog2ps: LOGARITHM,
  vexp223ps: POWER,
};

export const approximationLifts = (): Lifts =>
  Object.fromEntries(
    Object.entries(OPERATIONS).map(([mnemonic, operation]) => [
      mnemonic,
      on(F32, (u, destination, source) => u.write(destination, u.evaluate(operation, u.source(source)))),
    ]),
  );
