/** The way to a handler, in each mode. Short of a task switch, a fault on the way changes no register. */
import { hex } from '../../hex.js';
import { Access } from '../../memory/access.js';
import { Attribute, Cr0, Cr4, Flag } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { CS, DS, ES, FS, GS, RSP, SS } from '../layout.js';
import {
  type Descriptor,
  dplOf,
  gateOffset,
  gateSelector,
  parseDescriptor,
  RPL,
  selectorFault,
  SystemType,
  tableAddress,
  typeOf,
  widthOf,
} from './descriptors.js';
import { hasIoPrivilege, VIF_SHIFT } from './flags.js';
import { enterCode, gateTarget, nullSegment, paragraphSegment, targetIn } from './segments.js';
import { Stack } from './stack.js';
import { availableTask } from './system-segments.js';
import { type Resumption, switchTask } from './tasks.js';
import { innerStack, interruptStackPointer, longModeStackPointer, redirectsInterrupt } from './tss.js';

const { INTERRUPT_GATE, TRAP_GATE, INTERRUPT_GATE_16, TRAP_GATE_16, TASK_GATE } = SystemType;
const LEGACY_ONLY_GATES: readonly number[] = [INTERRUPT_GATE_16, TRAP_GATE_16, TASK_GATE];
const KEEPS_INTERRUPTS = 1;
const STACK_TABLE_ENTRY = 7;
const IN_IDT = 2;
const VIRTUAL_8086_SEGMENTS = [GS, FS, DS, ES];

const gateFault = (kind: number, vector: number, complaint: string): Fault =>
  new Fault(kind, `the IDT's entry for vector ${hex(vector)} ${complaint}`, 8 * vector + IN_IDT);

function readIdt(cpu: Cpu, vector: number, size: number): DataView {
  const { base, limit } = cpu.idtr;
  if (size * (vector + 1) - 1 > limit)
    throw gateFault(Vector.GP, vector, `is beyond its limit ${hex(limit)}`);
  return cpu.mmu.readView(tableAddress(cpu, base, size * vector), size);
}

/** `requested` is for INT n, INT3 and INTO, which need the gate's permission. */
export function enterHandler(cpu: Cpu, vector: number, from: Resumption, requested = false): void {
  if (!(cpu.cr0 & Cr0.PE))
    return enterRealHandler(cpu, readIdt(cpu, vector, 4), from, Flag.IF | Flag.TF | Flag.AC);
  const { longMode } = cpu;
  const entry = readIdt(cpu, vector, longMode ? 16 : 8);
  const gate = parseDescriptor(0, entry);
  const upperOffset = longMode ? entry.getUint32(8, true) : 0;
  const type = typeOf(gate.attributes);
  if (type !== INTERRUPT_GATE && type !== TRAP_GATE && (longMode || !LEGACY_ONLY_GATES.includes(type)))
    throw gateFault(Vector.GP, vector, gate.low | gate.high ? `is no gate: its type is ${type}` : 'is empty');
  if (requested && dplOf(gate.attributes) < cpu.privilege)
    throw gateFault(Vector.GP, vector, `may not be called from ring ${cpu.privilege}`);
  if (!(gate.attributes & Attribute.PRESENT)) throw gateFault(Vector.NP, vector, 'is not present');
  if (type === TASK_GATE) return switchTask(cpu, availableTask(cpu, gateSelector(gate)), 'call', from);
  throughGate(cpu, gate, gateOffset(gate) | (BigInt(upperOffset) << 32n), from);
}

function throughGate(cpu: Cpu, gate: Descriptor, offset: bigint, from: Resumption): void {
  const { longMode, controlFlags } = cpu;
  const code = gateTarget(cpu, gateSelector(gate));
  const privilege = code.selector & RPL;
  const inward = privilege !== cpu.privilege;
  const leavesVirtual = (controlFlags & Flag.VM) !== 0;
  if (leavesVirtual && privilege !== 0)
    throw selectorFault(Vector.GP, code.selector, 'must name code of ring 0 to leave virtual-8086 mode');
  const stack = longMode
    ? longModeStack(cpu, gate.high & STACK_TABLE_ENTRY, privilege)
    : inward
      ? innerStack(cpu, privilege)
      : Stack.current(cpu);
  const rip = targetIn(cpu, code, offset);

  const frame: (number | bigint)[] = [];
  if (leavesVirtual) frame.push(...VIRTUAL_8086_SEGMENTS.map((index) => cpu.selector(index)));
  if (longMode || inward) frame.push(cpu.selector(SS), cpu.general[RSP]);
  frame.push(from.flags, cpu.selector(CS), from.rip);
  if (from.errorCode !== undefined) frame.push(from.errorCode);
  stack.push(longMode ? 8 : widthOf(gate.attributes), frame);

  stack.commit();
  if (leavesVirtual) for (const index of VIRTUAL_8086_SEGMENTS) cpu.setSegment(index, nullSegment(0));
  const masked = gate.attributes & KEEPS_INTERRUPTS ? 0 : Flag.IF;
  cpu.controlFlags = controlFlags & ~(Flag.TF | Flag.NT | Flag.RF | Flag.VM | masked);
  enterCode(cpu, code, rip, privilege);
}

function longModeStack(cpu: Cpu, tableEntry: number, privilege: number): Stack {
  const inward = privilege !== cpu.privilege;
  const pointer = tableEntry
    ? interruptStackPointer(cpu, tableEntry)
    : inward
      ? longModeStackPointer(cpu, privilege)
      : cpu.general[RSP];
  return new Stack(cpu, inward ? nullSegment(privilege) : cpu.segment(SS), pointer & -16n, privilege, true);
}

function enterRealHandler(cpu: Cpu, entry: DataView, from: Resumption, cleared: number): void {
  const offset = BigInt(entry.getUint16(0, true));
  const code = paragraphSegment(cpu, CS, entry.getUint16(2, true));
  const stack = Stack.current(cpu);
  stack.push(2, [from.flags, cpu.selector(CS), from.rip]);
  stack.commit();
  cpu.controlFlags &= ~(cleared | Flag.RF);
  enterCode(cpu, code, offset, cpu.privilege);
}

/** INT3 and INTO. The handler is not single-stepped. */
export function requestTrap(cpu: Cpu, vector: number, next: bigint): void {
  enterHandler(cpu, vector, { rip: next, flags: cpu.flags }, true);
  cpu.debug.stepping = false;
}

/** INT n, which virtual-8086 mode restricts or redirects. */
export function requestInterrupt(cpu: Cpu, vector: number, next: bigint): void {
  if (!(cpu.controlFlags & Flag.VM)) return requestTrap(cpu, vector, next);
  const trusted = hasIoPrivilege(cpu);
  if (!(cpu.cr4 & Cr4.VME && redirectsInterrupt(cpu, vector))) {
    if (trusted) return requestTrap(cpu, vector, next);
    throw new Fault(Vector.GP, `INT ${hex(vector)} in virtual-8086 mode needs IOPL 3`);
  }
  const real = cpu.flags;
  const flags = trusted ? real : (real & ~Flag.IF) | ((real & Flag.VIF) >> VIF_SHIFT) | Flag.IOPL;
  const entry = cpu.mmu.readView(BigInt(4 * vector), 4, Access.USER);
  enterRealHandler(cpu, entry, { rip: next, flags }, Flag.TF | (trusted ? Flag.IF : Flag.VIF));
  cpu.debug.stepping = false;
}
