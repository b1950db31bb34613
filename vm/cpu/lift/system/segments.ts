/** Instructions on segment registers and descriptor tables. */
import { hex } from '../../../hex.js';
import { Access } from '../../../memory/access.js';
import { isCanonical } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import type { Operand } from '../../decode/instruction.js';
import { Fault, Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import type { Value } from '../../ir/value.js';
import { DS, ES, FS, GS, KERNEL_GS_BASE, segmentSlot, SS } from '../../layout.js';
import { RPL } from '../../system/descriptors.js';
import { loadSegment } from '../../system/segments.js';
import {
  accessRightsOf,
  limitOf,
  loadLocalTable,
  loadTaskRegister,
  mayRead,
  mayWrite,
} from '../../system/system-segments.js';
import { asMemory, indexOf, type Lift, type Lifter, type Lifts } from '../lifter.js';
import { needingDescriptors, privileged } from './guards.js';

const load: ScalarHelper = (cpu, index, selector) => loadSegment(cpu, Number(index), Number(selector));

function loadWithShadow(cpu: Cpu, index: bigint, selector: bigint): void {
  load(cpu, index, selector);
  if (Number(index) === SS) cpu.castStackShadow();
}

const selectorOf = (b: Lifter, operand: Operand): Value => b.zeroExtend(b.lowBytes(operand), 2);

/** For the forms that have a segment register as an operand. */
export const segmentRegisterLifts: Lifts = {
  mov(b, destination, source) {
    if (destination.kind !== 'register' || destination.file !== 'segment')
      b.assign(destination, b.value(source));
    else b.callIf(1, loadWithShadow, destination.index, selectorOf(b, source));
  },
  push: (b, source) => b.push(b.value(source), b.sizeBySuffix('Push')),
  pop: (b, destination) =>
    b.callIf(1, loadWithShadow, indexOf(destination), b.zeroExtend(b.pop(b.sizeBySuffix('Pop')), 2)),
};

/** In memory the offset comes first, and then the selector. */
export function farPointer(b: Lifter, operand: Operand): { selector: Value; offset: Value; size: number } {
  if (operand.kind === 'far')
    return { selector: b.constant(operand.selector), offset: b.constant(operand.offset), size: operand.size };
  const size = operand.size - 2;
  const host = b.locate(asMemory(operand), Access.READ);
  return { selector: b.load(2, host, size), offset: b.load(size, host), size };
}

const loadFarPointer =
  (segment: number): Lift =>
  (b, destination, source) => {
    const { selector, offset } = farPointer(b, source);
    b.callIf(1, load, segment, selector);
    b.assign(destination, offset);
  };

function loadTable(table: 'gdtr' | 'idtr'): Lift {
  const write: ScalarHelper = (cpu, base, limit) => {
    if (!isCanonical(base)) throw new Fault(Vector.GP, `the table's base ${hex(base)} is not canonical`);
    cpu[table] = { base, limit: Number(limit) };
  };
  return privileged((b, source) => {
    const host = b.locate(asMemory(source), Access.READ);
    const base = b.load(source.size - 2, host, 2);
    b.callIf(1, write, b.instruction.form.endsWith('_16') ? b.and(base, 0xff_ffff) : base, b.load(2, host));
  });
}

function storeTable(table: 'gdtr' | 'idtr'): Lift {
  const limit: ScalarHelper = (cpu) => BigInt(cpu[table].limit);
  const base: ScalarHelper = (cpu) => cpu[table].base;
  return (b, destination) => {
    const memory = asMemory(destination);
    // It is the base that has to be aligned, so the usual check does not apply.
    const address = b.linear(memory.segment, b.offsetOf(memory), memory.size, Access.WRITE);
    const host = b.host(memory.segment, address, memory.size, Access.WRITE);
    b.store(2, host, b.call(limit));
    b.store(memory.size - 2, host, b.call(base), 2);
  };
}

function loadSystemSegment(write: (cpu: Cpu, selector: number) => void): Lift {
  const helper: ScalarHelper = (cpu, selector) => write(cpu, Number(selector));
  return needingDescriptors(privileged((b, source) => b.callIf(1, helper, selectorOf(b, source))));
}

function storeSystemSegment(register: 'ldtr' | 'tr'): Lift {
  const helper: ScalarHelper = (cpu) => BigInt(cpu[register].selector);
  return needingDescriptors((b, destination) => b.assign(destination, b.call(helper)));
}

const NO_ANSWER = 1n << 32n;

/** LAR and LSL, which leave the destination alone when they have no answer. */
function askDescriptor(ask: (cpu: Cpu, selector: number) => number | undefined): Lift {
  const helper: ScalarHelper = (cpu, selector) => BigInt(ask(cpu, Number(selector)) ?? NO_ANSWER);
  return needingDescriptors((b, destination, source) => {
    const index = indexOf(destination);
    const old = b.register(index);
    const answer = b.call(helper, selectorOf(b, source));
    const known = b.notEqual(answer, NO_ANSWER);
    b.assign(destination, answer);
    b.setRegister(index, 8, b.select(known, b.register(index), old));
    b.flags.change({ ZF: known });
  });
}

function verify(allows: (cpu: Cpu, selector: number) => boolean): Lift {
  const helper: ScalarHelper = (cpu, selector) => BigInt(allows(cpu, Number(selector)));
  return needingDescriptors((b, source) =>
    b.flags.change({ ZF: b.nonZero(b.call(helper, selectorOf(b, source))) }),
  );
}

const arpl: Lift = (b, destination, source) => {
  const place = b.modify({ ...destination, size: 2 });
  const least = b.and(b.lowBytes(source), RPL);
  const raised = b.below(b.and(place.value, RPL), least);
  place.write(b.select(raised, b.or(b.and(place.value, ~RPL), least), place.value));
  b.flags.change({ ZF: raised });
};

function swapgs(b: Lifter): void {
  const base = b.get(segmentSlot(GS, 'base'));
  b.set(segmentSlot(GS, 'base'), b.get(KERNEL_GS_BASE));
  b.set(KERNEL_GS_BASE, base);
}

export const segmentLifts: Lifts = {
  lds: loadFarPointer(DS),
  les: loadFarPointer(ES),
  lfs: loadFarPointer(FS),
  lgs: loadFarPointer(GS),
  lss: loadFarPointer(SS),
  lgdt: loadTable('gdtr'),
  lidt: loadTable('idtr'),
  sgdt: storeTable('gdtr'),
  sidt: storeTable('idtr'),
  lldt: loadSystemSegment(loadLocalTable),
  ltr: loadSystemSegment(loadTaskRegister),
  sldt: storeSystemSegment('ldtr'),
  str: storeSystemSegment('tr'),
  lar: askDescriptor(accessRightsOf),
  lsl: askDescriptor(limitOf),
  verr: verify(mayRead),
  verw: verify(mayWrite),
  arpl: needingDescriptors(arpl),
  swapgs: privileged(swapgs),
};
