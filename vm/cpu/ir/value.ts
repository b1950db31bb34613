import { fromHalves, highHalf, lowHalf } from '../../halves.js';
import { CONSTANT, type Op } from './ops.js';

/** A node of the IR: the result of an operation on earlier values. */
export class Value {
  /** Where an engine has put it while translating: a slot or a local, or -1. */
  home = -1;
  /** The compiler's notes: whether it is at hand, and the last statement that needs it again, or -1. */
  evaluated = false;
  lastReuse = -1;

  constructor(
    readonly op: Op,
    readonly args: readonly Value[],
    /** An upper bound on a scalar's significant bits, which lets masks be left out. */
    readonly bits: number = op.bits,
    /** Of a slot, or of a memory access from its address. A constant keeps its low 32 bits here, signed. */
    readonly offset = 0,
    /** A constant's bits, unsigned. */
    readonly literal = 0n,
  ) {}

  get isConstant(): boolean {
    return this.op === CONSTANT;
  }

  /** A constant's low 32 bits, signed: cheaper than `literal`. */
  get low(): number {
    return this.offset;
  }

  get isVector(): boolean {
    return this.op.result === 'v128';
  }
}

/** Numbers stand for constants. Negative ones are taken as two's complement. */
export type Scalar = Value | number | bigint;

export const NO_ARGS: readonly Value[] = [];

// Engines never annotate constants, so these can be shared.
const SMALL_LIMIT = 4096;
const smallConstants = Array<Value | undefined>(2 * SMALL_LIMIT).fill(undefined);

function newConstant(high: number, low: number): Value {
  const bits = high ? 64 - Math.clz32(high) : 32 - Math.clz32(low);
  return new Value(CONSTANT, NO_ARGS, bits, low, fromHalves(high, low));
}

export function toValue(scalar: Scalar): Value {
  if (typeof scalar === 'object') return scalar;
  const low = typeof scalar === 'bigint' ? lowHalf(scalar) : scalar | 0;
  const high = typeof scalar === 'bigint' ? highHalf(scalar) : Math.floor(scalar / 0x1_0000_0000) | 0;
  if (high !== low >> 31 || Math.abs(low) >= SMALL_LIMIT) return newConstant(high, low);
  return (smallConstants[low + SMALL_LIMIT] ??= newConstant(high, low));
}
