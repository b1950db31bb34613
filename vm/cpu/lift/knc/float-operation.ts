/**
 * How a floating-point operation runs. It is defined by an exact function of one lane. WebAssembly's SIMD
 * stands in for that as long as every selected lane is sure to get the same bits and to raise no new flag.
 */
import { Flag, FloatEnvironment } from '../../float/index.js';
import type { Builder, Helper } from '../../ir/builder.js';
import type { Scalar, Value } from '../../ir/value.js';
import { MXCSR, VECTOR_SIZE } from '../../layout.js';
import type { Lifter } from '../lifter.js';
import { byQuarter, isBroadcast, Lanes, type LaneWidth, type Selection, zip, type Zmm } from './lanes.js';

/** One quarter of the fast path. In the other fields, a lane with any bit set counts. */
export interface Attempt {
  readonly result: Value;
  /** Where the result may be wrong, or may come with a flag that is not accounted for below. */
  readonly doubtful?: Value;
  /** Where it is doubtful or may be inexact. It may take the operands to be zero or above `exactnessFloor`. */
  readonly doubtfulOrInexact?: Value;
  /** Where it is right, but raises the invalid flag. */
  readonly invalid?: Value;
}

export interface FloatOperation {
  /** Takes and gives the unsigned bits of a lane. */
  exact(environment: FloatEnvironment, ...operands: bigint[]): bigint;
  /** It may assume rounding to nearest, and that no operand is denormal. */
  readonly fast: ((v: Lanes, ...operands: Value[]) => Attempt) | undefined;
  /** Whether the rounding mode of MXCSR or of the prefix matters. */
  readonly rounds?: boolean;
  /** How many of the operands, from the first, are floats; all unless stated. */
  readonly floats?: number;
  /** Their width, if it is not the lanes'. */
  readonly floatWidth?: LaneWidth;
  readonly witnesses?: (operands: readonly Zmm[], result: Zmm) => Witnesses;
}

/** A short cut for arithmetic: nothing is doubtful while these vectors hold only moderate numbers. */
export interface Witnesses {
  readonly moderate: readonly Zmm[];
  /** These may hold zeros too, which doubles the cost of the test. */
  readonly orZero?: readonly Zmm[];
}

const ROUNDING_CONTROL = 3 << 13;

const roundsDirectedly = (b: Builder): Value => b.nonZero(b.and(b.get(MXCSR), ROUNDING_CONTROL));
const lacksInexact = (b: Builder): Value => b.isZero(b.and(b.get(MXCSR), Flag.inexact));
const lacksInvalid = (b: Builder): Value => b.isZero(b.and(b.get(MXCSR), Flag.invalid));
const lacksInexactOrRoundsDirectedly = (b: Builder): Value =>
  b.notEqual(b.and(b.get(MXCSR), ROUNDING_CONTROL | Flag.inexact), Flag.inexact);

/** The exponent from which on a product of two numbers has no bit below the least normal number. */
export const exactnessFloor = ({ format }: Lanes): number => format.minExponent / 2 + format.precision;

/** Orders floats by magnitude in the unsigned top 32 bits of a lane, except that zeros come last. */
export const rank = (v: Lanes, x: Value): Value => v.int('add', v.int('add', x, x), v.constant(-1));

/** Where a rank is that of a number up to `2 ** exponent`. Only the top 32 bits of a lane are set. */
export function ranksUpTo(v: Lanes, ranks: Value, exponent: number): Value {
  const limit = BigInt(exponent + v.format.bias) << BigInt(v.format.precision);
  return v.b.op('i32x4.lt_u', ranks, v.constant(limit));
}

/** Operand by operand, so that the host's compiler can reuse the answer for a register that is read again. */
function nearZero(v: Lanes, operands: readonly Zmm[], exponent: number): Value[] {
  const least = (ranks: Value[]): Value => v.fold('i32x4.min_u', ranks);
  const each = operands.map((operand) => least([...new Set(operand)].map((x) => rank(v, x))));
  return each.length ? [ranksUpTo(v, least(each), exponent)] : [];
}

/**
 * Whether any selected lane is outside the middle half of the exponents, 2^-65 to 2^63 in single precision. Inside it, a
 * sum or a fused product can neither overflow nor come out tiny. This takes just two operations a quarter.
 */
function isImmoderate(selection: Selection, { moderate, orZero = [] }: Witnesses): Value {
  const { lanes: v } = selection;
  const { bias, fieldBits } = v.format;
  const start = v.constant(BigInt((bias + 1) / 2 - 2) << fieldBits);
  const offset = (x: Value): Value => v.int('sub', x, start);
  const gather = (vector: Zmm, test: (x: Value) => Value): Value =>
    isBroadcast(vector) ? test(vector[0]) : v.or(...selection.keep(vector.map(test)));
  const each = [
    ...orZero.map((vector) => gather(vector, (x) => v.without(offset(x), v.isZero(x)))),
    ...moderate.map((vector) => gather(vector, offset)),
  ];
  const offsets = v.or(...each);
  return v.signs([v.int('add', offsets, offsets)]);
}

/** The fast path, tried on some operands. */
interface Trial {
  readonly operands: readonly Zmm[];
  readonly attempts: readonly Attempt[];
}

/** When the fast path's result will not do. `suspicion` is a quick test that holds if any lane is doubtful. */
function needsExactPath(
  b: Lifter,
  selection: Selection,
  operation: FloatOperation,
  { operands, attempts }: Trial,
  suspicion: Scalar | undefined,
): Scalar {
  const { lanes: v } = selection;
  const { rounding, suppressExceptions } = b.instruction.vector ?? {};
  if (operation.rounds && rounding) return 1;
  const followsMxcsr = operation.rounds && rounding === undefined;
  const isDirected = followsMxcsr ? b.invariant(roundsDirectedly) : 0;

  const floatLanes = operation.floatWidth ? new Lanes(b, operation.floatWidth) : v;
  const floats = operands.slice(0, operation.floats).map((operand) => selection.keep(operand));
  const selected = (field: keyof Attempt): Zmm => {
    const quarters = attempts.flatMap((attempt) => attempt[field] ?? []);
    return quarters.length ? selection.keep(quarters) : [];
  };
  const anyOf = (...terms: Value[]): Scalar => (terms.length ? v.any(...terms) : 0);

  const doubt = anyOf(
    ...nearZero(floatLanes, floats, floatLanes.format.minExponent),
    ...selected('doubtful'),
  );
  const directedOrDoubtful = b.choose(b.or(isDirected, suspicion ?? doubt), b.or(isDirected, doubt), 0);
  if (suppressExceptions) return directedOrDoubtful;

  const invalid = b.choose(b.invariant(lacksInvalid), anyOf(...selected('invalid')), 0);
  if (!attempts[0].doubtfulOrInexact) return b.or(directedOrDoubtful, invalid);
  const inexact = anyOf(
    ...nearZero(floatLanes, floats, exactnessFloor(floatLanes)),
    ...selected('doubtfulOrInexact'),
  );
  const isWatchful = b.invariant(followsMxcsr ? lacksInexactOrRoundsDirectedly : lacksInexact);
  const verdict = b.choose(isWatchful, b.or(isDirected, inexact), doubt);
  // The first test lies outside every branch, so that the instructions of a run can share its parts.
  return b.or(b.choose(b.or(isWatchful, suspicion ?? doubt), verdict, 0), invalid);
}

/** Its inputs are the operands, then the mask. Nothing may fault after it, since it sets MXCSR's flags. */
function exactPath(
  { exact }: FloatOperation,
  width: LaneWidth,
  operandCount: number,
  { vector: controls }: Lifter['instruction'],
): Helper {
  return (cpu, inputs, outputs) => {
    cpu.platform.counters.exactFloat++;
    const environment = FloatEnvironment.fromMxcsr(cpu.mxcsr);
    environment.rounding = controls?.rounding ?? environment.rounding;
    const mask = inputs.getUint16(operandCount * VECTOR_SIZE, true);
    for (let lane = 0, at = 0; at < VECTOR_SIZE; lane++, at += width) {
      if (!((mask >> lane) & 1)) continue;
      const operands: bigint[] = [];
      for (let from = at; operands.length < operandCount; from += VECTOR_SIZE) {
        operands.push(width === 4 ? BigInt(inputs.getUint32(from, true)) : inputs.getBigUint64(from, true));
      }
      const result = exact(environment, ...operands);
      if (width === 4) outputs.setUint32(at, Number(result), true);
      else outputs.setBigUint64(at, result, true);
    }
    if (!controls?.suppressExceptions) cpu.mxcsr |= environment.flags;
  };
}

/** The operation's result in the selected lanes. The others hold anything. */
export function evaluate(
  b: Lifter,
  selection: Selection,
  operation: FloatOperation,
  ...operands: Zmm[]
): Zmm {
  const { lanes } = selection;
  const { fast, witnesses } = operation;
  const inputs = [...operands.flat(), selection.bits];
  const helper = exactPath(operation, lanes.width, operands.length, b.instruction);
  if (!fast)
    return b.repair(
      1,
      byQuarter(() => lanes.constant(0)),
      inputs,
      helper,
    );

  const tryOn = (vectors: readonly Zmm[]): Trial => ({
    operands: vectors,
    attempts: zip(vectors, (...quarters) => fast(lanes, ...quarters)),
  });
  const trial = tryOn(operands);
  const results = trial.attempts.map(({ result }) => result);
  const suspicion = witnesses && isImmoderate(selection, witnesses(operands, results));
  const closerLook =
    suspicion && b.inline ? tryOn(operands.map((vector) => vector.map((x) => b.reread(x)))) : trial;
  return b.repair(needsExactPath(b, selection, operation, closerLook, suspicion), results, inputs, helper);
}
