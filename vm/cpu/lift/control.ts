/** Near jumps, calls and returns. */
import type { Operand } from '../decode/instruction.js';
import { RCX, RSP } from '../layout.js';
import { CONDITION_NAMES } from './flags.js';
import { immediateOf, type Lift, type Lifter, type Lifts } from './lifter.js';

const COUNTER_SIZES: Record<string, number> = { CX: 2, ECX: 4, RCX: 8 };

function ret(b: Lifter, release?: Operand): void {
  const target = b.pop(b.sizeBySuffix('Retn'));
  if (release) b.setRegister(RSP, b.mode.stackWidth, b.add(b.register(RSP), immediateOf(release)));
  b.jump(target, 1, 'return');
}

function call(b: Lifter, operand: Operand): void {
  const target = b.value(operand);
  b.push(b.instruction.next, operand.size);
  b.jump(target, 1, 'call');
}

const jumpIfCounterZero =
  (size: number): Lift =>
  (b, target) =>
    b.jump(b.value(target), b.isZero(b.register(RCX, size)));

const loop =
  (condition?: string): Lift =>
  (b, target) => {
    const { form } = b.instruction;
    const size = COUNTER_SIZES[form.slice(form.lastIndexOf('_') + 1)];
    const count = b.zeroExtend(b.sub(b.register(RCX), 1), size);
    b.setRegister(RCX, size, count);
    const holds = condition ? b.flags.condition(CONDITION_NAMES.indexOf(condition)) : 1;
    b.jump(b.value(target), b.and(b.nonZero(count), holds));
  };

export const controlLifts: Lifts = {
  ...Object.fromEntries(
    CONDITION_NAMES.map((name, code): [string, Lift] => [
      `j${name}`,
      (b, target) => b.jump(b.value(target), b.flags.condition(code)),
    ]),
  ),
  jmp: (b, target) => b.jump(b.value(target)),
  call,
  ret,
  jcxz: jumpIfCounterZero(2),
  jecxz: jumpIfCounterZero(4),
  jrcxz: jumpIfCounterZero(8),
  loop: loop(),
  loope: loop('e'),
  loopne: loop('ne'),
};
