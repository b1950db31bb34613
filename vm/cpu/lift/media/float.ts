/** SSE's floating-point arithmetic and comparisons. */
import { Flag } from '../../architecture.js';
import type { Operand } from '../../decode/instruction.js';
import * as soft from '../../float/index.js';
import type { Value } from '../../ir/value.js';
import { XMM_SIZE } from '../../save-area.js';
import { type Attempt, FloatLanes } from '../float-checks.js';
import { immediateOf, type Lift, type Lifts } from '../lifter.js';
import { type LaneFunction, readRepeated, settle } from './exact.js';
import { read, withLow, write } from './operands.js';

interface Operation {
  readonly exact: soft.BinaryOperation;
  readonly attempt: (lanes: FloatLanes, x: Value, y: Value) => Attempt;
}

const inFormat =
  (format: soft.Format, exact: soft.BinaryOperation): LaneFunction =>
  (environment, x, y) =>
    exact(format, x, y, environment);

function arithmetic(size: 4 | 8, lanes: number, choose: (immediate: Operand) => Operation): Lift {
  return (b, destination, source, immediate) => {
    const { exact, attempt } = choose(immediate);
    const [x, y] = [destination, source].map((operand) => readRepeated(b, operand, lanes * size));
    const definition = {
      lanes,
      inputSize: size,
      outputSize: size,
      exact: inFormat(soft.formatOf(size), exact),
    };
    const result = settle(b, definition, [x, y], attempt(new FloatLanes(b, size), x, y));
    write(b, destination, lanes === 1 ? withLow(b, read(b, destination), size, result) : result);
  };
}

/** The packed and scalar forms of an operation, in both precisions or in single alone. */
function forms(stem: string, choose: (immediate: Operand) => Operation, sizes: (4 | 8)[] = [4, 8]): Lifts {
  const lifts: Record<string, Lift> = {};
  for (const size of sizes) {
    const precision = size === 4 ? 's' : 'd';
    lifts[`${stem}p${precision}`] = arithmetic(size, XMM_SIZE / size, choose);
    lifts[`${stem}s${precision}`] = arithmetic(size, 1, choose);
  }
  return lifts;
}

const operation = (exact: Operation['exact'], attempt: Operation['attempt']) => () => ({ exact, attempt });

/** WebAssembly's pseudo-minimum and -maximum are SSE's with the operands exchanged. */
const extreme = (exact: soft.BinaryOperation, name: 'pmin' | 'pmax') =>
  operation(exact, (lanes, x, y) => ({ result: lanes.op(name, y, x), unusual: lanes.nanOrDenormal(x, y) }));

/** The predicates of CMPPS where neither operand is a NaN, so that 3 never holds and 7 always does. */
const ORDERED_PREDICATES = ['eq', 'lt', 'le', false, 'ne', 'ge', 'gt', true] as const;

function comparison(immediate: Operand): Operation {
  const predicate = Number(immediateOf(immediate)) % ORDERED_PREDICATES.length;
  const test = ORDERED_PREDICATES[predicate];
  return {
    exact: (format, x, y, environment) => (soft.satisfies(format, x, y, predicate, environment) ? -1n : 0n),
    attempt: (lanes, x, y) => ({
      result: typeof test === 'string' ? lanes.op(test, x, y) : lanes.b.vector(8, -Number(test)),
      unusual: lanes.nanOrDenormal(x, y),
    }),
  };
}

/** Processors differ in their approximations. These are correctly rounded, and like all they raise no flag. */
const approximation = (exact: typeof soft.reciprocal, estimate: (lanes: FloatLanes, x: Value) => Value) =>
  operation(
    (_format, _x, y) => exact(y, new soft.FloatEnvironment()),
    (lanes, _x, y) => {
      const result = estimate(lanes, y);
      return { result, unusual: lanes.any(lanes.denormal(y), lanes.nanOrDenormal(result)) };
    },
  );

const reciprocal = (lanes: FloatLanes, x: Value): Value => lanes.op('div', lanes.powerOfTwo(0), x);

/** In double precision, which for every single-precision operand is near enough to round correctly. */
function reciprocalSquareRoot({ b }: FloatLanes, x: Value): Value {
  const wide = new FloatLanes(b, 8);
  const ofLowHalf = (half: Value): Value =>
    b.op('f32x4.demote_f64x2_zero', reciprocal(wide, wide.op('sqrt', b.op('f64x2.promote_low_f32x4', half))));
  return b.shuffle(ofLowHalf(x), ofLowHalf(b.shuffle(x, x, 8, [1, 1])), 8, [0, 2]);
}

const RELATION_FLAGS: Record<soft.Relation, number> = {
  greater: 0,
  less: Flag.CF,
  equal: Flag.ZF,
  unordered: Flag.ZF | Flag.PF | Flag.CF,
};

function compareIntoFlags(size: 4 | 8, signaling: boolean): Lift {
  const exact: LaneFunction = (environment, x, y) =>
    BigInt(RELATION_FLAGS[soft.compare(soft.formatOf(size), x, y, signaling, environment)]);
  return (b, left, right) => {
    const [x, y] = [left, right].map((operand) => readRepeated(b, operand, size));
    const lanes = new FloatLanes(b, size);
    const flagIf = (test: 'lt' | 'eq', flag: number): Value =>
      b.and(b.lane(lanes.op(test, x, y), 4, 0), flag);
    const result = b.or(flagIf('lt', RELATION_FLAGS.less), flagIf('eq', RELATION_FLAGS.equal));
    const definition = { lanes: 1, inputSize: size, outputSize: 4, exact };
    b.flags.setAll(settle(b, definition, [x, y], { result, unusual: lanes.nanOrDenormal(x, y) }));
  };
}

// prettier-ignore
export const floatLifts: Lifts = {
  ...forms('add', operation(soft.add, (lanes, x, y) => lanes.sum(x, y))),
  ...forms('sub', operation(soft.subtract, (lanes, x, y) => lanes.difference(x, y))),
  ...forms('mul', operation(soft.multiply, (lanes, x, y) => lanes.product(x, y))),
  ...forms('div', operation(soft.divide, (lanes, x, y) => lanes.quotient(x, y))),
  ...forms('sqrt', operation(
    (format, _x, y, environment) => soft.squareRoot(format, y, environment),
    (lanes, _x, y) => lanes.squareRoot(y),
  )),
  ...forms('min', extreme(soft.minimum, 'pmin')),
  ...forms('max', extreme(soft.maximum, 'pmax')),
  ...forms('cmp', comparison),
  ...forms('rcp', approximation(soft.reciprocal, reciprocal), [4]),
  ...forms('rsqrt', approximation(soft.reciprocalSquareRoot, reciprocalSquareRoot), [4]),
  comiss: compareIntoFlags(4, true),
  comisd: compareIntoFlags(8, true),
  ucomiss: compareIntoFlags(4, false),
  ucomisd: compareIntoFlags(8, false),
};
