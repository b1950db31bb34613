/** DIV and IDIV, which leave the flags as they are. A quotient is used only after the check for a zero divisor. */
import { Vector } from '../../faults.js';
import { defineMacro, type Expressions } from '../../ir/expressions.js';
import type { Value } from '../../ir/value.js';
import type { Lift, Lifter, Lifts } from '../lifter.js';
import { accumulator, upperHalf } from './operands.js';

const MOST_NEGATIVE = -(2n ** 63n);

export const BY_ZERO = 'division by zero';
const TOO_LARGE = 'the quotient does not fit its register';
const byZeroOrTooLarge = (divisor: bigint): string => (divisor ? TOO_LARGE : BY_ZERO);

/**
 * One 32-bit digit of a long division: (upper * 2^32 + next) / divisor, where upper < divisor. As the divisor's
 * top bit is set, an estimate from its upper half is at most 2 too large.
 */
function quotientDigit(b: Expressions, upper: Value, next: Value, divisor: Value): Value {
  const leading = b.shr(divisor, 32);
  const estimate = b.op('i64.div_u', upper, leading);
  const available = b.or(b.shl(b.sub(upper, b.mul(estimate, leading)), 32), next);
  const needed = b.mul(estimate, b.zeroExtend(divisor, 4));
  const excess = b.add(b.below(divisor, b.sub(needed, available)), 1);
  return b.sub(estimate, b.select(b.below(available, needed), excess, 0));
}

/** 128 bits by 64, where high < divisor. */
function longDivision(b: Expressions, high: Value, low: Value, divisor: Value): Value {
  const shift = b.op('i64.clz', divisor);
  const normalized = b.shl(divisor, shift);
  const upper = b.or(b.shl(high, shift), b.shr(b.shr(low, 1), b.not(shift)));
  const lower = b.shl(low, shift);
  const third = b.shr(lower, 32);
  const first = quotientDigit(b, upper, third, normalized);
  const rest = b.sub(b.or(b.shl(upper, 32), third), b.mul(first, normalized));
  return b.or(b.shl(first, 32), quotientDigit(b, rest, b.zeroExtend(lower, 4), normalized));
}

const UNSIGNED_QUOTIENT = defineMacro('unsigned quotient', 'III>I', (b, high, low, divisor) =>
  b.choose(high, longDivision(b, high, low, divisor), b.op('i64.div_u', low, divisor)),
);

/** `sign` is 0 or all ones. */
const negateBy = (b: Expressions, sign: Value, value: Value): Value => b.sub(b.xor(value, sign), sign);

/** A quotient that does not fit comes out with the wrong sign. */
const SIGNED_QUOTIENT = defineMacro('signed quotient', 'III>I', (b, high, low, divisor) => {
  const sign = b.sar(high, 63);
  const divisorSign = b.sar(divisor, 63);
  const absoluteHigh = b.add(b.xor(high, sign), b.and(sign, b.isZero(low)));
  const absoluteDivisor = negateBy(b, divisorSign, divisor);
  const magnitude = b.select(
    b.below(absoluteHigh, absoluteDivisor),
    longDivision(b, absoluteHigh, negateBy(b, sign, low), absoluteDivisor),
    -1,
  );
  const isWide = b.or(b.notEqual(high, b.sar(low, 63)), b.equal(low, MOST_NEGATIVE));
  return b.choose(isWide, negateBy(b, b.xor(sign, divisorSign), magnitude), b.op('i64.div_s', low, divisor));
});

/** Checks the division and gives the quotient. Its arguments are zero-extended from `size` bytes. */
type Division = (b: Lifter, high: Value, low: Value, divisor: Value, size: number) => Value;

const unsignedQuotient: Division = (b, high, low, divisor, size) => {
  b.faultIf(b.isZero(b.below(high, divisor)), Vector.DE, byZeroOrTooLarge, divisor);
  if (size === 8) return b.macro(UNSIGNED_QUOTIENT, high, low, divisor);
  const dividend = b.or(b.shl(high, 8 * size), low);
  return b.op(dividend.bits <= 32 ? 'i32.div_u' : 'i64.div_u', dividend, divisor);
};

const signedQuotient: Division = (b, high, low, divisor, size) => {
  b.faultIf(b.isZero(divisor), Vector.DE, BY_ZERO);
  if (size === 8) {
    const quotient = b.macro(SIGNED_QUOTIENT, high, low, divisor);
    const isNegative = b.less(b.xor(high, divisor), 0);
    b.faultIf(b.select(isNegative, b.less(0, quotient), b.less(quotient, 0)), Vector.DE, TOO_LARGE);
    return quotient;
  }
  const dividend = b.signExtend(b.or(b.shl(high, 8 * size), low), 2 * size);
  // No divisor brings this one into range, and with -1 the host would trap.
  if (size === 4) b.faultIf(b.equal(dividend, MOST_NEGATIVE), Vector.DE, TOO_LARGE);
  const quotient = b.op('i64.div_s', dividend, b.signExtend(divisor, size));
  b.faultIf(b.notEqual(quotient, b.signExtend(quotient, size)), Vector.DE, TOO_LARGE);
  return quotient;
};

const divide =
  (division: Division): Lift =>
  (b, operand) => {
    const { size } = operand;
    const [upper, lower] = [upperHalf(size), accumulator(size)];
    const [low, divisor] = [b.value(lower), b.value(operand)];
    const quotient = division(b, b.value(upper), low, divisor, size);
    b.assign(lower, quotient);
    b.assign(upper, b.sub(low, b.mul(quotient, divisor)));
  };

export const divideLifts: Lifts = { div: divide(unsignedQuotient), idiv: divide(signedQuotient) };
