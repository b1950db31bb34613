import type { MachineKind } from '../../config.js';
import { hex } from '../../hex.js';
import { Access } from '../../memory/access.js';
import type { Instruction, MemoryOperand, Operand } from '../decode/instruction.js';
import { Fault, Vector } from '../faults.js';
import { Builder, type Jump } from '../ir/builder.js';
import type { Knowledge } from '../ir/knowledge.js';
import { type Scalar, toValue, type Value } from '../ir/value.js';
import { CS, FS, GENERAL, RSP, segmentSlot, SS } from '../layout.js';
import type { Mode } from '../mode.js';
import { Flags } from './flags.js';

/** What an instruction does, said once for both engines. Operands come in Intel order. */
export type Lift = (b: Lifter, ...operands: Operand[]) => void;

/** By mnemonic. */
export type Lifts = Readonly<Record<string, Lift>>;

/** An operand that is read and then written. */
export interface Place {
  /** Above the operand's size it may hold anything. */
  readonly value: Value;
  write(value: Scalar): void;
}

export function asMemory(operand: Operand): MemoryOperand {
  if (operand.kind !== 'memory') throw new TypeError(`expected memory, found ${operand.kind}`);
  return operand;
}

/** The index of a register operand within its file. */
export function indexOf(operand: Operand): number {
  if (operand.kind !== 'register') throw new TypeError(`expected a register, found ${operand.kind}`);
  return operand.index;
}

export function immediateOf(operand: Operand): bigint {
  if (operand.kind !== 'immediate') throw new TypeError(`expected an immediate, found ${operand.kind}`);
  return operand.value;
}

const SUFFIX_SIZES: Record<string, number> = { w: 2, d: 4, q: 8 };
const SEGMENT_NAMES = ['ES', 'CS', 'SS', 'DS', 'FS', 'GS'];

/** The IR builder in x86 terms: registers, operands, segments, the stack and near jumps. */
export class Lifter extends Builder {
  readonly flags = new Flags(this);

  constructor(
    readonly instruction: Instruction,
    readonly mode: Mode,
    readonly machine: MachineKind,
    /** Given by the compiler alone. */
    known?: Knowledge,
  ) {
    super(known !== undefined, known);
  }

  /** `cause` explains the fault in crash reports; a function is given the values of `args`. */
  faultIf(
    condition: Scalar,
    vector: number,
    cause: string | ((...args: bigint[]) => string),
    ...args: Scalar[]
  ): void {
    this.callIf(condition, raise(vector, cause), ...args);
  }

  /** A general register, zero-extended. */
  register(index: number, size = 8): Value {
    return this.zeroExtend(this.get(GENERAL + 8 * index), size);
  }

  /** Four bytes clear the upper half; one or two keep the rest. */
  setRegister(index: number, size: number, value: Scalar): void {
    const low = this.zeroExtend(value, size);
    const kept = size >= 4 ? 0 : this.and(this.register(index), -(1 << (8 * size)));
    this.set(GENERAL + 8 * index, this.or(kept, low));
  }

  /** A general register, a selector, an immediate or up to 8 bytes of memory, zero-extended. */
  value(operand: Operand): Value {
    return this.zeroExtend(this.lowBytes(operand), operand.size);
  }

  /** Like `value`, but cheaper: above the operand's size it may hold anything. */
  lowBytes(operand: Operand): Value {
    if (operand.kind === 'memory') return this.load(operand.size, this.locate(operand, Access.READ));
    if (operand.kind !== 'register') return toValue(immediateOf(operand));
    if (operand.file === 'segment') return this.get(segmentSlot(operand.index, 'selector'));
    return this.shr(this.register(operand.index), operand.highByte ? 8 : 0);
  }

  /** Writes the low bytes of `value` to a general register or to memory. */
  assign(operand: Operand, value: Scalar): void {
    if (operand.kind === 'memory') return this.store(operand.size, this.locate(operand, Access.WRITE), value);
    const index = indexOf(operand);
    if (operand.kind === 'register' && operand.highByte) {
      const high = this.shl(this.zeroExtend(value, 1), 8);
      return this.setRegister(index, 8, this.or(this.and(this.register(index), ~0xff00), high));
    }
    this.setRegister(index, operand.size, value);
  }

  modify(operand: Operand): Place {
    if (operand.kind !== 'memory') {
      return { value: this.lowBytes(operand), write: (value) => this.assign(operand, value) };
    }
    const host = this.locate(operand, Access.MODIFY);
    return { value: this.load(operand.size, host), write: (value) => this.store(operand.size, host, value) };
  }

  /** The effective address, plus `extra`, wrapped to the address size. A vector index is left out. */
  offsetOf(operand: MemoryOperand, extra: Scalar = 0): Value {
    const { base, index, scale, displacement, addressSize } = operand;
    let sum = base ? this.register(base.index) : toValue(0);
    if (index?.file === 'general') {
      // XLAT's index is AL, narrower than the address.
      const indexSize = index.size < addressSize ? index.size : 8;
      sum = this.add(sum, this.mul(this.register(index.index, indexSize), scale));
    }
    return this.zeroExtend(this.add(this.add(sum, extra), displacement), addressSize);
  }

  /** The linear address of `size` bytes at `offset`, after the segment's checks. */
  linear(segment: number, offset: Value, size: number, access: number): Value {
    const { bitness, flat } = this.mode;
    if (segment < FS && (bitness === 64 || (flat && segment !== CS))) return offset;
    const address = this.add(this.get(segmentSlot(segment, 'base')), offset);
    if (bitness === 64) return address;
    const end = this.get(segmentSlot(segment, access & Access.WRITE ? 'writeEnd' : 'readEnd'));
    const tooLow = this.below(offset, this.get(segmentSlot(segment, 'first')));
    const outside = this.or(tooLow, this.below(end, this.add(offset, size)));
    this.faultIf(outside, segment === SS ? Vector.SS : Vector.GP, SEGMENT_VIOLATIONS[segment], offset);
    return this.zeroExtend(address, 4);
  }

  /** The `Access` bits that the privilege and the segment add to an access. */
  rights(segment: number): number {
    return (this.mode.privilege === 3 ? Access.USER : 0) | (segment === SS ? Access.STACK : 0);
  }

  /** The host address of `size` bytes at a linear address that was reached through `segment`. */
  host(segment: number, address: Value, size: number, access: number, enabled: Scalar = 1): Value {
    return this.translate(address, size, access | this.rights(segment), enabled);
  }

  /** The host address of `size` bytes at `offset` in a segment, for `load` and `store`. */
  locateAt(segment: number, offset: Value, size: number, access: number): Value {
    const address = this.linear(segment, offset, size, access);
    if (size <= 10) this.checkAlignment(address, size === 6 ? 4 : Math.min(size, 8));
    return this.host(segment, address, size, access);
  }

  locate(operand: MemoryOperand, access: number, size = operand.size): Value {
    return this.locateAt(operand.segment, this.offsetOf(operand), size, access);
  }

  /** Raises #AC for a misaligned linear address, where alignment checking is on. */
  checkAlignment(address: Value, alignment: number): void {
    if (!this.mode.checksAlignment) return;
    this.faultIf(this.and(address, alignment - 1), Vector.AC, misaligned(alignment), address);
  }

  /** Raises #GP unless a linear address is a multiple of `alignment`. */
  requireAlignment(address: Value, alignment: number): void {
    this.faultIf(this.and(address, alignment - 1), Vector.GP, misaligned(alignment), address);
  }

  /** The operand size of an instruction that shows it only in its form's name, as `Enterq` does after `Enter`. */
  sizeBySuffix(stem: string): number {
    return SUFFIX_SIZES[this.instruction.form[stem.length]];
  }

  push(value: Scalar, size: number): void {
    const { stackWidth } = this.mode;
    const top = this.zeroExtend(this.sub(this.register(RSP), size), stackWidth);
    this.store(size, this.locateAt(SS, top, size, Access.WRITE), value);
    this.setRegister(RSP, stackWidth, top);
  }

  pop(size: number): Value {
    const { stackWidth } = this.mode;
    const top = this.register(RSP, stackWidth);
    const value = this.load(size, this.locateAt(SS, top, size, Access.READ));
    this.setRegister(RSP, stackWidth, this.add(top, size));
    return value;
  }

  /** A near jump. */
  jump(target: Scalar, condition: Scalar = 1, role: Jump['role'] = 'jump'): void {
    const to = toValue(target);
    const taken = this.nonZero(condition);
    const invalid =
      this.mode.bitness === 64
        ? this.notEqual(this.sar(this.shl(to, 16), 16), to)
        : this.below(this.mode.codeLimit, to);
    this.faultIf(this.and(taken, this.nonZero(invalid)), Vector.GP, badTarget, to);
    this.exit = { target: to, condition: taken, role };
  }
}

// Outside the class, so that the helpers that the code cache keeps do not keep a lifter alive.
function raise(vector: number, cause: string | ((...args: bigint[]) => string)) {
  return (_cpu: unknown, ...args: bigint[]): never => {
    throw new Fault(vector, typeof cause === 'string' ? cause : cause(...args));
  };
}

const SEGMENT_VIOLATIONS = SEGMENT_NAMES.map(
  (name) => (offset: bigint) => `${name} does not allow this access at offset ${hex(offset)}`,
);
const misaligned = (alignment: number) => (address: bigint) =>
  `address ${hex(address)} is not aligned to the ${alignment} bytes that this access needs`;
const badTarget = (target: bigint): string => `the target ${hex(target)} is not canonical or is outside CS`;
