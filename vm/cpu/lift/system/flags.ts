/** CLI, STI, PUSHF and POPF. They stay in compiled code unless they let an event in. */
import { ARITHMETIC_FLAGS, Cr4, Flag } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import { Vector } from '../../faults.js';
import type { Scalar, Value } from '../../ir/value.js';
import { CONTROL_FLAGS, CR4, INTERRUPT_WAITING, SHADOW_BUDGET } from '../../layout.js';
import { UNPRIVILEGED_FLAGS, VIF_SHIFT } from '../../system/flags.js';
import type { Lifter, Lifts } from '../lifter.js';
import { lacksIoPrivilege, nameOf } from './guards.js';

const VIRTUAL_INTERRUPT_PENDING = 'a virtual interrupt is pending';

const endSlice = (cpu: Cpu): void => cpu.endSlice();

function setControlFlags(cpu: Cpu, flags: bigint): void {
  cpu.controlFlags = Number(flags);
  cpu.modeChanged();
  cpu.endSlice();
}

/** Whether the instruction works on VIF in place of IF. Faults if it may use neither. */
function usesVirtualFlag(b: Lifter, canBeVirtual = true): Value {
  const lacking = lacksIoPrivilege(b);
  if (b.mode.privilege === 0) return lacking;
  const extension = b.mode.privilege === 3 && canBeVirtual ? (b.mode.real ? Cr4.VME : Cr4.PVI) : 0;
  const refused = b.and(lacking, b.isZero(b.and(b.get(CR4), extension)));
  b.faultIf(refused, Vector.GP, `${nameOf(b)} in ring ${b.mode.privilege} is not allowed by IOPL`);
  return lacking;
}

/** Outside virtual-8086 mode PUSHF and POPF never fault over IOPL. */
const movesVirtualFlag = (b: Lifter, size: number): Scalar =>
  b.mode.real && b.mode.privilege === 3 ? usesVirtualFlag(b, size === 2) : 0;

function cli(b: Lifter): void {
  const flag = b.select(usesVirtualFlag(b), Flag.VIF, Flag.IF);
  b.set(CONTROL_FLAGS, b.and(b.get(CONTROL_FLAGS), b.not(flag)));
}

function sti(b: Lifter): void {
  const virtual = usesVirtualFlag(b);
  const old = b.get(CONTROL_FLAGS);
  b.faultIf(b.select(virtual, b.and(old, Flag.VIP), 0), Vector.GP, VIRTUAL_INTERRUPT_PENDING);
  b.callIf(b.get(INTERRUPT_WAITING), endSlice);
  b.set(SHADOW_BUDGET, b.select(b.or(virtual, b.and(old, Flag.IF)), 0, b.budget()));
  b.set(CONTROL_FLAGS, b.or(old, b.select(virtual, Flag.VIF, Flag.IF)));
}

function pushf(b: Lifter): void {
  const size = b.sizeBySuffix('Pushf');
  const virtual = movesVirtualFlag(b, size);
  const flags = b.or(b.and(b.get(CONTROL_FLAGS), ~(Flag.VM | Flag.RF)), b.flags.all());
  const disguised = b.or(b.and(flags, ~Flag.IF), b.or(b.shr(b.and(flags, Flag.VIF), VIF_SHIFT), Flag.IOPL));
  b.push(b.select(virtual, disguised, flags), size);
}

function popf(b: Lifter): void {
  const { privilege } = b.mode;
  const size = b.sizeBySuffix('Popf');
  const virtual = movesVirtualFlag(b, size);
  const image = b.pop(size);
  const old = b.get(CONTROL_FLAGS);
  const asVirtual = b.shl(b.and(image, Flag.IF), VIF_SHIFT);
  b.faultIf(b.select(virtual, b.and(image, Flag.TF), 0), Vector.GP, 'POPF under CR4.VME cannot set TF');
  const pending = b.and(b.shl(asVirtual, 1), old);
  b.faultIf(b.select(virtual, pending, 0), Vector.GP, VIRTUAL_INTERRUPT_PENDING);

  const always = (UNPRIVILEGED_FLAGS & ~ARITHMETIC_FLAGS) | (privilege === 0 ? Flag.IOPL : 0);
  const changing = b.zeroExtend(b.select(lacksIoPrivilege(b), always, always | Flag.IF), size);
  const kept = b.select(virtual, b.or(b.and(old, ~Flag.VIF), asVirtual), old);
  const flags = b.or(b.and(kept, b.not(changing)), b.and(image, changing));
  const noticed = b.or(
    b.and(flags, b.select(b.get(INTERRUPT_WAITING), Flag.TF | Flag.IF, Flag.TF)),
    b.and(b.xor(flags, old), privilege === 3 ? Flag.AC : 0),
  );
  b.callIf(noticed, setControlFlags, flags);
  b.set(CONTROL_FLAGS, flags);
  b.flags.setAll(image);
}

export const flagLifts: Lifts = {
  cli,
  sti,
  pushf,
  pushfd: pushf,
  pushfq: pushf,
  popf,
  popfd: popf,
  popfq: popf,
};
