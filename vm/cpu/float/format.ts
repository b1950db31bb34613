import type { FloatEnvironment } from './environment.js';

/** A binary floating-point format. Its values travel as unsigned bit patterns. */
export interface Format {
  /** Significant bits, the integer bit included. */
  readonly precision: number;
  /** Also the largest exponent. */
  readonly bias: number;
  readonly minExponent: number;
  /** The width of the field below the exponent, and its mask. */
  readonly fieldBits: bigint;
  readonly fieldMask: bigint;
  readonly signBit: bigint;
  /** Positive. */
  readonly infinity: bigint;
  readonly largestFinite: bigint;
  readonly defaultNan: bigint;
}

function defineFormat(exponentBits: number, precision: number, storesIntegerBit: boolean): Format {
  const bias = 2 ** (exponentBits - 1) - 1;
  const fieldBits = BigInt(storesIntegerBit ? precision : precision - 1);
  const signBit = 1n << (fieldBits + BigInt(exponentBits));
  const topExponent = signBit - (1n << fieldBits);
  const infinity = storesIntegerBit ? topExponent | (1n << (fieldBits - 1n)) : topExponent;
  return {
    precision,
    bias,
    minExponent: 1 - bias,
    fieldBits,
    fieldMask: (1n << fieldBits) - 1n,
    signBit,
    infinity,
    largestFinite: topExponent - 1n,
    defaultNan: signBit | infinity | (1n << BigInt(precision - 2)),
  };
}

/** As on x86, its denormals ignore DAZ and FZ and are not denormal operands. */
export const BINARY16 = defineFormat(5, 11, false);
export const BINARY32 = defineFormat(8, 24, false);
export const BINARY64 = defineFormat(11, 53, false);
export const EXTENDED = defineFormat(15, 64, true);

/** `finite` excludes zero. `unsupported`: an extended encoding whose integer bit is wrongly clear. */
export type FloatClass = 'zero' | 'finite' | 'infinity' | 'quietNan' | 'signalingNan' | 'unsupported';

/** A value apart from its format. A finite one is `significand * 2 ** (exponent - POINT)`. */
export interface Unpacked {
  readonly kind: FloatClass;
  readonly negative: boolean;
  /** floor(log2(|value|)), for denormals too. */
  readonly exponent: number;
  /** Left-aligned in 64 bits, with bit 63 set. A NaN's fraction follows that bit. */
  readonly significand: bigint;
  /** Whether using it raises the denormal-operand flag. */
  readonly denormal: boolean;
}

/** The position of an unpacked significand's integer bit. */
export const POINT = 63;
export const INTEGER_BIT = 1n << 63n;
const QUIET_BIT = 1n << 62n;

export function bitLength(magnitude: bigint): number {
  let length = 0;
  for (; magnitude > 0xffff_ffff_ffff_ffffn; magnitude >>= 64n) length += 64;
  if (magnitude > 0xffff_ffffn) return length + 64 - Math.clz32(Number(magnitude >> 32n));
  return length + 32 - Math.clz32(Number(magnitude));
}

/** The exact value of `magnitude * 2 ** scale`, where the magnitude has at most 64 bits. */
export function exactValue(negative: boolean, magnitude: bigint, scale = 0, denormal = false): Unpacked {
  if (magnitude === 0n) return { kind: 'zero', negative, exponent: 0, significand: 0n, denormal: false };
  const length = bitLength(magnitude);
  const significand = magnitude << BigInt(64 - length);
  return { kind: 'finite', negative, exponent: scale + length - 1, significand, denormal };
}

export function unpack(format: Format, bits: bigint): Unpacked {
  const signAndExponent = Number(bits >> format.fieldBits);
  const topExponent = 2 * format.bias + 1;
  const negative = signAndExponent > topExponent;
  const biased = signAndExponent & topExponent;
  const field = bits & format.fieldMask;
  if (biased === 0) {
    return exactValue(negative, field, format.minExponent - format.precision + 1, format !== BINARY16);
  }
  const significand = format === EXTENDED ? field : (field << (63n - format.fieldBits)) | INTEGER_BIT;
  let kind: FloatClass = 'finite';
  if (significand < INTEGER_BIT) kind = 'unsupported';
  else if (biased === topExponent) {
    if (significand === INTEGER_BIT) kind = 'infinity';
    else kind = significand & QUIET_BIT ? 'quietNan' : 'signalingNan';
  }
  return { kind, negative, exponent: biased - format.bias, significand, denormal: false };
}

/** Unpacks as an operation would: under DAZ a denormal is a zero. Raises nothing. */
export function unpackOperand(format: Format, bits: bigint, environment: FloatEnvironment): Unpacked {
  const value = unpack(format, bits);
  return value.denormal && environment.denormalsAreZero ? exactValue(value.negative, 0n) : value;
}

/** True of NaNs and of unsupported encodings. */
export function isNan({ kind }: Unpacked): boolean {
  return kind === 'quietNan' || kind === 'signalingNan' || kind === 'unsupported';
}

export function packZero(format: Format, negative: boolean): bigint {
  return negative ? format.signBit : 0n;
}

export function packInfinity(format: Format, negative: boolean): bigint {
  return negative ? format.signBit | format.infinity : format.infinity;
}

/** Keeps the NaN's sign and the top of its fraction. */
export function packQuietNan(format: Format, nan: Unpacked): bigint {
  const fraction = ((nan.significand | QUIET_BIT) - INTEGER_BIT) >> BigInt(64 - format.precision);
  return packInfinity(format, nan.negative) | fraction;
}

/** By its size in bytes. */
export const formatOf = (size: number): Format => (size === 4 ? BINARY32 : BINARY64);
