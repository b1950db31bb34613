/** Adjustments for binary-coded decimals, which 64-bit code lacks. */
import { Flag } from '../../architecture.js';
import { Vector } from '../../faults.js';
import type { Value } from '../../ir/value.js';
import { RAX } from '../../layout.js';
import { immediateOf, type Lift, type Lifter, type Lifts } from '../lifter.js';
import { BY_ZERO } from './divide.js';
import { AH, AL } from './operands.js';

const lowDigitOverflowed = (b: Lifter): Value =>
  b.or(b.below(9, b.and(b.register(RAX), 0xf)), b.nonZero(b.and(b.flags.all(), Flag.AF)));

const adjustPacked =
  (operation: 'add' | 'sub'): Lift =>
  (b) => {
    const digits = b.value(AL);
    const low = lowDigitOverflowed(b);
    const high = b.or(b.below(0x99, digits), b.flags.carry());
    const result = b[operation](digits, b.or(b.mul(low, 0x06), b.mul(high, 0x60)));
    const borrows = operation === 'sub' ? b.and(low, b.below(digits, 6)) : 0;
    b.assign(AL, result);
    b.flags.fromResult(result, 1, { AF: low, CF: b.or(high, borrows) });
  };

const adjustUnpacked =
  (operation: 'add' | 'sub'): Lift =>
  (b) => {
    const overflowed = lowDigitOverflowed(b);
    const result = b.and(b[operation](b.register(RAX), b.mul(overflowed, 0x106)), 0xff0f);
    b.setRegister(RAX, 2, result);
    b.flags.fromResult(result, 1, { AF: overflowed, CF: overflowed });
  };

const splitIntoDigits: Lift = (b, base) => {
  if (immediateOf(base) === 0n) return b.faultIf(1, Vector.DE, BY_ZERO);
  const number = b.value(AL);
  const low = b.op('i32.rem_u', number, b.value(base));
  b.assign(AH, b.op('i32.div_u', number, b.value(base)));
  b.assign(AL, low);
  b.flags.fromResult(low, 1);
};

const joinDigits: Lift = (b, base) => {
  const [high, low] = [b.mul(b.value(AH), b.value(base)), b.value(AL)];
  b.setRegister(RAX, 2, b.zeroExtend(b.add(high, low), 1));
  b.flags.fromAddition(high, low, 1);
};

export const decimalLifts: Lifts = {
  daa: adjustPacked('add'),
  das: adjustPacked('sub'),
  aaa: adjustUnpacked('add'),
  aas: adjustUnpacked('sub'),
  aam: splitIntoDigits,
  aad: joinDigits,
};
