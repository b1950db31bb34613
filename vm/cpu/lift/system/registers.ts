/** Instructions on control, debug and model-specific registers, and those that ask about the processor. */
import { Cr0, Cr4 } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import { Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import type { Value } from '../../ir/value.js';
import { CR0, CR4, GENERAL, RAX, RBX, RCX, RDX } from '../../layout.js';
import {
  readCr8,
  writeCr0,
  writeCr3,
  writeCr4,
  writeCr8,
  writeMachineStatus,
} from '../../system/control-registers.js';
import { identify } from '../../system/cpuid.js';
import { readCounter, readMsr, readTsc, writeMsr } from '../../system/msrs.js';
import { indexOf, type Lift, type Lifter, type Lifts } from '../lifter.js';
import { privileged } from './guards.js';

const TASK_PRIORITY = 8;
const CONTROL_SLOTS: Partial<Record<number, number>> = { 0: CR0, 4: CR4 };
const CONTROL_READERS: Record<number, ScalarHelper> = {
  2: (cpu) => cpu.cr2,
  3: (cpu) => BigInt(cpu.cr3),
  8: readCr8,
};
const CONTROL_WRITERS: Record<number, ScalarHelper> = {
  0: writeCr0,
  2: (cpu, value) => void (cpu.cr2 = value),
  3: writeCr3,
  4: writeCr4,
  8: writeCr8,
};

export const moveFromControl = privileged((b, destination, source) => {
  const index = indexOf(source);
  if (index === TASK_PRIORITY) b.synchronize();
  const slot = CONTROL_SLOTS[index];
  b.assign(destination, slot === undefined ? b.call(CONTROL_READERS[index]) : b.get(slot));
});

export const moveToControl = privileged((b, destination, source) => {
  const index = indexOf(destination);
  if (index === TASK_PRIORITY) b.synchronize();
  b.callIf(1, CONTROL_WRITERS[index], b.value(source));
});

const readDebug: ScalarHelper = (cpu, index) => cpu.debug.read(Number(index));
const writeDebug: ScalarHelper = (cpu, index, value) => cpu.debug.write(Number(index), value);

export const moveFromDebug: Lift = (b, destination, source) =>
  b.assign(destination, b.call(readDebug, indexOf(source)));
export const moveToDebug: Lift = (b, destination, source) =>
  b.callIf(1, writeDebug, indexOf(destination), b.value(source));

const lowHalf = (cpu: Cpu, register: number): number => cpu.slot(GENERAL + 8 * register);

function cpuid(cpu: Cpu): void {
  const values = identify(cpu, lowHalf(cpu, RAX), lowHalf(cpu, RCX));
  [RAX, RBX, RCX, RDX].forEach((register, i) => (cpu.general[register] = BigInt(values[i] >>> 0)));
}

const rdmsr: ScalarHelper = (cpu) => readMsr(cpu, lowHalf(cpu, RCX));
const wrmsr: ScalarHelper = (cpu, value) => writeMsr(cpu, lowHalf(cpu, RCX), value);
const rdpmc: ScalarHelper = (cpu) => readCounter(cpu, lowHalf(cpu, RCX));

function setEdxEax(b: Lifter, value: Value): void {
  b.setRegister(RAX, 4, value);
  b.setRegister(RDX, 4, b.shr(value, 32));
}

export const registerLifts: Lifts = {
  clts: privileged((b) => b.set(CR0, b.and(b.get(CR0), ~Cr0.TS))),
  lmsw: privileged((b, source) => b.callIf(1, writeMachineStatus, b.zeroExtend(b.lowBytes(source), 2))),
  smsw: (b, destination) => b.assign(destination, b.get(CR0)),
  cpuid: (b) => b.callIf(1, cpuid),
  rdmsr: privileged((b) => {
    b.synchronize();
    setEdxEax(b, b.call(rdmsr));
  }),
  wrmsr: privileged((b) => {
    b.synchronize();
    b.callIf(1, wrmsr, b.or(b.shl(b.register(RDX), 32), b.register(RAX, 4)));
  }),
  rdtsc(b) {
    if (b.mode.privilege !== 0)
      b.faultIf(b.and(b.get(CR4), Cr4.TSD), Vector.GP, 'CR4.TSD keeps RDTSC to ring 0');
    b.synchronize();
    setEdxEax(b, b.call(readTsc));
  },
  rdpmc(b) {
    if (b.mode.privilege !== 0)
      b.faultIf(b.isZero(b.and(b.get(CR4), Cr4.PCE)), Vector.GP, 'RDPMC outside ring 0 needs CR4.PCE');
    setEdxEax(b, b.call(rdpmc));
  },
};
