/** Packed integer arithmetic and logic. An MMX form is the low half of its SSE2 form. */
import type { OpName } from '../../ir/ops.js';
import type { Value } from '../../ir/value.js';
import type { Lift, Lifter, Lifts } from '../lifter.js';
import { isMmx, pick, read, write } from './operands.js';

const combine =
  (operation: (b: Lifter, x: Value, y: Value) => Value): Lift =>
  (b, destination, source) =>
    write(b, destination, operation(b, read(b, destination), read(b, source)));

const lanewise = (name: OpName): Lift => combine((b, x, y) => b.op(name, x, y));

const andNot = combine((b, x, y) => b.op('v128.andnot', y, x));

const narrow =
  (name: OpName): Lift =>
  (b, destination, source) => {
    const [x, y] = [read(b, destination), read(b, source)];
    write(b, destination, b.op(name, isMmx(destination) ? b.shuffle(x, y, 8, [0, 2]) : x, y));
  };

const multiplyHigh = (sign: 's' | 'u'): Lift =>
  combine((b, x, y) => {
    const low = b.op(`i32x4.extmul_low_i16x8_${sign}`, x, y);
    const high = b.op(`i32x4.extmul_high_i16x8_${sign}`, x, y);
    return pick(b, low, high, 2, (lane) => 2 * lane + 1);
  });

const multiplyEvenLanes = combine((b, x, y) => {
  const even = (value: Value): Value => b.shuffle(value, value, 4, [0, 2, 0, 2]);
  return b.op('i64x2.extmul_low_i32x4_u', even(x), even(y));
});

const sumOfAbsoluteDifferences = combine((b, x, y) => {
  const distances = b.op('v128.or', b.op('i8x16.sub_sat_u', x, y), b.op('i8x16.sub_sat_u', y, x));
  const sums = b.op('i32x4.extadd_pairwise_i16x8_u', b.op('i16x8.extadd_pairwise_i8x16_u', distances));
  return b.op('i64x2.shr_u', b.op('i64x2.add', sums, b.op('i64x2.shl', sums, 32)), 32);
});

const LANE_BITS = { i16x8: 16, i32x4: 32, i64x2: 64 };

/** WebAssembly wraps a count that is too large, where x86 shifts everything out. */
const shift =
  (shape: keyof typeof LANE_BITS, kind: 'shl' | 'shr_u' | 'shr_s'): Lift =>
  (b, destination, source) => {
    const count = source.kind === 'immediate' ? b.value(source) : b.lane(read(b, source), 8, 0);
    const bits = LANE_BITS[shape];
    const shifted = (by: Value): Value => b.op(`${shape}.${kind}`, read(b, destination), by);
    if (kind === 'shr_s') write(b, destination, shifted(b.min(count, bits - 1)));
    else write(b, destination, b.choose(b.below(bits - 1, count), b.vector(8, 0), shifted(count)));
  };

export const integerLifts: Lifts = {
  pand: lanewise('v128.and'),
  andps: lanewise('v128.and'),
  andpd: lanewise('v128.and'),
  por: lanewise('v128.or'),
  orps: lanewise('v128.or'),
  orpd: lanewise('v128.or'),
  pxor: lanewise('v128.xor'),
  xorps: lanewise('v128.xor'),
  xorpd: lanewise('v128.xor'),
  pandn: andNot,
  andnps: andNot,
  andnpd: andNot,

  paddb: lanewise('i8x16.add'),
  paddw: lanewise('i16x8.add'),
  paddd: lanewise('i32x4.add'),
  paddq: lanewise('i64x2.add'),
  paddsb: lanewise('i8x16.add_sat_s'),
  paddsw: lanewise('i16x8.add_sat_s'),
  paddusb: lanewise('i8x16.add_sat_u'),
  paddusw: lanewise('i16x8.add_sat_u'),
  psubb: lanewise('i8x16.sub'),
  psubw: lanewise('i16x8.sub'),
  psubd: lanewise('i32x4.sub'),
  psubq: lanewise('i64x2.sub'),
  psubsb: lanewise('i8x16.sub_sat_s'),
  psubsw: lanewise('i16x8.sub_sat_s'),
  psubusb: lanewise('i8x16.sub_sat_u'),
  psubusw: lanewise('i16x8.sub_sat_u'),
  pavgb: lanewise('i8x16.avgr_u'),
  pavgw: lanewise('i16x8.avgr_u'),
  psadbw: sumOfAbsoluteDifferences,

  pmullw: lanewise('i16x8.mul'),
  pmulhw: multiplyHigh('s'),
  pmulhuw: multiplyHigh('u'),
  pmuludq: multiplyEvenLanes,
  pmaddwd: lanewise('i32x4.dot_i16x8_s'),

  pcmpeqb: lanewise('i8x16.eq'),
  pcmpeqw: lanewise('i16x8.eq'),
  pcmpeqd: lanewise('i32x4.eq'),
  pcmpgtb: lanewise('i8x16.gt_s'),
  pcmpgtw: lanewise('i16x8.gt_s'),
  pcmpgtd: lanewise('i32x4.gt_s'),
  pminub: lanewise('i8x16.min_u'),
  pmaxub: lanewise('i8x16.max_u'),
  pminsw: lanewise('i16x8.min_s'),
  pmaxsw: lanewise('i16x8.max_s'),

  packsswb: narrow('i8x16.narrow_i16x8_s'),
  packuswb: narrow('i8x16.narrow_i16x8_u'),
  packssdw: narrow('i16x8.narrow_i32x4_s'),

  psllw: shift('i16x8', 'shl'),
  pslld: shift('i32x4', 'shl'),
  psllq: shift('i64x2', 'shl'),
  psrlw: shift('i16x8', 'shr_u'),
  psrld: shift('i32x4', 'shr_u'),
  psrlq: shift('i64x2', 'shr_u'),
  psraw: shift('i16x8', 'shr_s'),
  psrad: shift('i32x4', 'shr_s'),
};
