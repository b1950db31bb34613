import { Access } from '../../../memory/access.js';
import { Cr0 } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import type { Conversion, MemoryOperand, Operand } from '../../decode/instruction.js';
import { SWIZZLES } from '../../decode/knc-form.js';
import { Fault, Vector } from '../../faults.js';
import { integerRange } from '../../float/index.js';
import type { Builder } from '../../ir/builder.js';
import type { Scalar, Value } from '../../ir/value.js';
import { CR0, MASKS, VECTOR_SIZE, VECTORS } from '../../layout.js';
import { indexOf, type Lift, type Lifter } from '../lifter.js';
import { HALF_TO_SINGLE, SINGLE_TO_HALF, toFixedPoint } from './number-formats.js';
import { evaluate, type FloatOperation } from './float-operation.js';
import { byQuarter, Lanes, type LaneWidth, QUARTER_SIZE, Selection, type Zmm } from './lanes.js';

/** What a lane holds. It decides how swizzles, masks and memory conversions apply. */
export interface Element {
  readonly width: LaneWidth;
  readonly isFloat: boolean;
}

export const F32: Element = { width: 4, isFloat: true };
export const F64: Element = { width: 8, isFloat: true };
export const I32: Element = { width: 4, isFloat: false };
export const I64: Element = { width: 8, isFloat: false };

const STORED_SIZES: Record<Conversion, number> = { float16: 2, uint8: 1, sint8: 1, uint16: 2, sint16: 2 };

const isUnavailable = (b: Builder): Value => b.nonZero(b.and(b.get(CR0), Cr0.EM | Cr0.TS));

function refuse(cpu: Cpu): never {
  if (cpu.cr0 & Cr0.EM) throw new Fault(Vector.UD, 'the vector unit is off, since CR0.EM is set');
  throw new Fault(Vector.NM, 'the vector unit is not available, since CR0.TS is set');
}

/** For every instruction that touches a vector or a mask register. */
export function requireVectorUnit(b: Lifter): void {
  b.callIf(b.invariant(isUnavailable), refuse);
}

export const getMask = (b: Lifter, index: number): Value => b.zeroExtend(b.get(MASKS + 8 * index), 2);
export const setMask = (b: Lifter, index: number, bits: Scalar): void =>
  b.set(MASKS + 8 * index, b.zeroExtend(bits, 2));

export const vectorOffset = (register: Operand): number => VECTORS + indexOf(register) * VECTOR_SIZE;

/** An MVEX instruction's view of its operands, with its swizzle, broadcast, conversion and write mask. */
export class VectorUnit {
  readonly lanes: Lanes;
  /** The number of the write mask's register, or 0. */
  readonly maskIndex: number;
  readonly enabled: Selection;
  /** The size of an element in memory. */
  readonly storedSize: number;
  private readonly conversion: Conversion | undefined;

  constructor(
    readonly b: Lifter,
    readonly element: Element,
  ) {
    requireVectorUnit(b);
    this.lanes = new Lanes(b, element.width);
    this.maskIndex = b.instruction.vector?.mask ?? 0;
    this.conversion = b.instruction.vector?.conversion;
    this.storedSize = this.conversion ? STORED_SIZES[this.conversion] : element.width;
    const all = 2 ** (VECTOR_SIZE / element.width) - 1;
    const bits = b.and(this.maskIndex ? getMask(b, this.maskIndex) : all, all);
    this.enabled = new Selection(this.lanes, bits, this.maskIndex ? this.lanes.expand(bits) : undefined);
  }

  register(operand: Operand): Zmm {
    const { b } = this;
    return byQuarter((quarter) =>
      b.load(QUARTER_SIZE, b.thread, vectorOffset(operand) + quarter * QUARTER_SIZE),
    );
  }

  /** The r/m operand, swizzled, or broadcast and converted. */
  source(operand: Operand, { width, isFloat } = this.element): Zmm {
    if (operand.kind !== 'memory') return this.swizzle(this.register(operand), width);
    const host = this.locate(operand, Access.READ);
    return this.widen(this.loadStored(host, operand.size, width), this.enabled, isFloat);
  }

  /** Changes the selected lanes of a register. */
  write(operand: Operand, vector: Zmm, selection = this.enabled): void {
    this.overwrite(
      operand,
      selection.merge(vector, () => this.register(operand)),
    );
  }

  overwrite(operand: Operand, vector: Zmm): void {
    const { b } = this;
    vector.forEach((quarter, i) =>
      b.store(QUARTER_SIZE, b.thread, quarter, vectorOffset(operand) + i * QUARTER_SIZE),
    );
  }

  /** Sets a mask register to the sign bits of the enabled lanes. */
  writeSigns(mask: number, vector: Zmm): void {
    const signs = this.lanes.signs(vector);
    setMask(this.b, mask, this.maskIndex ? this.b.and(signs, this.enabled.bits) : signs);
  }

  evaluate(operation: FloatOperation, ...operands: Zmm[]): Zmm {
    return evaluate(this.b, this.enabled, operation, ...operands);
  }

  linear(operand: MemoryOperand, extra: Scalar = 0): Value {
    return this.b.linear(operand.segment, this.b.offsetOf(operand, extra), operand.size, Access.READ);
  }

  /** The host address of an operand that has to be aligned to its size. */
  locate(operand: MemoryOperand, access: number): Value {
    const address = this.linear(operand);
    this.b.requireAlignment(address, operand.size);
    return this.b.host(operand.segment, address, operand.size, access);
  }

  /** Reads elements as they are stored, each zero-extended to a lane, and repeats them to fill the vector. */
  loadStored(host: Value, size: number, width = this.element.width): Zmm {
    const { b } = this;
    const stored = this.conversion ? this.storedSize : width;
    if (size === stored) {
      const everywhere = this.conversion
        ? this.lanes.splat(b.load(size, host))
        : b.loadAs(width === 4 ? 'v128.load32_splat' : 'v128.load64_splat', host);
      return byQuarter(() => everywhere);
    }
    const step = (QUARTER_SIZE / width) * stored;
    const quarters = Array.from({ length: size / step }, (_, i) => {
      if (stored === width) return b.load(QUARTER_SIZE, host, i * step);
      if (stored === 2) return b.loadAs('v128.load16x4_u', host, i * step);
      const bytes = b.loadAs('v128.load32_zero', host, i * step);
      return b.op('i32x4.extend_low_i16x8_u', b.op('i16x8.extend_low_i8x16_u', bytes));
    });
    return byQuarter((quarter) => quarters[quarter % quarters.length]);
  }

  /** The up-conversion of zero-extended elements. It may raise flags, so nothing may fault after it. */
  widen(stored: Zmm, selection: Selection, toFloat = this.element.isFloat): Zmm {
    const { b, conversion, lanes: v } = this;
    if (!conversion) return stored;
    if (conversion === 'float16') return evaluate(b, selection, HALF_TO_SINGLE, stored);
    const unused = 32 - 8 * this.storedSize;
    return stored.map((bits) => {
      const integer = isSigned(conversion) ? v.int('shr_s', v.int('shl', bits, unused), unused) : bits;
      return toFloat ? b.op('f32x4.convert_i32x4_s', integer) : integer;
    });
  }

  /** The down-conversion, into the low bytes of each lane. It may raise flags, so nothing may fault after it. */
  narrow(vector: Zmm, selection: Selection): Zmm {
    const { b, conversion, lanes: v } = this;
    if (!conversion) return vector;
    if (conversion === 'float16') return evaluate(b, selection, SINGLE_TO_HALF, vector);
    const range = integerRange(8 * this.storedSize, isSigned(conversion));
    if (this.element.isFloat) return evaluate(b, selection, toFixedPoint(4, range), vector);
    const [min, max] = [v.constant(range.min), v.constant(range.max)];
    return vector.map((x) =>
      isSigned(conversion)
        ? b.op('i32x4.max_s', b.op('i32x4.min_s', x, max), min)
        : b.op('i32x4.min_u', x, max),
    );
  }

  /** Rearranges each group of four lanes. */
  private swizzle(vector: Zmm, width: LaneWidth): Zmm {
    const { b } = this;
    const code = b.instruction.vector?.swizzle;
    if (!code) return vector;
    const order = Array.from(SWIZZLES[code], (letter) => 'abcd'.indexOf(letter)).reverse();
    if (width === 4) return vector.map((quarter) => b.shuffle(quarter, quarter, 4, order));
    return byQuarter((i) => b.shuffle(vector[i & 2], vector[i | 1], 8, order.slice(2 * (i & 1))));
  }
}

const isSigned = (conversion: Conversion): boolean => conversion.startsWith('sint');

export type VectorLift = (u: VectorUnit, ...operands: Operand[]) => void;

export const on =
  (element: Element, describe: VectorLift): Lift =>
  (b, ...operands) =>
    describe(new VectorUnit(b, element), ...operands);

const SUFFIXES = { ps: F32, pd: F64, d: I32, q: I64 };

/** The variants of an instruction, whose mnemonics differ in the suffix that names the element. */
export function family(
  stem: string,
  suffixes: readonly (keyof typeof SUFFIXES)[],
  describe: VectorLift,
): Record<string, Lift> {
  return Object.fromEntries(suffixes.map((suffix) => [stem + suffix, on(SUFFIXES[suffix], describe)]));
}

export const FLOATS = ['ps', 'pd'] as const;
export const INTEGERS = ['d', 'q'] as const;
