/** What it takes to load a segment register. The functions that give a `Segment` change no register. */
import { hex } from '../../hex.js';
import { Attribute, Flag, isCanonical } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { CS, SS } from '../layout.js';
import type { Segment } from '../registers.js';
import {
  accessed,
  dataAttributes,
  dplOf,
  isCode,
  isConforming,
  isNull,
  isReadable,
  isVisible,
  isWritable,
  readDescriptor,
  requirePresent,
  RPL,
  selectorFault,
} from './descriptors.js';

export const REAL_MODE_LIMIT = 0xffff;
const KEPT_IN_REAL_MODE = Attribute.BIG | Attribute.GRANULAR;

export const nullSegment = (selector: number): Segment => ({
  selector,
  base: 0n,
  limit: REAL_MODE_LIMIT,
  attributes: 0,
});

export const virtual8086Segment = (selector: number): Segment => ({
  selector,
  base: BigInt(selector << 4),
  limit: REAL_MODE_LIMIT,
  attributes: dataAttributes(3),
});

/** For real and virtual-8086 mode. Real mode keeps the limit, which is what makes "unreal mode" work. */
export function paragraphSegment(cpu: Cpu, index: number, selector: number): Segment {
  if (cpu.controlFlags & Flag.VM) return virtual8086Segment(selector);
  const { limit, attributes: old } = cpu.segment(index);
  const attributes = index === CS ? old : (old & KEPT_IN_REAL_MODE) | dataAttributes(0);
  return { selector, base: BigInt(selector << 4), limit, attributes };
}

export function dataSegment(cpu: Cpu, selector: number, vector: number = Vector.GP): Segment {
  if (isNull(selector)) return nullSegment(selector);
  const descriptor = readDescriptor(cpu, selector, vector);
  if (!isReadable(descriptor.attributes))
    throw selectorFault(vector, selector, 'names neither data nor readable code');
  if (!isVisible(cpu, descriptor)) throw selectorFault(vector, selector, 'names a more privileged segment');
  requirePresent(descriptor);
  return accessed(cpu, descriptor);
}

/** The stack of code that runs at `privilege`. Outside ring 3, 64-bit code needs none. */
export function stackSegment(
  cpu: Cpu,
  selector: number,
  privilege: number,
  for64BitCode: boolean,
  vector: number = Vector.GP,
): Segment {
  if (for64BitCode && privilege < 3 && selector === privilege) return nullSegment(selector);
  const descriptor = readDescriptor(cpu, selector, vector);
  if (!isWritable(descriptor.attributes))
    throw selectorFault(vector, selector, 'is meant for SS but does not name writable data');
  if ((selector & RPL) !== privilege || dplOf(descriptor.attributes) !== privilege)
    throw selectorFault(vector, selector, `is meant for SS but its RPL and DPL are not both ${privilege}`);
  requirePresent(descriptor, Vector.SS);
  return accessed(cpu, descriptor);
}

export const is64BitCode = (cpu: Cpu, code: Segment): boolean =>
  cpu.longMode && (code.attributes & Attribute.LONG) !== 0;

export function requireCode(cpu: Cpu, descriptor: Segment, vector: number = Vector.GP): void {
  const { selector, attributes } = descriptor;
  if (!isCode(attributes)) throw selectorFault(vector, selector, 'does not name a code segment');
  if (is64BitCode(cpu, descriptor) && attributes & Attribute.BIG)
    throw selectorFault(vector, selector, 'names code with both the L and the D bit set');
}

/** The code segment that `descriptor` gives when it is to run at `privilege`. */
export function codeSegment(
  cpu: Cpu,
  descriptor: Segment,
  privilege: number,
  vector: number = Vector.GP,
): Segment {
  const { selector, attributes } = descriptor;
  requireCode(cpu, descriptor, vector);
  const dpl = dplOf(attributes);
  if (isConforming(attributes) ? dpl > privilege : dpl !== privilege)
    throw selectorFault(vector, selector, `names code of ring ${dpl}, which cannot run in ring ${privilege}`);
  requirePresent(descriptor);
  return accessed(cpu, descriptor, (selector & ~RPL) | privilege);
}

/** The code segment that a call gate or an interrupt gate leads to. Its RPL is the new privilege. */
export function gateTarget(cpu: Cpu, selector: number): Segment {
  const descriptor = readDescriptor(cpu, selector);
  const { attributes } = descriptor;
  requireCode(cpu, descriptor);
  if (cpu.longMode && !is64BitCode(cpu, descriptor))
    throw selectorFault(Vector.GP, selector, 'is in a gate of long mode but does not name 64-bit code');
  const privilege = isConforming(attributes) ? cpu.privilege : Math.min(cpu.privilege, dplOf(attributes));
  return codeSegment(cpu, descriptor, privilege);
}

/** The instruction pointer for a far transfer to `offset`. */
export function targetIn(cpu: Cpu, code: Segment, offset: bigint): bigint {
  if (is64BitCode(cpu, code)) {
    if (isCanonical(offset)) return offset;
    throw new Fault(Vector.GP, `the target ${hex(offset)} is not canonical`);
  }
  const target = BigInt.asUintN(32, offset);
  if (target <= code.limit) return target;
  throw new Fault(Vector.GP, `the target ${hex(target)} is beyond its segment's limit ${hex(code.limit)}`);
}

/** The last step of every far transfer, once the flags and the other segments are in place. */
export function enterCode(cpu: Cpu, code: Segment, rip: bigint, privilege: number): void {
  if (privilege !== cpu.privilege) cpu.counters.aboutToChange();
  cpu.privilege = privilege;
  cpu.setSegment(CS, code);
  cpu.rip = rip;
  cpu.modeChanged();
}

/** MOV, POP, LDS and the like. */
export function loadSegment(cpu: Cpu, index: number, selector: number): void {
  if (!cpu.protectedMode) cpu.setSegment(index, paragraphSegment(cpu, index, selector));
  else if (index === SS) cpu.setSegment(SS, stackSegment(cpu, selector, cpu.privilege, cpu.in64BitMode));
  else cpu.setSegment(index, dataSegment(cpu, selector));
  cpu.modeChanged();
}
