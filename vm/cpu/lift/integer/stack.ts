/** Pushes, pops and stack frames. */
import { Access, PAGE_SHIFT } from '../../../memory/access.js';
import type { Cpu } from '../../cpu.js';
import type { Value } from '../../ir/value.js';
import { RAX, RBP, RDI, RSP, SS } from '../../layout.js';
import { immediateOf, type Lift, type Lifter, type Lifts } from '../lifter.js';

const NESTING_LEVELS = 32;

const pushAll =
  (size: number): Lift =>
  (b) => {
    const top = b.register(RSP);
    for (let index = RAX; index <= RDI; index++) b.push(index === RSP ? top : b.register(index), size);
  };

const popAll =
  (size: number): Lift =>
  (b) => {
    for (let index = RDI; index >= RAX; index--) {
      const value = b.pop(size);
      if (index !== RSP) b.setRegister(index, size, value);
    }
  };

const stackAccess = (cpu: Cpu): number => Access.STACK | (cpu.privilege === 3 ? Access.USER : 0);

function checkWritable(cpu: Cpu, address: bigint): void {
  cpu.mmu.check(address, 1, Access.WRITE | stackAccess(cpu));
}

/**
 * Pushes RBP, and then the enclosing levels' frame pointers from below where it points. It is a helper because
 * each of those may be what has just been pushed, which a load would not see.
 */
function pushDisplay(cpu: Cpu, count: bigint, operandSize: bigint, stackWidth: bigint): void {
  const { mmu, general } = cpu;
  const [size, access] = [Number(operandSize), stackAccess(cpu)];
  const slotsBelow = (register: number, slots: bigint): bigint[] =>
    Array.from({ length: Number(slots) }, (_, i) => {
      const offset = BigInt.asUintN(8 * Number(stackWidth), general[register] - BigInt(i + 1) * operandSize);
      return cpu.in64BitMode ? offset : BigInt.asUintN(32, cpu.segment(SS).base + offset);
    });
  const [sources, destinations] = [slotsBelow(RBP, count - 1n), slotsBelow(RSP, count)];
  for (const address of sources) mmu.check(address, size, Access.READ | access);
  for (const address of destinations) mmu.check(address, size, Access.WRITE | access);
  mmu.write(destinations[0], new Uint8Array(BigUint64Array.of(general[RBP]).buffer, 0, size), access);
  sources.forEach((address, i) => mmu.write(destinations[i + 1], mmu.read(address, size, access), access));
}

/** The offset of a slot that `pushDisplay` will use, after the segment's checks. */
function checkedSlot(b: Lifter, register: number, slotsBelow: number, size: number): Value {
  const offset = b.zeroExtend(b.sub(b.register(register), slotsBelow * size), b.mode.stackWidth);
  b.linear(SS, offset, size, register === RSP ? Access.WRITE : Access.READ);
  return offset;
}

const enter: Lift = (b, localBytes, nesting) => {
  const { stackWidth } = b.mode;
  const size = b.sizeBySuffix('Enter');
  const level = Number(immediateOf(nesting)) % NESTING_LEVELS;
  if (level > 1) b.setRegister(RSP, stackWidth, checkedSlot(b, RSP, 1, size));
  else b.push(b.register(RBP), size);
  const frame = b.register(RSP);
  for (let outer = 1; outer < level; outer++) {
    checkedSlot(b, RBP, outer, size);
    b.setRegister(RSP, stackWidth, checkedSlot(b, RSP, 1, size));
  }
  if (level > 0) b.push(frame, size);
  b.setRegister(RBP, size, frame);

  // The new top of the stack must be writable, although nothing is written there.
  const pushed = b.register(RSP, stackWidth);
  const top = b.zeroExtend(b.sub(pushed, immediateOf(localBytes)), stackWidth);
  const address = b.linear(SS, top, 1, Access.WRITE);
  const inOtherPage = b.shr(b.xor(address, b.linear(SS, pushed, 1, Access.WRITE)), PAGE_SHIFT);
  b.callIf(inOtherPage, checkWritable, address);
  b.setRegister(RSP, stackWidth, top);
  if (level > 1) b.call(pushDisplay, level, size, stackWidth);
};

const leave: Lift = (b) => {
  const size = b.sizeBySuffix('Leave');
  b.setRegister(RSP, b.mode.stackWidth, b.register(RBP));
  b.setRegister(RBP, size, b.pop(size));
};

export const stackLifts: Lifts = {
  // The order matters for RSP: PUSH reads its operand before the stack moves, and POP locates its own after.
  push: (b, source) => b.push(b.lowBytes(source), source.size),
  pop: (b, destination) => b.assign(destination, b.pop(destination.size)),
  pusha: pushAll(2),
  pushad: pushAll(4),
  popa: popAll(2),
  popad: popAll(4),
  enter,
  leave,
};
