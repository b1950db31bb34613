/** Far RET and IRET. */
import { Attribute, Cr4, Flag } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { CS, DS, ES, FS, GS, RSP, segmentSlot, SS } from '../layout.js';
import type { Segment } from '../registers.js';
import { dplOf, isConforming, readDescriptor, RPL, selectorFault } from './descriptors.js';
import { DEFINED_FLAGS, hasIoPrivilege, UNPRIVILEGED_FLAGS, VIF_SHIFT } from './flags.js';
import {
  codeSegment,
  enterCode,
  is64BitCode,
  paragraphSegment,
  stackSegment,
  targetIn,
  virtual8086Segment,
} from './segments.js';
import { selectorIn, Stack } from './stack.js';
import { returnFromTask } from './tasks.js';

const DATA_SEGMENTS = [ES, DS, FS, GS];

function returnSegment(cpu: Cpu, selector: number): Segment {
  if (!cpu.protectedMode) return paragraphSegment(cpu, CS, selector);
  const descriptor = readDescriptor(cpu, selector);
  if ((selector & RPL) < cpu.privilege)
    throw selectorFault(Vector.GP, selector, 'would return to a more privileged ring');
  return codeSegment(cpu, descriptor, selector & RPL);
}

const privilegeOf = (cpu: Cpu, code: Segment): number =>
  cpu.protectedMode ? code.selector & RPL : cpu.privilege;

function outerStack(cpu: Cpu, code: Segment, [pointer, selector]: readonly bigint[]): Stack {
  const privilege = code.selector & RPL;
  const flat = is64BitCode(cpu, code);
  return new Stack(cpu, stackSegment(cpu, selectorIn(selector), privilege, flat), pointer, privilege, flat);
}

/** An outer ring must not inherit segments that it could not have loaded. A null selector loses its RPL. */
function dropInnerSegments(cpu: Cpu, privilege: number): void {
  if (privilege === cpu.privilege) return;
  for (const index of DATA_SEGMENTS) {
    const attributes = cpu.slot(segmentSlot(index, 'attributes'));
    const dropped =
      attributes & Attribute.PRESENT
        ? dplOf(attributes) < privilege && !isConforming(attributes)
        : cpu.selector(index) !== 0;
    if (dropped) cpu.setSegment(index, { ...cpu.segment(index), selector: 0, attributes: 0 });
  }
}

/** `released` is the number of bytes of parameters. */
export function returnFar(cpu: Cpu, size: number, released: number): void {
  let stack = Stack.current(cpu);
  const [offset, selector] = stack.pop(size, 2);
  const code = returnSegment(cpu, selectorIn(selector));
  const privilege = privilegeOf(cpu, code);
  stack.release(released);
  if (privilege !== cpu.privilege) {
    stack = outerStack(cpu, code, stack.pop(size, 2));
    stack.release(released);
  }
  const rip = targetIn(cpu, code, offset);
  stack.commit();
  dropInnerSegments(cpu, privilege);
  enterCode(cpu, code, rip, privilege);
}

export function returnFromInterrupt(cpu: Cpu, size: number, next: bigint): void {
  cpu.nmiBlocked = false;
  if (cpu.nmiPending) cpu.endSlice();
  if (cpu.protectedMode && cpu.controlFlags & Flag.NT) {
    if (cpu.longMode) throw new Fault(Vector.GP, 'IRET with RFLAGS.NT set, in long mode, which has no tasks');
    return returnFromTask(cpu, next);
  }
  if (cpu.controlFlags & Flag.VM && !hasIoPrivilege(cpu) && !(cpu.cr4 & Cr4.VME && size === 2))
    throw new Fault(Vector.GP, 'IRET in virtual-8086 mode needs IOPL 3');

  let stack = Stack.current(cpu);
  const alwaysPopsStack = cpu.in64BitMode;
  const frame = stack.pop(size, alwaysPopsStack ? 5 : 3);
  const [offset, selector] = frame;
  const image = Number(frame[2] & 0xffff_ffffn);
  if (image & Flag.VM && cpu.protectedMode && !cpu.longMode && cpu.privilege === 0)
    return enterVirtual8086(cpu, stack, offset, selectorIn(selector), image);

  const flags = restoredFlags(cpu, image, size);
  const code = returnSegment(cpu, selectorIn(selector));
  const privilege = privilegeOf(cpu, code);
  if (alwaysPopsStack) stack = outerStack(cpu, code, frame.slice(3));
  else if (privilege !== cpu.privilege) stack = outerStack(cpu, code, stack.pop(size, 2));
  const rip = targetIn(cpu, code, offset);
  stack.commit();
  dropInnerSegments(cpu, privilege);
  cpu.flags = flags;
  enterCode(cpu, code, rip, privilege);
}

function restoredFlags(cpu: Cpu, image: number, size: number): number {
  let old = cpu.controlFlags;
  let changing = UNPRIVILEGED_FLAGS | Flag.RF;
  if (hasIoPrivilege(cpu)) changing |= Flag.IF;
  else if (old & Flag.VM) {
    if (image & Flag.TF || (image & Flag.IF && old & Flag.VIP))
      throw new Fault(Vector.GP, 'IRET under CR4.VME sets TF, or lets in a pending virtual interrupt');
    old = (old & ~Flag.VIF) | ((image & Flag.IF) << VIF_SHIFT);
  }
  if (cpu.privilege === 0) changing |= Flag.IOPL | (cpu.protectedMode ? Flag.VIF | Flag.VIP : 0);
  if (size === 2) changing &= 0xffff;
  return (old & ~changing) | (image & changing);
}

function enterVirtual8086(cpu: Cpu, stack: Stack, offset: bigint, selector: number, image: number): void {
  const [pointer, ...selectors] = stack.pop(4, 6);
  [SS, ...DATA_SEGMENTS].forEach((index, i) =>
    cpu.setSegment(index, virtual8086Segment(selectorIn(selectors[i]))),
  );
  cpu.general[RSP] = pointer;
  cpu.flags = image & DEFINED_FLAGS;
  enterCode(cpu, virtual8086Segment(selector), offset & 0xffffn, 3);
}
