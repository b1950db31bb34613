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
    /** Of a slot, or of a memory access from its address. */
    readonly offset = 0,
    /** A constant's bits, unsigned. */
    readonly literal = 0n,
  ) {}

  get isConstant(): boolean {
    return this.op === CONSTANT;
  }

  get isVector(): boolean {
    return this.op.result === 'v128';
  }
}

/** Numbers stand for constants. Negative ones are taken as two's complement. */
export type Scalar = Value | number | bigint;

export const NO_ARGS: readonly Value[] = [];

function newConstant(literal: bigint): Value {
  const high = Number(literal >> 32n);
  const bits = high ? 64 - Math.clz32(high) : 32 - Math.clz32(Number(literal));
  return new Value(CONSTANT, NO_ARGS, bits, 0, literal);
}

// Engines never annotate constants, so these can be shared.
const SMALL_CONSTANTS = Array.from({ length: 257 }, (_, n) => newConstant(BigInt(n)));

export function toValue(scalar: Scalar): Value {
  if (typeof scalar === 'object') return scalar;
  if (scalar >= 0 && scalar < SMALL_CONSTANTS.length) return SMALL_CONSTANTS[Number(scalar)];
  return newConstant(BigInt.asUintN(64, BigInt(scalar)));
}
