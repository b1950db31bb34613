/** Hardware task switches, which exist outside long mode only. */
import { Access } from '../../memory/access.js';
import { Cr0, Flag } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Vector } from '../faults.js';
import { CS, DS, ES, FS, GS, SS } from '../layout.js';
import type { Segment } from '../registers.js';
import { writeCr3 } from './control-registers.js';
import { DebugStatus } from './debug-registers.js';
import {
  changeType,
  readDescriptor,
  RPL,
  selectorFault,
  tableAddress,
  TSS_BUSY,
  widthOf,
} from './descriptors.js';
import { DEFINED_FLAGS } from './flags.js';
import {
  codeSegment,
  dataSegment,
  enterCode,
  nullSegment,
  stackSegment,
  targetIn,
  virtual8086Segment,
} from './segments.js';
import { Stack } from './stack.js';
import { busyTask, localTable } from './system-segments.js';

/** Where the interrupted program will go on, and the error code for whoever handles the interruption. */
export interface Resumption {
  readonly rip: bigint;
  readonly flags: number;
  readonly errorCode?: number | undefined;
}

/** From `start` on a TSS holds IP, the flags, the general registers, the selectors and the LDT, in that order. */
const LAYOUTS = {
  2: { width: 2, start: 14, segments: 4, size: 44 },
  4: { width: 4, start: 32, segments: 6, size: 104 },
} as const;
const CR3_FIELD = 28;
const TRAP_FIELD = 100;
const REGISTER_COUNT = 8;
const SEGMENTS = [ES, CS, SS, DS, FS, GS];

function readTask(cpu: Cpu, task: Segment) {
  const { width, start, segments, size } = LAYOUTS[widthOf(task.attributes)];
  const view = cpu.mmu.readView(task.base, size);
  const field = (n: number): number =>
    width === 4 ? view.getUint32(start + 4 * n, true) : view.getUint16(start + 2 * n, true);
  const selector = (n: number): number => field(2 + REGISTER_COUNT + n) & 0xffff;
  // A 16-bit task leaves the upper halves of the registers all ones.
  const upperHalf = width === 2 ? 0xffff_0000 : 0;
  return {
    rip: BigInt(field(0)),
    flags: field(1) & DEFINED_FLAGS,
    general: Array.from({ length: REGISTER_COUNT }, (_, n) => BigInt(upperHalf + field(2 + n))),
    selectors: SEGMENTS.map((index) => (index < segments ? selector(index) : 0)),
    ldt: selector(segments),
    cr3: width === 4 ? view.getUint32(CR3_FIELD, true) : undefined,
    traps: width === 4 && (view.getUint8(TRAP_FIELD) & 1) !== 0,
  };
}

function saveTask(cpu: Cpu, rip: bigint, flags: number): void {
  const { width, start, segments } = LAYOUTS[widthOf(cpu.tr.attributes)];
  const selectors = SEGMENTS.slice(0, segments).map((index) => cpu.selector(index));
  const fields = [rip, flags, ...cpu.general.subarray(0, REGISTER_COUNT), ...selectors];
  cpu.mmu.writeDownwards(tableAddress(cpu, cpu.tr.base, start), width, fields.reverse());
}

function requireRoom(task: Segment): void {
  if (task.limit < LAYOUTS[widthOf(task.attributes)].size - 1)
    throw selectorFault(Vector.TS, task.selector, 'names a TSS that is too short');
}

/** An interrupt nests as a call does. */
export function switchTask(
  cpu: Cpu,
  task: Segment,
  kind: 'jump' | 'call' | 'return',
  from: Resumption,
): void {
  const old = cpu.tr;
  requireRoom(task);
  requireRoom(old);
  cpu.mmu.check(task.base, LAYOUTS[widthOf(task.attributes)].size, Access.READ);
  if (kind === 'call') cpu.mmu.check(task.base, 2, Access.WRITE);

  saveTask(cpu, from.rip, kind === 'return' ? from.flags & ~Flag.NT : from.flags);
  const state = readTask(cpu, task);
  if (kind === 'call') cpu.mmu.writeDownwards(task.base, 2, [old.selector]);
  else changeType(cpu, old.selector, TSS_BUSY, false);
  if (kind !== 'return') changeType(cpu, task.selector, TSS_BUSY, true);

  // From here on a fault belongs to the new task.
  if (state.cr3 !== undefined && cpu.cr0 & Cr0.PG) writeCr3(cpu, BigInt(state.cr3));
  cpu.tr = { ...task, attributes: task.attributes | TSS_BUSY };
  cpu.cr0 |= Cr0.TS;
  cpu.debug.leaveTask();
  cpu.flags = state.flags | (kind === 'call' ? Flag.NT : 0);
  cpu.general.set(state.general);
  try {
    loadSegments(cpu, state.selectors, state.ldt, state.rip);
  } finally {
    cpu.modeChanged();
  }
  if (from.errorCode !== undefined) {
    const stack = Stack.current(cpu);
    stack.push(widthOf(task.attributes), [from.errorCode]);
    stack.commit();
  }
  targetIn(cpu, cpu.segment(CS), state.rip);
  if (state.traps) cpu.debug.trapAfterInstruction(DebugStatus.TASK_SWITCH);
}

/** Every selector is in place before the first descriptor is checked. */
function loadSegments(cpu: Cpu, selectors: readonly number[], ldt: number, rip: bigint): void {
  const isVirtual = (cpu.controlFlags & Flag.VM) !== 0;
  const privilege = isVirtual ? 3 : selectors[CS] & RPL;
  const unchecked = selectors.map(isVirtual ? virtual8086Segment : nullSegment);
  unchecked.forEach((segment, index) => cpu.setSegment(index, segment));
  enterCode(cpu, unchecked[CS], rip, privilege);
  cpu.ldtr = nullSegment(ldt);
  cpu.ldtr = localTable(cpu, ldt, Vector.TS, Vector.TS);
  if (isVirtual) return;
  cpu.setSegment(SS, stackSegment(cpu, selectors[SS], privilege, false, Vector.TS));
  for (const index of [DS, ES, FS, GS]) cpu.setSegment(index, dataSegment(cpu, selectors[index], Vector.TS));
  cpu.setSegment(CS, codeSegment(cpu, readDescriptor(cpu, selectors[CS], Vector.TS), privilege, Vector.TS));
}

/** IRET with NT set. */
export function returnFromTask(cpu: Cpu, next: bigint): void {
  const link = cpu.mmu.readView(cpu.tr.base, 2).getUint16(0, true);
  switchTask(cpu, busyTask(cpu, link), 'return', { rip: next, flags: cpu.flags });
}
