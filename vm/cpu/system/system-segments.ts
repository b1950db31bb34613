/** LLDT and LTR, and the instructions that ask about a descriptor without faulting. */
import { isCanonical } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Vector } from '../faults.js';
import type { Segment } from '../registers.js';
import {
  changeType,
  type Descriptor,
  IN_LDT,
  isInTable,
  isNull,
  isReadable,
  isVisible,
  isWritable,
  readDescriptor,
  readUpperHalf,
  requirePresent,
  selectorFault,
  SystemType,
  TSS_BUSY,
  typeOf,
} from './descriptors.js';
import { nullSegment } from './segments.js';

const { TSS_16, LDT, BUSY_TSS_16, CALL_GATE_16, TASK_GATE, TSS, BUSY_TSS, CALL_GATE } = SystemType;
const FIRST_CODE_OR_DATA_TYPE = 16;
const ACCESS_RIGHTS = 0x00ff_ff00;

/** A present descriptor of the GDT that has one of `types`. */
function systemSegment(
  cpu: Cpu,
  selector: number,
  types: readonly number[],
  what: string,
  vector: number,
  absent: number = Vector.NP,
): Segment {
  if (selector & IN_LDT) throw selectorFault(vector, selector, `must name ${what} in the GDT, not the LDT`);
  const descriptor = readDescriptor(cpu, selector, vector);
  const { limit, attributes } = descriptor;
  if (!types.includes(typeOf(attributes))) throw selectorFault(vector, selector, `does not name ${what}`);
  requirePresent(descriptor, absent);
  const base = descriptor.base | readUpperHalf(cpu, selector);
  if (!isCanonical(base)) throw selectorFault(vector, selector, `names ${what} whose base is not canonical`);
  return { selector, base, limit, attributes };
}

export function localTable(cpu: Cpu, selector: number, vector: number, absent: number): Segment {
  if (isNull(selector)) return nullSegment(selector);
  return systemSegment(cpu, selector, [LDT], 'an LDT', vector, absent);
}

export const availableTask = (cpu: Cpu, selector: number): Segment =>
  systemSegment(cpu, selector, cpu.longMode ? [TSS] : [TSS, TSS_16], 'an available TSS', Vector.GP);

export const busyTask = (cpu: Cpu, selector: number): Segment =>
  systemSegment(cpu, selector, [BUSY_TSS, BUSY_TSS_16], 'a busy TSS', Vector.TS);

export function loadLocalTable(cpu: Cpu, selector: number): void {
  cpu.ldtr = localTable(cpu, selector, Vector.GP, Vector.NP);
}

export function loadTaskRegister(cpu: Cpu, selector: number): void {
  const task = availableTask(cpu, selector);
  changeType(cpu, selector, TSS_BUSY, true);
  cpu.tr = { ...task, attributes: task.attributes | TSS_BUSY };
}

/** The descriptor, if the program may see it and it is code, data or one of `systemTypes`. */
function probe(cpu: Cpu, selector: number, systemTypes: readonly number[] = []): Descriptor | undefined {
  if (isNull(selector) || !isInTable(cpu, selector)) return undefined;
  const descriptor = readDescriptor(cpu, selector);
  const type = typeOf(descriptor.attributes);
  const known = type >= FIRST_CODE_OR_DATA_TYPE || systemTypes.includes(type);
  return known && isVisible(cpu, descriptor) ? descriptor : undefined;
}

const typesWithLimit = (cpu: Cpu): number[] =>
  cpu.longMode ? [LDT, TSS, BUSY_TSS] : [LDT, TSS, BUSY_TSS, TSS_16, BUSY_TSS_16];

/** LAR. */
export function accessRightsOf(cpu: Cpu, selector: number): number | undefined {
  const gates = cpu.longMode ? [CALL_GATE] : [CALL_GATE, CALL_GATE_16, TASK_GATE];
  const descriptor = probe(cpu, selector, [...typesWithLimit(cpu), ...gates]);
  return descriptor && descriptor.high & ACCESS_RIGHTS;
}

/** LSL. */
export const limitOf = (cpu: Cpu, selector: number): number | undefined =>
  probe(cpu, selector, typesWithLimit(cpu))?.limit;

/** VERR. */
export const mayRead = (cpu: Cpu, selector: number): boolean =>
  isReadable(probe(cpu, selector)?.attributes ?? 0);

/** VERW. */
export const mayWrite = (cpu: Cpu, selector: number): boolean =>
  isWritable(probe(cpu, selector)?.attributes ?? 0);
