import { ALL_FLAGS } from '../float/environment.js';

/** Physical register n lies at `n * X87_REGISTER_STRIDE`: its significand, then its sign and exponent. */
export const X87_REGISTER_STRIDE = 16;
export const X87_EXPONENT_OFFSET = 8;
export const X87_CONTROL_OFFSET = 128;
export const X87_STATUS_OFFSET = 136;
/** Bit n is set when physical register n is in use. */
export const X87_TAGS_OFFSET = 144;
export const X87_OPCODE_OFFSET = 152;
export const X87_INSTRUCTION_POINTER_OFFSET = 160;
export const X87_DATA_POINTER_OFFSET = 168;
export const X87_STATE_SIZE = 192;

/** The status word's fields, above the six exception flags. */
export const Status = {
  stackFault: 1 << 6,
  errorSummary: 1 << 7,
  c0: 1 << 8,
  c1: 1 << 9,
  c2: 1 << 10,
  top: 7 << 11,
  c3: 1 << 14,
  busy: 1 << 15,
} as const;

export const STACK_DEPTH = 8;
export const EXTENDED_BYTES = 10;

export const TOP_SHIFT = 11;
const PENDING = Status.errorSummary | Status.busy;
const CONTROL_WRITABLE = 0x1f3f;
const CONTROL_ALWAYS_SET = 0x40;
const CONTROL_INITIAL = 0x37f;
/** By the control word's precision field. The reserved value acts as extended. */
const PRECISIONS = [24, 64, 53, 64];
const OPCODE_MASK = 0x7ff;
const EXPONENT_MASK = 0x7fff;

const Tag = { valid: 0, zero: 1, special: 2, empty: 3 } as const;
const Fxsave = { control: 0, status: 2, tags: 4, opcode: 6, instruction: 8, data: 16, stack: 32 } as const;

export function readExtended(view: DataView, offset: number): bigint {
  return (
    (BigInt(view.getUint16(offset + X87_EXPONENT_OFFSET, true)) << 64n) | view.getBigUint64(offset, true)
  );
}

export function writeExtended(view: DataView, offset: number, bits: bigint): void {
  view.setBigUint64(offset, bits, true);
  view.setUint16(offset + X87_EXPONENT_OFFSET, Number(bits >> 64n), true);
}

/** Copies ten bytes, and clears the six that follow. */
function copyRegister(source: DataView, from: number, destination: DataView, to: number): void {
  destination.setInt32(to, source.getInt32(from, true), true);
  destination.setInt32(to + 4, source.getInt32(from + 4, true), true);
  destination.setInt32(to + X87_EXPONENT_OFFSET, source.getUint16(from + X87_EXPONENT_OFFSET, true), true);
  destination.setInt32(to + 12, 0);
}

/** The x87's registers, kept wholly in `view`. The last pointers' selectors are not kept, and read as zero. */
export class X87State {
  constructor(readonly view: DataView) {}

  /** Reset leaves every exception unmasked and every register a valid +0. */
  powerOn(): void {
    for (let offset = 0; offset < X87_STATE_SIZE; offset += 4) this.view.setUint32(offset, 0);
    this.control = 0;
    this.abridgedTags = 0xff;
  }

  /** FNINIT. */
  initialize(): void {
    this.control = CONTROL_INITIAL;
    this.status = this.abridgedTags = this.lastOpcode = 0;
    this.lastInstructionPointer = this.lastDataPointer = 0n;
  }

  get control(): number {
    return this.view.getUint16(X87_CONTROL_OFFSET, true);
  }

  set control(word: number) {
    this.view.setUint16(X87_CONTROL_OFFSET, (word & CONTROL_WRITABLE) | CONTROL_ALWAYS_SET, true);
    this.status &= ~PENDING;
  }

  get rounding(): number {
    return (this.control >> 10) & 3;
  }

  /** In significant bits. */
  get precision(): number {
    return PRECISIONS[(this.control >> 8) & 3];
  }

  get status(): number {
    return this.view.getUint16(X87_STATUS_OFFSET, true);
  }

  /** ES and B cannot be written: they say whether a flag is set that the control word unmasks. */
  set status(word: number) {
    const pending = word & ~this.control & ALL_FLAGS ? PENDING : 0;
    this.view.setUint16(X87_STATUS_OFFSET, (word & ~PENDING) | pending, true);
  }

  /** Whether the next waiting instruction raises #MF. */
  get exceptionPending(): boolean {
    return (this.status & Status.errorSummary) !== 0;
  }

  get top(): number {
    return (this.status & Status.top) >> TOP_SHIFT;
  }

  set top(index: number) {
    const word = (this.status & ~Status.top) | ((index << TOP_SHIFT) & Status.top);
    this.view.setUint16(X87_STATUS_OFFSET, word, true);
  }

  get abridgedTags(): number {
    return this.view.getUint8(X87_TAGS_OFFSET);
  }

  set abridgedTags(tags: number) {
    this.view.setUint8(X87_TAGS_OFFSET, tags);
  }

  /** Two bits for each physical register. Only emptiness is kept; the rest follows from the contents. */
  get tagWord(): number {
    let word = 0;
    for (let physical = 0; physical < STACK_DEPTH; physical++) word |= this.tag(physical) << (2 * physical);
    return word;
  }

  set tagWord(word: number) {
    let tags = 0;
    for (let physical = 0; physical < STACK_DEPTH; physical++) {
      if (((word >> (2 * physical)) & 3) !== Tag.empty) tags |= 1 << physical;
    }
    this.abridgedTags = tags;
  }

  get lastOpcode(): number {
    return this.view.getUint16(X87_OPCODE_OFFSET, true);
  }

  set lastOpcode(opcode: number) {
    this.view.setUint16(X87_OPCODE_OFFSET, opcode & OPCODE_MASK, true);
  }

  get lastInstructionPointer(): bigint {
    return this.view.getBigUint64(X87_INSTRUCTION_POINTER_OFFSET, true);
  }

  set lastInstructionPointer(offset: bigint) {
    this.view.setBigUint64(X87_INSTRUCTION_POINTER_OFFSET, offset, true);
  }

  get lastDataPointer(): bigint {
    return this.view.getBigUint64(X87_DATA_POINTER_OFFSET, true);
  }

  set lastDataPointer(offset: bigint) {
    this.view.setBigUint64(X87_DATA_POINTER_OFFSET, offset, true);
  }

  /** The number of the physical register that is ST(index). */
  physical(index: number): number {
    return (this.top + index) & (STACK_DEPTH - 1);
  }

  /** The 80 bits of ST(index), whether or not it is empty. */
  st(index: number): bigint {
    return readExtended(this.view, this.physical(index) * X87_REGISTER_STRIDE);
  }

  /** Leaves the tag alone. */
  setSt(index: number, bits: bigint): void {
    writeExtended(this.view, this.physical(index) * X87_REGISTER_STRIDE, bits);
  }

  isEmpty(index: number): boolean {
    return (this.abridgedTags & (1 << this.physical(index))) === 0;
  }

  setEmpty(index: number, empty: boolean): void {
    const bit = 1 << this.physical(index);
    this.abridgedTags = empty ? this.abridgedTags & ~bit : this.abridgedTags | bit;
  }

  /** Fills bytes 0 to 23 and 32 to 159 of the image. `wide` is the REX.W form, with 64-bit pointers. */
  writeFxsave(image: DataView, wide: boolean): void {
    const pointerBits = wide ? 64 : 32;
    image.setUint16(Fxsave.control, this.control, true);
    image.setUint16(Fxsave.status, this.status, true);
    image.setUint16(Fxsave.tags, this.abridgedTags, true);
    image.setUint16(Fxsave.opcode, this.lastOpcode, true);
    image.setBigUint64(Fxsave.instruction, BigInt.asUintN(pointerBits, this.lastInstructionPointer), true);
    image.setBigUint64(Fxsave.data, BigInt.asUintN(pointerBits, this.lastDataPointer), true);
    for (let index = 0; index < STACK_DEPTH; index++) {
      copyRegister(
        this.view,
        this.physical(index) * X87_REGISTER_STRIDE,
        image,
        Fxsave.stack + index * X87_REGISTER_STRIDE,
      );
    }
  }

  readFxsave(image: DataView, wide: boolean): void {
    const pointerBits = wide ? 64 : 32;
    this.control = image.getUint16(Fxsave.control, true);
    this.status = image.getUint16(Fxsave.status, true);
    this.abridgedTags = image.getUint8(Fxsave.tags);
    this.lastOpcode = image.getUint16(Fxsave.opcode, true);
    this.lastInstructionPointer = BigInt.asUintN(pointerBits, image.getBigUint64(Fxsave.instruction, true));
    this.lastDataPointer = BigInt.asUintN(pointerBits, image.getBigUint64(Fxsave.data, true));
    for (let index = 0; index < STACK_DEPTH; index++) {
      copyRegister(
        image,
        Fxsave.stack + index * X87_REGISTER_STRIDE,
        this.view,
        this.physical(index) * X87_REGISTER_STRIDE,
      );
    }
  }

  private tag(physical: number): number {
    if ((this.abridgedTags & (1 << physical)) === 0) return Tag.empty;
    const offset = physical * X87_REGISTER_STRIDE;
    const significand = this.view.getBigInt64(offset, true);
    const exponent = this.view.getUint16(offset + X87_EXPONENT_OFFSET, true) & EXPONENT_MASK;
    if (exponent === 0) return significand === 0n ? Tag.zero : Tag.special;
    return exponent !== EXPONENT_MASK && significand < 0n ? Tag.valid : Tag.special;
  }
}
