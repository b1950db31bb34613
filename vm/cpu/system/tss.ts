/** What the current task's TSS says about stacks, ports and the interrupts of virtual-8086 mode. */
import { hex } from '../../hex.js';
import { Attribute } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { RPL, tableAddress, widthOf } from './descriptors.js';
import { nullSegment, stackSegment } from './segments.js';
import { Stack } from './stack.js';

const LONG_MODE_STACKS = 4;
const INTERRUPT_STACKS = 28;
const IO_MAP_POINTER = 102;
const REDIRECTION_MAP_SIZE = 32;

function readField(cpu: Cpu, offset: number, size: number): DataView | undefined {
  const { base, limit, attributes } = cpu.tr;
  if (offset < 0 || offset + size - 1 > limit || !(attributes & Attribute.PRESENT)) return undefined;
  return cpu.mmu.readView(tableAddress(cpu, base, offset), size);
}

function readStackField(cpu: Cpu, offset: number, size: number): DataView {
  const field = readField(cpu, offset, size);
  if (field) return field;
  const cause = `the TSS is too short to hold the stack pointer at its offset ${hex(offset)}`;
  throw new Fault(Vector.TS, cause, cpu.tr.selector & ~RPL);
}

/** An entry, from 1 to 7, of long mode's interrupt stack table. */
export const interruptStackPointer = (cpu: Cpu, entry: number): bigint =>
  readStackField(cpu, INTERRUPT_STACKS + 8 * entry, 8).getBigUint64(0, true);

export const longModeStackPointer = (cpu: Cpu, privilege: number): bigint =>
  readStackField(cpu, LONG_MODE_STACKS + 8 * privilege, 8).getBigUint64(0, true);

/** The stack for a transfer to a more privileged ring. */
export function innerStack(cpu: Cpu, privilege: number): Stack {
  if (cpu.longMode)
    return new Stack(cpu, nullSegment(privilege), longModeStackPointer(cpu, privilege), privilege, true);
  const width = widthOf(cpu.tr.attributes);
  const field = readStackField(cpu, width * (1 + 2 * privilege), width + 2);
  const pointer = BigInt(width === 4 ? field.getUint32(0, true) : field.getUint16(0, true));
  const selector = field.getUint16(width, true);
  const segment = stackSegment(cpu, selector, privilege, false, Vector.TS);
  return new Stack(cpu, segment, pointer, privilege, false, selector & ~RPL);
}

/** The bits from `bit` on, counted from the start of the I/O map. */
function readMap(cpu: Cpu, bit: number, size: 1 | 2): number | undefined {
  if (widthOf(cpu.tr.attributes) === 2) return undefined;
  const map = readField(cpu, IO_MAP_POINTER, 2)?.getUint16(0, true);
  const field = map === undefined ? undefined : readField(cpu, map + (bit >> 3), size);
  return field && field.getUint16(0, true) >> (bit & 7);
}

export function allowsPorts(cpu: Cpu, port: number, count: number): boolean {
  const bits = readMap(cpu, port, 2);
  return bits !== undefined && (bits & ((1 << count) - 1)) === 0;
}

/** Under CR4.VME: whether INT n goes to the virtual-8086 program's own handler. */
export function redirectsInterrupt(cpu: Cpu, vector: number): boolean {
  const bits = readMap(cpu, vector - 8 * REDIRECTION_MAP_SIZE, 1);
  if (bits === undefined) throw new Fault(Vector.GP, 'the TSS has no interrupt redirection map');
  return (bits & 1) === 0;
}
