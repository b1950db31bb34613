/** Integer and logical instructions on vectors. */
import type { Operand } from '../../decode/instruction.js';
import type { OpName } from '../../ir/ops.js';
import type { Value } from '../../ir/value.js';
import { immediateOf, indexOf, type Lift, type Lifts } from '../lifter.js';
import { coefficients, type Lanes, zip } from './lanes.js';
import {
  family,
  getMask,
  I32,
  INTEGERS,
  on,
  setMask,
  type VectorLift,
  type VectorUnit,
} from './vector-unit.js';

type Binary = (v: Lanes, x: Value, y: Value) => Value;

const plain =
  (name: OpName): Binary =>
  (v, x, y) =>
    v.b.op(name, x, y);
const reversed =
  (combine: Binary): Binary =>
  (v, x, y) =>
    combine(v, y, x);

const add = plain('i32x4.add');
const subtract = plain('i32x4.sub');
const multiply = plain('i32x4.mul');

const combined = (u: VectorUnit, combine: Binary, first: Operand, second: Operand): Value[] =>
  zip([u.register(first), u.source(second)], (x, y) => combine(u.lanes, x, y));

const binary =
  (combine: Binary): VectorLift =>
  (u, destination, first, second) =>
    u.write(destination, combined(u, combine, first, second));

/** The 32 bits from `position` on of each 64-bit product. */
const productBits =
  (sign: 's' | 'u', position: number): Binary =>
  ({ b }, x, y) => {
    const [low, high] = (['low', 'high'] as const).map((half) =>
      b.op('i64x2.shr_u', b.op(`i64x2.extmul_${half}_i32x4_${sign}`, x, y), position),
    );
    return b.shuffle(low, high, 4, [0, 2, 4, 6]);
  };

const LANE_BITS = 32;

/** 2 to the power of each lane, or 0 unless that is from 0 to 31. Only the lane's low byte counts. */
function powersOfTwo({ b }: Lanes, exponents: Value): Value {
  const spread = b.shuffle(exponents, exponents, 1, [0, 0, 0, 0, 4, 4, 4, 4, 8, 8, 8, 8, 12, 12, 12, 12]);
  const bitInByte = b.vector(8, 0x8040201008040201n, 0);
  return b.op('i8x16.swizzle', bitInByte, b.op('i8x16.sub', spread, b.vector(1, 0, 8, 16, 24)));
}

// WebAssembly shifts all lanes by one count, so these multiply instead.
const limited = (v: Lanes, counts: Value): Value => v.b.op('i32x4.min_u', counts, v.constant(LANE_BITS));
const shiftLeft: Binary = (v, x, counts) => multiply(v, x, powersOfTwo(v, limited(v, counts)));
const shiftRight: Binary = (v, x, counts) => {
  const factors = powersOfTwo(v, subtract(v, v.constant(LANE_BITS - 1), limited(v, counts)));
  return productBits('u', LANE_BITS - 1)(v, x, factors);
};
const shiftRightSigned: Binary = (v, x, counts) => {
  const sign = v.isNegative(x);
  return v.xor(sign, shiftRight(v, v.xor(sign, x), counts));
};

const shiftByImmediate = (name: 'shl' | 'shr_u' | 'shr_s'): Lift =>
  on(I32, (u, destination, source, immediate) => {
    const { lanes: v } = u;
    const count = Number(immediateOf(immediate));
    const vanishes = count >= LANE_BITS && name !== 'shr_s';
    const shift = (x: Value): Value =>
      vanishes ? v.constant(0) : v.int(name, x, Math.min(count, LANE_BITS - 1));
    u.write(destination, u.source(source).map(shift));
  });

/** With the carry or the borrow in the sign bits of `out`. `carries` has all bits set for 1. */
type Carrying = (v: Lanes, x: Value, y: Value, carries: Value) => { result: Value; out: Value };

const addCarrying: Carrying = (v, x, y, carries) => {
  const result = subtract(v, add(v, x, y), carries);
  return { result, out: v.select(v.xor(x, y), v.not(result), x) };
};
const subtractBorrowing: Carrying = (v, x, y, borrows) => {
  const result = add(v, subtract(v, x, y), borrows);
  return { result, out: v.select(v.xor(x, y), y, result) };
};
const subtractFrom: Carrying = (v, x, y, borrows) => subtractBorrowing(v, y, x, borrows);

const carrying = (combine: Carrying, takesCarry: boolean): Lift =>
  on(I32, (u, destination, carryMask, source) => {
    const { b, lanes: v, enabled } = u;
    const before = getMask(b, indexOf(carryMask));
    const sums = zip([u.register(destination), u.source(source), v.expand(before)], (x, y, carries) =>
      combine(v, x, y, takesCarry ? carries : v.constant(0)),
    );
    const after = v.signs(sums.map(({ out }) => out));
    setMask(b, indexOf(carryMask), b.xor(before, b.and(b.xor(before, after), enabled.bits)));
    u.write(
      destination,
      sums.map(({ result }) => result),
    );
  });

const test =
  (holds: Binary): VectorLift =>
  (u, mask, first, second) =>
    u.writeSigns(indexOf(mask), combined(u, holds, first, second));

const compare = (sign: 's' | 'u'): Lift =>
  on(I32, (u, mask, first, second, immediate) => {
    const never: Binary = (v) => v.constant(0);
    const predicate = Number(immediateOf(immediate));
    const relation = [plain('i32x4.eq'), plain(`i32x4.lt_${sign}`), plain(`i32x4.le_${sign}`), never][
      predicate & 3
    ];
    test(predicate & 4 ? (v, x, y) => v.not(relation(v, x, y)) : relation)(u, mask, first, second);
  });

const ARITHMETIC = {
  vpaddd: add,
  vpsubd: subtract,
  vpsubrd: reversed(subtract),
  vpmulld: multiply,
  vpmulhd: productBits('s', LANE_BITS),
  vpmulhud: productBits('u', LANE_BITS),
  vpminsd: plain('i32x4.min_s'),
  vpminud: plain('i32x4.min_u'),
  vpmaxsd: plain('i32x4.max_s'),
  vpmaxud: plain('i32x4.max_u'),
  vpsllvd: shiftLeft,
  vpsrlvd: shiftRight,
  vpsravd: shiftRightSigned,
};

export const integerLifts = (): Lifts => ({
  ...Object.fromEntries(
    Object.entries(ARITHMETIC).map(([name, combine]) => [name, on(I32, binary(combine))]),
  ),
  ...family('vpand', INTEGERS, binary(plain('v128.and'))),
  ...family('vpandn', INTEGERS, binary(reversed(plain('v128.andnot')))),
  ...family('vpor', INTEGERS, binary(plain('v128.or'))),
  ...family('vpxor', INTEGERS, binary(plain('v128.xor'))),
  vpslld: shiftByImmediate('shl'),
  vpsrld: shiftByImmediate('shr_u'),
  vpsrad: shiftByImmediate('shr_s'),
  vpmadd231d: on(I32, (u, destination, first, second) => {
    const products = combined(u, multiply, first, second);
    u.write(
      destination,
      zip([u.register(destination), products], (x, y) => add(u.lanes, x, y)),
    );
  }),
  vpmadd233d: on(I32, (u, destination, first, second) => {
    const operands = [u.register(first), ...coefficients(u.b, u.source(second))];
    u.write(
      destination,
      zip(operands, (x, y, z) => add(u.lanes, multiply(u.lanes, x, y), z)),
    );
  }),
  vpaddsetsd: on(I32, (u, destination, first, second) => {
    const sum = combined(u, add, first, second);
    u.write(destination, sum);
    u.writeSigns(u.maskIndex, sum);
  }),
  vpaddsetcd: carrying(addCarrying, false),
  vpadcd: carrying(addCarrying, true),
  vpsubsetbd: carrying(subtractBorrowing, false),
  vpsbbd: carrying(subtractBorrowing, true),
  vpsubrsetbd: carrying(subtractFrom, false),
  vpsbbrd: carrying(subtractFrom, true),
  vpcmpeqd: on(I32, test(plain('i32x4.eq'))),
  vpcmpgtd: on(I32, test(plain('i32x4.gt_s'))),
  vpcmpltd: on(I32, test(plain('i32x4.lt_s'))),
  vpcmpd: compare('s'),
  vpcmpud: compare('u'),
  vptestmd: on(
    I32,
    test((v, x, y) => v.int('ne', v.and(x, y), v.constant(0))),
  ),
});
