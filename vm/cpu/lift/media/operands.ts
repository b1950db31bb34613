/** MMX and SSE operands, all seen as 128-bit values. What is narrower lies in the low bytes, with zeros above. */
import { Access } from '../../../memory/access.js';
import type { MemoryOperand, Operand, RegisterOperand } from '../../decode/instruction.js';
import type { LaneSize } from '../../ir/ops.js';
import type { Value } from '../../ir/value.js';
import { VECTOR_SIZE, VECTORS, X87 } from '../../layout.js';
import { XMM_SIZE } from '../../save-area.js';
import { X87_EXPONENT_OFFSET, X87_REGISTER_STRIDE } from '../../x87/state.js';
import type { Lifter } from '../lifter.js';

const UNALIGNED = new Set(['movups', 'movupd', 'movdqu', 'maskmovdqu']);

/** An MMX write makes the x87 register's sign and exponent all ones. */
const MMX_EXPONENT = 0xffff;

export const isMmx = (operand: Operand): boolean => operand.kind === 'register' && operand.file === 'mmx';

/** xmm n is the start of zmm n, and mm n the significand of the x87's physical register n. */
const placeOf = ({ file, index }: RegisterOperand): number =>
  file === 'mmx' ? X87 + index * X87_REGISTER_STRIDE : VECTORS + index * VECTOR_SIZE;

export function locate(b: Lifter, operand: MemoryOperand, access: number): Value {
  if (operand.size < XMM_SIZE || UNALIGNED.has(b.instruction.mnemonic)) return b.locate(operand, access);
  const address = b.linear(operand.segment, b.offsetOf(operand), XMM_SIZE, access);
  b.requireAlignment(address, XMM_SIZE);
  return b.host(operand.segment, address, XMM_SIZE, access);
}

export function loadFrom(b: Lifter, size: number, host: Value, offset = 0): Value {
  if (size === XMM_SIZE) return b.load(XMM_SIZE, host, offset);
  return b.loadAs(size === 8 ? 'v128.load64_zero' : 'v128.load32_zero', host, offset);
}

export function storeTo(b: Lifter, size: number, host: Value, value: Value, offset = 0): void {
  b.store(size, host, size === XMM_SIZE ? value : b.lane(value, size === 8 ? 8 : 4, 0), offset);
}

export function read(b: Lifter, operand: Operand): Value {
  if (operand.kind === 'memory') return loadFrom(b, operand.size, locate(b, operand, Access.READ));
  if (operand.kind === 'register' && operand.file !== 'general') {
    return loadFrom(b, operand.size, b.thread, placeOf(operand));
  }
  return b.withLane(b.vector(8, 0), 8, 0, b.value(operand));
}

/** Writes as much of `value` as the operand holds. */
export function write(b: Lifter, operand: Operand, value: Value): void {
  if (operand.kind === 'memory') return storeTo(b, operand.size, locate(b, operand, Access.WRITE), value);
  if (operand.kind !== 'register' || operand.file === 'general')
    return b.assign(operand, b.lane(value, 8, 0));
  storeTo(b, operand.size, b.thread, value, placeOf(operand));
  if (isMmx(operand)) b.store(2, b.thread, MMX_EXPONENT, placeOf(operand) + X87_EXPONENT_OFFSET);
}

/** Rearranges lanes as `shuffle` does, given the source of each. */
export function pick(
  b: Lifter,
  first: Value,
  second: Value,
  size: 1 | LaneSize,
  source: (lane: number, laneCount: number) => number,
): Value {
  const laneCount = XMM_SIZE / size;
  const lanes = Array.from({ length: laneCount }, (_, lane) => source(lane, laneCount));
  return b.shuffle(first, second, size, lanes);
}

/** `old` with its low `size` bytes from `value`. A register is always stored whole, or the next load would stall. */
export function withLow(b: Lifter, old: Value, size: 4 | 8, value: Value): Value {
  if (!value.isVector) return b.withLane(old, size, 0, value);
  return pick(b, old, value, size, (lane, laneCount) => (lane === 0 ? laneCount : lane));
}
