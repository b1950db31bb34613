import {
  CHOOSE,
  defineOp,
  EXTRACT_LANE,
  type LaneSize,
  type Op,
  type OpName,
  OPS,
  REPLACE_LANE,
  SELECT,
  SHUFFLE,
  VECTOR_CHOOSE,
  VECTOR_CONSTANT,
} from './ops.js';
import { NO_ARGS, type Scalar, toValue, Value } from './value.js';

const { 'i64.add': ADD, 'i64.sub': SUB, 'i64.mul': MUL, 'i64.and': AND, 'i64.or': OR, 'i64.xor': XOR } = OPS;
const { 'i64.shl': SHL, 'i64.shr_u': SHR, 'i64.shr_s': SAR } = OPS;

const ALL_ONES = 2n ** 64n - 1n;
const MASKS = Array.from({ length: 9 }, (_, size) => toValue(2n ** BigInt(8 * size) - 1n));
const SIGN_EXTENSIONS = [OPS['i64.extend8_s'], OPS['i64.extend16_s'], OPS['i64.extend32_s']];

/** The operations whose low half depends only on the low halves of their operands. */
export const NARROWED = new Map<Op, Op>([
  [ADD, OPS['i32.add']],
  [SUB, OPS['i32.sub']],
  [MUL, OPS['i32.mul']],
  [AND, OPS['i32.and']],
  [OR, OPS['i32.or']],
  [XOR, OPS['i32.xor']],
]);

const signed = (literal: bigint): bigint => BigInt.asIntN(64, literal);
const isZero = (value: Value): boolean => value.isConstant && value.bits === 0;
const isLowMask = (literal: bigint): boolean => (literal & (literal + 1n)) === 0n;

/** What is left of a value that only an operation on 32 bits will see. */
function withoutMask(value: Value): Value {
  return value.op === AND && value.args[1] === MASKS[4] ? value.args[0] : value;
}

/** A value as a base, which a constant lacks, plus a constant. */
export function splitSum(value: Value): [base: Value | undefined, offset: bigint] {
  if (value.isConstant) return [undefined, value.literal];
  return value.op === ADD && value.args[1].isConstant ? [value.args[0], value.args[1].literal] : [value, 0n];
}

export type Expansion = (b: Expressions, ...args: Value[]) => Value;

/** A scalar function that the compiler inlines and the interpreter runs as one operation. */
export interface Macro {
  readonly op: Op;
  readonly expand: Expansion;
}

const everyMacro: Macro[] = [];
export const ALL_MACROS: readonly Macro[] = everyMacro;

/** For use at the top level of a module that lift/index.ts imports. `signature` is as in ops.ts. */
export function defineMacro(name: string, signature: string, expand: Expansion): Macro {
  const macro = { op: defineOp(name, signature), expand };
  everyMacro.push(macro);
  return macro;
}

/**
 * Builds values that have no effects, and simplifies them as it goes. Arithmetic is on 64 bits; sizes are in
 * bytes; a condition is 0 or 1, and wherever one is taken any non-zero value counts as true.
 */
export class Expressions {
  /** `inline` is true for the compiler. */
  constructor(readonly inline: boolean) {}

  constant(literal: number | bigint): Value {
    return toValue(literal);
  }

  /** Any operation of the table, as it is. Division traps, so rule out zero and overflow first. */
  op(name: OpName, ...args: Scalar[]): Value {
    const op = OPS[name];
    return new Value(
      op,
      args.map((arg, i) => (op.params[i] === 'i32' ? withoutMask(toValue(arg)) : toValue(arg))),
    );
  }

  macro(macro: Macro, ...args: Scalar[]): Value {
    const values = args.map(toValue);
    return this.inline ? macro.expand(this, ...values) : new Value(macro.op, values);
  }

  add(left: Scalar, right: Scalar): Value {
    const [x, y] = constantLast(left, right);
    if (isZero(y)) return x;
    if (x.isConstant) return toValue(x.literal + y.literal);
    if (y.isConstant && x.op === ADD && x.args[1].isConstant) {
      return this.add(x.args[0], x.args[1].literal + y.literal);
    }
    return new Value(ADD, [x, y], Math.min(64, Math.max(x.bits, y.bits) + 1));
  }

  sub(left: Scalar, right: Scalar): Value {
    const x = toValue(left);
    const y = toValue(right);
    if (x === y) return toValue(0);
    return y.isConstant ? this.add(x, -y.literal) : new Value(SUB, [x, y]);
  }

  mul(left: Scalar, right: Scalar): Value {
    const [x, y] = constantLast(left, right);
    if (x.isConstant) return toValue(x.literal * y.literal);
    if (y.isConstant && y.bits && isLowMask(y.literal - 1n)) return this.shl(x, y.bits - 1);
    return new Value(MUL, [x, y], Math.min(64, x.bits + y.bits));
  }

  and(left: Scalar, right: Scalar): Value {
    const [x, y] = constantLast(left, right);
    if (x === y) return x;
    if (isZero(y)) return y;
    if (x.isConstant) return toValue(y.bits < 32 ? x.low & y.low : x.literal & y.literal);
    if (y.isConstant && isLowMask(y.literal)) {
      if (x.bits <= y.bits) return x;
      // So that one test of alignment serves for all accesses from one base.
      if (x.op === ADD && x.args[1].isConstant && !(x.args[1].literal & y.literal))
        return this.and(x.args[0], y);
    }
    return new Value(AND, [x, y], Math.min(x.bits, y.bits));
  }

  or(left: Scalar, right: Scalar): Value {
    const [x, y] = constantLast(left, right);
    if (x === y || isZero(y)) return x;
    if (x.isConstant) return toValue(x.bits < 32 && y.bits < 32 ? x.low | y.low : x.literal | y.literal);
    return new Value(OR, [x, y], Math.max(x.bits, y.bits));
  }

  xor(left: Scalar, right: Scalar): Value {
    const [x, y] = constantLast(left, right);
    if (x === y) return toValue(0);
    if (isZero(y)) return x;
    if (x.isConstant) return toValue(x.literal ^ y.literal);
    return new Value(XOR, [x, y], Math.max(x.bits, y.bits));
  }

  not(value: Scalar): Value {
    return this.xor(value, ALL_ONES);
  }

  /** Shifts take their count modulo 64. */
  shl(value: Scalar, count: Scalar): Value {
    const x = toValue(value);
    const n = toValue(count);
    if (!n.isConstant) return new Value(SHL, [x, n]);
    const by = n.low & 63;
    if (x.isConstant) return toValue(x.bits + by < 32 ? x.low << by : x.literal << BigInt(by));
    return by ? new Value(SHL, [x, toValue(by)], Math.min(64, x.bits + by)) : x;
  }

  shr(value: Scalar, count: Scalar): Value {
    const x = toValue(value);
    const n = toValue(count);
    if (!n.isConstant) return new Value(SHR, [x, n], x.bits);
    const by = n.low & 63;
    if (x.bits <= by) return toValue(0);
    if (x.isConstant) return toValue(x.bits <= 32 ? x.low >>> by : x.literal >> BigInt(by));
    return by ? new Value(SHR, [x, toValue(by)], x.bits - by) : x;
  }

  sar(value: Scalar, count: Scalar): Value {
    const x = toValue(value);
    const n = toValue(count);
    if (x.bits < 64) return this.shr(x, n);
    return x.isConstant && n.isConstant
      ? toValue(signed(x.literal) >> (n.literal & 63n))
      : new Value(SAR, [x, n]);
  }

  bit(value: Scalar, position: Scalar): Value {
    return this.and(this.shr(value, position), 1);
  }

  zeroExtend(value: Scalar, size: number): Value {
    const x = toValue(value);
    if (x.bits <= 8 * size) return x;
    const narrowed = size === 4 ? NARROWED.get(x.op) : undefined;
    return narrowed ? new Value(narrowed, x.args.map(withoutMask)) : this.and(x, MASKS[size]);
  }

  signExtend(value: Scalar, size: number): Value {
    const x = toValue(value);
    if (size === 8 || x.bits < 8 * size) return x;
    if (x.isConstant) return toValue(BigInt.asIntN(8 * size, x.literal));
    return new Value(SIGN_EXTENSIONS[size >> 1], [withoutMask(x)]);
  }

  isZero(value: Scalar): Value {
    const x = toValue(value);
    if (x.isConstant) return toValue(x.bits ? 0 : 1);
    return new Value(x.bits <= 32 ? OPS['i32.eqz'] : OPS['i64.eqz'], [withoutMask(x)]);
  }

  nonZero(value: Scalar): Value {
    const x = toValue(value);
    return x.bits <= 1 ? x : this.notEqual(x, 0);
  }

  /** Comparisons look at the low `size` bytes alone. */
  equal(left: Scalar, right: Scalar, size = 8): Value {
    return this.compare('eq', left, right, size, (x, y) => x === y);
  }

  notEqual(left: Scalar, right: Scalar, size = 8): Value {
    return this.compare('ne', left, right, size, (x, y) => x !== y);
  }

  /** Unsigned. */
  below(left: Scalar, right: Scalar, size = 8): Value {
    return isZero(toValue(right)) ? toValue(0) : this.compare('lt_u', left, right, size, (x, y) => x < y);
  }

  /** Signed. */
  less(left: Scalar, right: Scalar, size = 8): Value {
    return this.compare('lt_s', left, right, size, (x, y) => signed(x) < signed(y));
  }

  /** Unsigned. */
  min(left: Scalar, right: Scalar): Value {
    return this.select(this.below(left, right), left, right);
  }

  /** Without a branch, for scalars. Both arms are evaluated. */
  select(condition: Scalar, ifTrue: Scalar, ifFalse: Scalar): Value {
    const test = this.nonZero(condition);
    const x = toValue(ifTrue);
    const y = toValue(ifFalse);
    if (test.isConstant || x === y) return test.bits ? x : y;
    return new Value(SELECT, [x, y, test], Math.max(x.bits, y.bits));
  }

  /** With a branch, for scalars or vectors: what only the other arm needs is not evaluated. The first should be the rarer. */
  choose(condition: Scalar, ifTrue: Scalar, ifFalse: Scalar): Value {
    const test = this.nonZero(condition);
    const x = toValue(ifTrue);
    const y = toValue(ifFalse);
    if (test.isConstant || x === y) return test.bits ? x : y;
    return new Value(x.isVector ? VECTOR_CHOOSE : CHOOSE, [test, x, y], Math.max(x.bits, y.bits));
  }

  /** A 128-bit constant of the given lanes, lowest first, repeated until it is full. */
  vector(laneSize: 1 | LaneSize, ...lanes: (number | bigint)[]): Value {
    let literal = 0n;
    for (let i = 16 / laneSize - 1; i >= 0; i--) {
      literal =
        (literal << BigInt(8 * laneSize)) | BigInt.asUintN(8 * laneSize, BigInt(lanes[i % lanes.length]));
    }
    return new Value(VECTOR_CONSTANT, NO_ARGS, 64, 0, literal);
  }

  /** Picks lanes by index: those of `first` are numbered from 0, and those of `second` follow. */
  shuffle(first: Value, second: Value, laneSize: 1 | LaneSize, lanes: readonly number[]): Value {
    const bytes = Array.from(
      { length: 16 },
      (_, i) => lanes[Math.floor(i / laneSize)] * laneSize + (i % laneSize),
    );
    return new Value(SHUFFLE, [first, second, this.vector(1, ...bytes)]);
  }

  lane(vector: Value, laneSize: LaneSize, lane: number): Value {
    return new Value(EXTRACT_LANE[laneSize][lane], [vector]);
  }

  withLane(vector: Value, laneSize: LaneSize, lane: number, value: Scalar): Value {
    return new Value(REPLACE_LANE[laneSize][lane], [vector, toValue(value)]);
  }

  private compare(
    relation: 'eq' | 'ne' | 'lt_u' | 'lt_s',
    left: Scalar,
    right: Scalar,
    size: number,
    holds: (x: bigint, y: bigint) => boolean,
  ): Value {
    const isSigned = relation === 'lt_s';
    const extend = (value: Scalar): Value =>
      isSigned ? this.signExtend(value, size) : this.zeroExtend(value, size);
    const x = toValue(left);
    const y = toValue(right);
    if (x.isConstant && y.isConstant) return toValue(Number(holds(extend(x).literal, extend(y).literal)));
    const narrow = size <= 4 || Math.max(x.bits, y.bits) <= (isSigned ? 31 : 32);
    const op = OPS[COMPARISONS[relation][narrow ? 0 : 1]];
    return new Value(
      op,
      size < 4 ? [extend(x), extend(y)] : narrow ? [withoutMask(x), withoutMask(y)] : [x, y],
    );
  }
}

const COMPARISONS = {
  eq: ['i32.eq', 'i64.eq'],
  ne: ['i32.ne', 'i64.ne'],
  lt_u: ['i32.lt_u', 'i64.lt_u'],
  lt_s: ['i32.lt_s', 'i64.lt_s'],
} as const;

function constantLast(left: Scalar, right: Scalar): [Value, Value] {
  const x = toValue(left);
  const y = toValue(right);
  return x.isConstant ? [y, x] : [x, y];
}
