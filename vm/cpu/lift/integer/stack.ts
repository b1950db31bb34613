/** Pushes, pops and stack frames. */
import { Access, PAGE_SHIFT } from '../../../memory/access.js';
import type { Cpu } from '../../cpu.js';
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

function checkWritable(cpu: Cpu, address: bigint): void {
  cpu.mmu.check(address, 1, Access.WRITE | Access.STACK | (cpu.privilege === 3 ? Access.USER : 0));
}

/** Pushes the frame pointers of the enclosing levels, which lie below the caller's own. */
function copyDisplay(b: Lifter, levels: number, size: number): void {
  const { stackWidth } = b.mode;
  const slotBelow = (register: number, slots: number) =>
    b.zeroExtend(b.sub(b.register(register), slots * size), stackWidth);
  for (let level = 1; level <= levels; level++) {
    const from = b.locateAt(SS, slotBelow(RBP, level), size, Access.READ);
    const top = slotBelow(RSP, 1);
    // Unlike a load, a copy sees what this instruction has just pushed.
    b.bulk('copy', b.locateAt(SS, top, size, Access.WRITE), from, b.constant(size));
    b.setRegister(RSP, stackWidth, top);
  }
}

const enter: Lift = (b, localBytes, nesting) => {
  const { stackWidth } = b.mode;
  const size = b.sizeBySuffix('Enter');
  const level = Number(immediateOf(nesting)) % NESTING_LEVELS;
  b.push(b.register(RBP), size);
  const frame = b.register(RSP);
  copyDisplay(b, level - 1, size);
  if (level > 0) b.push(frame, size);
  b.setRegister(RBP, size, frame);

  // The new top of the stack must be writable, although nothing is written there.
  const pushed = b.register(RSP, stackWidth);
  const top = b.zeroExtend(b.sub(pushed, immediateOf(localBytes)), stackWidth);
  const address = b.linear(SS, top, 1, Access.WRITE);
  const inOtherPage = b.shr(b.xor(address, b.linear(SS, pushed, 1, Access.WRITE)), PAGE_SHIFT);
  b.callIf(inOtherPage, checkWritable, address);
  b.setRegister(RSP, stackWidth, top);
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
