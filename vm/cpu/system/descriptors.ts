/** Selectors, and the entries of the GDT and the LDT. */
import { hex } from '../../hex.js';
import { Attribute } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import type { Segment } from '../registers.js';

/** An entry read as a segment, with its two words for the gates, which are laid out otherwise. */
export interface Descriptor extends Segment {
  readonly low: number;
  readonly high: number;
}

/** The types of the descriptors that are neither code nor data. Long mode has only the 32-bit ones, widened. */
export const SystemType = {
  TSS_16: 1,
  LDT: 2,
  BUSY_TSS_16: 3,
  CALL_GATE_16: 4,
  TASK_GATE: 5,
  INTERRUPT_GATE_16: 6,
  TRAP_GATE_16: 7,
  TSS: 9,
  BUSY_TSS: 11,
  CALL_GATE: 12,
  INTERRUPT_GATE: 14,
  TRAP_GATE: 15,
} as const;

export const TSS_BUSY = 2;
export const RPL = 3;
export const IN_LDT = 4;
const WIDE_TYPE = 8;
const TYPE_MASK = 0x1f;
const DPL_SHIFT = 5;
const ACCESS_BYTE = 5n;

const USED = Attribute.PRESENT | Attribute.NOT_SYSTEM | Attribute.READ_WRITE | Attribute.ACCESSED;
export const dataAttributes = (privilege: number): number => USED | (privilege << DPL_SHIFT);
export const codeAttributes = (privilege: number): number => dataAttributes(privilege) | Attribute.CODE;

export const isNull = (selector: number): boolean => (selector & ~RPL) === 0;
export const dplOf = (attributes: number): number => (attributes & Attribute.DPL) >> DPL_SHIFT;
/** One of `SystemType`, or above 15 for code and data. */
export const typeOf = (attributes: number): number => attributes & TYPE_MASK;
/** The width in bytes of the fields of a TSS, or of what a gate pushes, outside long mode. */
export const widthOf = (attributes: number): 2 | 4 => (attributes & WIDE_TYPE ? 4 : 2);

const CODE = Attribute.NOT_SYSTEM | Attribute.CODE;
const has = (attributes: number, bits: number): boolean => (attributes & bits) === bits;
export const isCode = (attributes: number): boolean => has(attributes, CODE);
export const isConforming = (attributes: number): boolean => has(attributes, CODE | Attribute.CONFORMING);
export const isWritable = (attributes: number): boolean =>
  has(attributes, Attribute.NOT_SYSTEM | Attribute.READ_WRITE) && !isCode(attributes);
export const isReadable = (attributes: number): boolean =>
  has(attributes, isCode(attributes) ? Attribute.READ_WRITE : Attribute.NOT_SYSTEM);

/** Whether the current privilege, weakened by the selector's, may use a descriptor. */
export const isVisible = (cpu: Cpu, { selector, attributes }: Segment): boolean =>
  isConforming(attributes) || dplOf(attributes) >= Math.max(cpu.privilege, selector & RPL);

/** `complaint` goes on from "selector 0x28". */
export const selectorFault = (vector: number, selector: number, complaint: string): Fault =>
  new Fault(vector, `selector ${hex(selector)} ${complaint}`, selector & ~RPL);

export function requirePresent({ selector, attributes }: Segment, vector: number = Vector.NP): void {
  if (!(attributes & Attribute.PRESENT))
    throw selectorFault(vector, selector, 'names a descriptor that is not present');
}

/** A linear address in one of the processor's tables. */
export const tableAddress = (cpu: Cpu, base: bigint, offset: number): bigint =>
  cpu.longMode ? BigInt.asUintN(64, base + BigInt(offset)) : BigInt.asUintN(32, base + BigInt(offset));

function entryAddress(cpu: Cpu, selector: number): bigint {
  return tableAddress(cpu, (selector & IN_LDT ? cpu.ldtr : cpu.gdtr).base, selector & ~7);
}

/** Whether the selector's table holds `size` bytes for it. */
export function isInTable(cpu: Cpu, selector: number, size = 8): boolean {
  if (selector & IN_LDT && !(cpu.ldtr.attributes & Attribute.PRESENT)) return false;
  return (selector & ~7) + size - 1 <= (selector & IN_LDT ? cpu.ldtr : cpu.gdtr).limit;
}

function readEntry(cpu: Cpu, selector: number, size: number, vector: number): DataView {
  if (isNull(selector)) throw selectorFault(vector, selector, 'is null');
  if (!isInTable(cpu, selector, size))
    throw selectorFault(vector, selector, `is beyond the ${selector & IN_LDT ? 'LDT' : 'GDT'}'s limit`);
  return cpu.mmu.readView(entryAddress(cpu, selector), size);
}

export function parseDescriptor(selector: number, entry: DataView): Descriptor {
  const low = entry.getInt32(0, true);
  const high = entry.getInt32(4, true);
  const attributes = (high >>> 8) & 0xf0ff;
  const base = ((low >>> 16) | ((high & 0xff) << 16) | (high & 0xff00_0000)) >>> 0;
  const units = (low & 0xffff) | (high & 0xf_0000);
  const limit = attributes & Attribute.GRANULAR ? ((units << 12) | 0xfff) >>> 0 : units;
  return { selector, base: base ? BigInt(base) : 0n, limit, attributes, low, high };
}

/** Raises `vector` for a selector that is null or beyond its table. */
export function readDescriptor(cpu: Cpu, selector: number, vector: number = Vector.GP): Descriptor {
  return parseDescriptor(selector, readEntry(cpu, selector, 8, vector));
}

/** Long mode adds eight bytes to a system descriptor. Gives what they add to its base or offset. */
export function readUpperHalf(cpu: Cpu, selector: number): bigint {
  if (!cpu.longMode) return 0n;
  const entry = readEntry(cpu, selector, 16, Vector.GP);
  if (typeOf(entry.getUint8(13)) !== 0)
    throw selectorFault(Vector.GP, selector, 'names a 16-byte descriptor whose second half has a type');
  return BigInt(entry.getUint32(8, true)) << 32n;
}

export const gateSelector = (gate: Descriptor): number => gate.low >>> 16;

/** Its low 32 bits. */
export const gateOffset = ({ low, high, attributes }: Descriptor): bigint =>
  BigInt(((low & 0xffff) | (widthOf(attributes) === 4 ? high & 0xffff_0000 : 0)) >>> 0);

/** Sets or clears bits of the type in the table itself. */
export function changeType(cpu: Cpu, selector: number, bits: number, set: boolean): void {
  const address = entryAddress(cpu, selector) + ACCESS_BYTE;
  const old = cpu.mmu.readView(address, 1).getUint8(0);
  cpu.mmu.write(address, Uint8Array.of(set ? old | bits : old & ~bits));
}

/** The last step of checking code or data: what the segment register will hold. */
export function accessed(cpu: Cpu, descriptor: Segment, selector = descriptor.selector): Segment {
  const { base, limit, attributes } = descriptor;
  if (!(attributes & Attribute.ACCESSED)) changeType(cpu, selector, Attribute.ACCESSED, true);
  return { selector, base, limit, attributes: attributes | Attribute.ACCESSED };
}
