/** Far jumps, calls and returns, software interrupts and system calls. */
import type { Cpu } from '../../cpu.js';
import { Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import { trapToDebugger } from '../../system/exceptions.js';
import { type FarTransfer, transferFar } from '../../system/far-calls.js';
import { returnFar, returnFromInterrupt } from '../../system/far-returns.js';
import { syscall, sysenter, sysexit, sysret } from '../../system/fast-calls.js';
import { requestInterrupt, requestTrap } from '../../system/interrupts.js';
import { CONDITION_NAMES } from '../flags.js';
import { immediateOf, type Lift, type Lifts } from '../lifter.js';
import { nameOf, privileged } from './guards.js';
import { farPointer } from './segments.js';

const farHelper =
  (transfer: FarTransfer): ScalarHelper =>
  (cpu, selector, offset) =>
    transferFar(cpu, transfer, Number(selector), offset);

const far =
  (kind: FarTransfer['kind']): Lift =>
  (b, target) => {
    const { selector, offset, size } = farPointer(b, target);
    b.transfer(farHelper({ kind, size, next: b.instruction.next }), selector, offset);
  };

/** For the forms whose operand is a far pointer. */
export const farLifts: Lifts = { jmp: far('jump'), call: far('call') };

/** Fixes a helper's arguments when the instruction is lifted, which is cheaper than passing them. */
const bound =
  <Args extends unknown[]>(helper: (cpu: Cpu, ...args: Args) => void, ...args: Args): ScalarHelper =>
  (cpu) =>
    helper(cpu, ...args);

const trapOnOverflow: ScalarHelper = (cpu, overflow, next) => {
  if (overflow) requestTrap(cpu, Vector.OF, next);
  else cpu.rip = next;
};

/** As on Intel's processors. */
const onlyIn64BitMode =
  (lift: Lift): Lift =>
  (b) =>
    b.mode.bitness === 64 ? lift(b) : b.faultIf(1, Vector.UD, `${nameOf(b)} exists only in 64-bit mode`);

const iret: Lift = (b) => b.transfer(bound(returnFromInterrupt, b.sizeBySuffix('Iret'), b.instruction.next));
const sysretLift = onlyIn64BitMode((b) => b.transfer(bound(sysret, b.sizeBySuffix('Sysret') === 8)));
const sysexitLift = privileged((b) => b.transfer(bound(sysexit, b.sizeBySuffix('Sysexit') === 8)));

export const transferLifts: Lifts = {
  retf: (b, ...operands) =>
    b.transfer(
      bound(returnFar, b.sizeBySuffix('Retf'), operands.length ? Number(immediateOf(operands[0])) : 0),
    ),
  iret,
  iretd: iret,
  iretq: iret,
  int: (b, vector) => b.transfer(bound(requestInterrupt, Number(immediateOf(vector)), b.instruction.next)),
  int1: (b) => b.transfer(bound(trapToDebugger, b.instruction.next)),
  int3: (b) => b.transfer(bound(requestTrap, Vector.BP, b.instruction.next)),
  into: (b) =>
    b.transfer(trapOnOverflow, b.flags.condition(CONDITION_NAMES.indexOf('o')), b.instruction.next),
  syscall: onlyIn64BitMode((b) => b.transfer(bound(syscall, b.instruction.next))),
  sysret: sysretLift,
  sysretq: sysretLift,
  sysenter: (b) => b.transfer(sysenter),
  sysexit: sysexitLift,
  sysexitq: sysexitLift,
};
