/**
 * The IR's operations, from which both the interpreter and the compiler follow. They are WebAssembly's own,
 * under its names. A scalar is 64 bits to the IR: an operation takes the low bits that it needs, floats as
 * their bit patterns, and a narrower result is zero-extended.
 */

export type WasmType = 'i32' | 'i64' | 'f32' | 'f64' | 'v128';

export interface Op {
  readonly name: string;
  /** The interpreter's opcode. */
  readonly index: number;
  /** Empty for the operations that each engine spells out itself. */
  readonly encoding: readonly number[];
  readonly params: readonly WasmType[];
  /** Undefined for a store. */
  readonly result: WasmType | undefined;
  /** An upper bound on the significant bits of a scalar result. */
  readonly bits: number;
  /** Whether it takes an address and a constant offset. */
  readonly accessesMemory: boolean;
}

const everyOp: Op[] = [];
/** By index. Complete once the modules that define macros have loaded. */
export const ALL_OPS: readonly Op[] = everyOp;

/** `b` is a 32-bit 0 or 1. */
const TYPES: Record<string, WasmType> = { b: 'i32', i: 'i32', I: 'i64', f: 'f32', F: 'f64', v: 'v128' };

/** A signature such as `II>b` lists the parameters, then the result. */
export function defineOp(name: string, signature: string, encoding: readonly number[] = []): Op {
  const [params, result] = signature.split('>');
  const narrow = /(?:load|lane)(8|16|32)_u$/.exec(name);
  const op = {
    name,
    index: everyOp.length,
    encoding,
    params: Array.from(params, (letter) => TYPES[letter]),
    result: TYPES[result],
    bits: narrow ? Number(narrow[1]) : result === 'b' ? 1 : result === 'i' || result === 'f' ? 32 : 64,
    accessesMemory: /\.(load|store)/.test(name),
  };
  everyOp.push(op);
  return op;
}

type Words<Text extends string> = Text extends `${infer First} ${infer Rest}` ? First | Words<Rest> : Text;

const plain = (opcode: number): number[] => [opcode];
const miscellaneous = (opcode: number): number[] => [0xfc, opcode];
const simd = (opcode: number): number[] =>
  opcode < 0x80 ? [0xfd, opcode] : [0xfd, (opcode & 0x7f) | 0x80, opcode >> 7];

/** Operations with consecutive opcodes and one signature. A dash skips an opcode. */
function run<Shape extends string, Names extends string>(
  encode: (opcode: number) => number[],
  first: number,
  shape: Shape,
  signature: string,
  names: Names,
): Record<`${Shape}.${Exclude<Words<Names>, '-'>}`, Op> {
  const ops: Record<string, Op> = {};
  names.split(' ').forEach((word, i) => {
    if (word !== '-') ops[`${shape}.${word}`] = defineOp(`${shape}.${word}`, signature, encode(first + i));
  });
  return ops;
}

const INTEGER_COMPARISONS = 'eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u';
const INTEGER_ARITHMETIC = 'add sub mul div_s div_u rem_s rem_u and or xor shl shr_s shr_u rotl rotr';
const FLOAT_COMPARISONS = 'eq ne lt gt le ge';
const FLOAT_UNARY = 'abs neg ceil floor trunc nearest sqrt';
const SHIFTS = 'shl shr_s shr_u';
const SATURATING = 'add add_sat_s add_sat_u sub sub_sat_s sub_sat_u';

export const LOADS = {
  ...run(plain, 0x28, 'i32', 'i>i', 'load'),
  ...run(plain, 0x29, 'i64', 'i>I', 'load - - - - - - load8_s load8_u load16_s load16_u load32_s load32_u'),
  ...run(simd, 0, 'v128', 'i>v', 'load load8x8_s load8x8_u load16x4_s load16x4_u load32x2_s load32x2_u'),
  ...run(simd, 7, 'v128', 'i>v', 'load8_splat load16_splat load32_splat load64_splat'),
  ...run(simd, 92, 'v128', 'i>v', 'load32_zero load64_zero'),
};

export const STORES = {
  ...run(plain, 0x37, 'i64', 'iI>', 'store - - - - store8 store16 store32'),
  ...run(simd, 11, 'v128', 'iv>', 'store'),
};

/** Destination, source or byte, and length. */
export const BULK = {
  copy: defineOp('memory.copy', 'iii>', [0xfc, 10, 0, 0]),
  fill: defineOp('memory.fill', 'iii>', [0xfc, 11, 0]),
};

const SCALAR_OPS = {
  ...run(plain, 0x45, 'i32', 'i>b', 'eqz'),
  ...run(plain, 0x46, 'i32', 'ii>b', INTEGER_COMPARISONS),
  ...run(plain, 0x50, 'i64', 'I>b', 'eqz'),
  ...run(plain, 0x51, 'i64', 'II>b', INTEGER_COMPARISONS),
  ...run(plain, 0x5b, 'f32', 'ff>b', FLOAT_COMPARISONS),
  ...run(plain, 0x61, 'f64', 'FF>b', FLOAT_COMPARISONS),
  ...run(plain, 0x67, 'i32', 'i>i', 'clz ctz popcnt'),
  ...run(plain, 0x6a, 'i32', 'ii>i', INTEGER_ARITHMETIC),
  ...run(plain, 0x79, 'i64', 'I>I', 'clz ctz popcnt'),
  ...run(plain, 0x7c, 'i64', 'II>I', INTEGER_ARITHMETIC),
  ...run(plain, 0x8b, 'f32', 'f>f', FLOAT_UNARY),
  ...run(plain, 0x92, 'f32', 'ff>f', 'add sub mul div'),
  ...run(plain, 0x99, 'f64', 'F>F', FLOAT_UNARY),
  ...run(plain, 0xa0, 'f64', 'FF>F', 'add sub mul div'),
  ...run(plain, 0xb4, 'f32', 'I>f', 'convert_i64_s'),
  ...run(plain, 0xb6, 'f32', 'F>f', 'demote_f64'),
  ...run(plain, 0xb9, 'f64', 'I>F', 'convert_i64_s'),
  ...run(plain, 0xbb, 'f64', 'f>F', 'promote_f32'),
  ...run(plain, 0xc2, 'i64', 'I>I', 'extend8_s extend16_s extend32_s'),
  ...run(miscellaneous, 4, 'i64', 'f>I', 'trunc_sat_f32_s'),
  ...run(miscellaneous, 6, 'i64', 'F>I', 'trunc_sat_f64_s'),
};

const VECTOR_OPS = {
  ...run(simd, 14, 'i8x16', 'vv>v', 'swizzle'),
  ...run(simd, 15, 'i8x16', 'i>v', 'splat'),
  ...run(simd, 16, 'i16x8', 'i>v', 'splat'),
  ...run(simd, 17, 'i32x4', 'i>v', 'splat'),
  ...run(simd, 18, 'i64x2', 'I>v', 'splat'),
  ...run(simd, 35, 'i8x16', 'vv>v', INTEGER_COMPARISONS),
  ...run(simd, 45, 'i16x8', 'vv>v', INTEGER_COMPARISONS),
  ...run(simd, 55, 'i32x4', 'vv>v', INTEGER_COMPARISONS),
  ...run(simd, 65, 'f32x4', 'vv>v', FLOAT_COMPARISONS),
  ...run(simd, 71, 'f64x2', 'vv>v', FLOAT_COMPARISONS),
  ...run(simd, 77, 'v128', 'v>v', 'not'),
  ...run(simd, 78, 'v128', 'vv>v', 'and andnot or xor'),
  ...run(simd, 82, 'v128', 'vvv>v', 'bitselect'),
  ...run(simd, 83, 'v128', 'v>b', 'any_true'),
  ...run(simd, 94, 'f32x4', 'v>v', 'demote_f64x2_zero'),
  ...run(simd, 95, 'f64x2', 'v>v', 'promote_low_f32x4'),
  ...run(simd, 100, 'i8x16', 'v>i', 'bitmask'),
  ...run(simd, 101, 'i8x16', 'vv>v', 'narrow_i16x8_s narrow_i16x8_u'),
  ...run(simd, 103, 'f32x4', 'v>v', 'ceil floor trunc nearest'),
  ...run(simd, 110, 'i8x16', 'vv>v', SATURATING),
  ...run(simd, 116, 'f64x2', 'v>v', 'ceil floor - - - - trunc'),
  ...run(simd, 118, 'i8x16', 'vv>v', 'min_s min_u max_s max_u - avgr_u'),
  ...run(simd, 125, 'i16x8', 'v>v', 'extadd_pairwise_i8x16_u'),
  ...run(simd, 127, 'i32x4', 'v>v', 'extadd_pairwise_i16x8_u'),
  ...run(simd, 133, 'i16x8', 'vv>v', 'narrow_i32x4_s narrow_i32x4_u'),
  ...run(simd, 135, 'i16x8', 'v>v', 'extend_low_i8x16_s extend_high_i8x16_s'),
  ...run(simd, 137, 'i16x8', 'v>v', 'extend_low_i8x16_u extend_high_i8x16_u'),
  ...run(simd, 139, 'i16x8', 'vi>v', SHIFTS),
  ...run(simd, 142, 'i16x8', 'vv>v', SATURATING),
  ...run(simd, 148, 'f64x2', 'v>v', 'nearest'),
  ...run(simd, 149, 'i16x8', 'vv>v', 'mul min_s min_u max_s max_u - avgr_u'),
  ...run(simd, 163, 'i32x4', 'v>b', 'all_true'),
  ...run(simd, 164, 'i32x4', 'v>i', 'bitmask'),
  ...run(simd, 167, 'i32x4', 'v>v', 'extend_low_i16x8_s extend_high_i16x8_s'),
  ...run(simd, 169, 'i32x4', 'v>v', 'extend_low_i16x8_u extend_high_i16x8_u'),
  ...run(simd, 171, 'i32x4', 'vi>v', SHIFTS),
  ...run(simd, 174, 'i32x4', 'vv>v', 'add - - sub - - - mul min_s min_u max_s max_u dot_i16x8_s'),
  ...run(simd, 188, 'i32x4', 'vv>v', 'extmul_low_i16x8_s extmul_high_i16x8_s'),
  ...run(simd, 190, 'i32x4', 'vv>v', 'extmul_low_i16x8_u extmul_high_i16x8_u'),
  ...run(simd, 195, 'i64x2', 'v>b', 'all_true'),
  ...run(simd, 196, 'i64x2', 'v>i', 'bitmask'),
  ...run(simd, 203, 'i64x2', 'vi>v', SHIFTS),
  ...run(simd, 206, 'i64x2', 'vv>v', 'add - - sub - - - mul eq ne lt_s gt_s le_s ge_s'),
  ...run(simd, 220, 'i64x2', 'vv>v', 'extmul_low_i32x4_s extmul_high_i32x4_s'),
  ...run(simd, 222, 'i64x2', 'vv>v', 'extmul_low_i32x4_u extmul_high_i32x4_u'),
  ...run(simd, 224, 'f32x4', 'v>v', 'abs neg - sqrt'),
  ...run(simd, 228, 'f32x4', 'vv>v', 'add sub mul div - - pmin pmax'),
  ...run(simd, 236, 'f64x2', 'v>v', 'abs neg - sqrt'),
  ...run(simd, 240, 'f64x2', 'vv>v', 'add sub mul div - - pmin pmax'),
  ...run(simd, 248, 'i32x4', 'v>v', 'trunc_sat_f32x4_s trunc_sat_f32x4_u'),
  ...run(simd, 250, 'f32x4', 'v>v', 'convert_i32x4_s convert_i32x4_u'),
  ...run(simd, 252, 'i32x4', 'v>v', 'trunc_sat_f64x2_s_zero trunc_sat_f64x2_u_zero'),
  ...run(simd, 254, 'f64x2', 'v>v', 'convert_low_i32x4_s convert_low_i32x4_u'),
  // a * b + c. Only where `hostFusesMultiplyAdd` says so.
  ...run(simd, 0x105, 'f32x4', 'vvv>v', 'relaxed_madd'),
  ...run(simd, 0x107, 'f64x2', 'vvv>v', 'relaxed_madd'),
};

export const OPS = { ...SCALAR_OPS, ...VECTOR_OPS };
export type OpName = keyof typeof OPS;

export type LaneSize = 2 | 4 | 8;

function laneOps(size: LaneSize, opcode: number, name: string, signature: string): Op[] {
  return Array.from({ length: 16 / size }, (_, lane) => defineOp(name, signature, [0xfd, opcode, lane]));
}

/** By lane size, then by lane. */
export const EXTRACT_LANE = {
  2: laneOps(2, 25, 'extract_lane16_u', 'v>i'),
  4: laneOps(4, 27, 'extract_lane32_u', 'v>i'),
  8: laneOps(8, 29, 'extract_lane64', 'v>I'),
};
export const REPLACE_LANE = {
  2: laneOps(2, 26, 'replace_lane16', 'vi>v'),
  4: laneOps(4, 28, 'replace_lane32', 'vi>v'),
  8: laneOps(8, 30, 'replace_lane64', 'vI>v'),
};

/** The condition comes last, as in WebAssembly. */
export const SELECT = defineOp('select', 'IIi>I', [0x1b]);

export const CONSTANT = defineOp('constant', '>I');
export const VECTOR_CONSTANT = defineOp('vector constant', '>v');
/** A slot of the thread's block as it was before the instruction. */
export const GET = defineOp('get', '>I');
/** Two vectors and a constant of byte indices. */
export const SHUFFLE = defineOp('shuffle', 'vvv>v');
/** A condition and two arms, of which only one is evaluated. */
export const CHOOSE = defineOp('choose', 'iII>I');
export const VECTOR_CHOOSE = defineOp('vector choose', 'ivv>v');
/** What an engine supplies: a helper's output, a translated address, a register held in a local. */
export const GIVEN = defineOp('given', '>I');
export const VECTOR_GIVEN = defineOp('vector given', '>v');
