/** Each result is worked out to about 120 bits and then rounded once, in the current mode. */
import { product } from '../float/arithmetic.js';
import { Flag } from '../float/environment.js';
import { invalidOperation, noteDenormals } from '../float/exceptions.js';
import {
  EXTENDED,
  INTEGER_BIT,
  POINT,
  exactValue,
  isNan,
  packInfinity,
  packZero,
  unpack,
  type Unpacked,
} from '../float/format.js';
import {
  PI,
  arctangent,
  cosine,
  exp2Minus1,
  log2,
  log2OnePlus,
  minus,
  negative,
  over,
  real,
  roundReal,
  scaled,
  sine,
  times,
  toReal,
  toWhole,
  type Real,
} from '../float/real.js';
import { pack } from '../float/rounding.js';
import { fromTopTwo, withTwoResults } from './arithmetic.js';
import { thenPop, type Execution, type Semantics, type SemanticsTable } from './execution.js';
import { integerValue } from './sources.js';
import { Status } from './state.js';
import { EXTENDED_ONE } from './transfer.js';

/** The 66-bit π/2 by which the hardware reduces an angle, as a multiple of `2 ** HALF_PI_SCALE`. */
const HALF_PI = 0x3_243f_6a88_85a3_08d3n;
const HALF_PI_SCALE = -65;
/** Angles from `2 ** this` up are out of range. */
const ANGLE_EXPONENT_LIMIT = 63;

function round(fpu: Execution, result: Real): bigint {
  return roundReal(EXTENDED, result, fpu);
}

function twoToTheXMinus1(fpu: Execution, x: Unpacked): bigint {
  if (x.kind === 'infinity' && x.negative) return EXTENDED.signBit | EXTENDED_ONE;
  if (x.kind !== 'finite') return pack(EXTENDED, x, fpu);
  noteDenormals(fpu, x);
  if (x.exponent < 0) return round(fpu, exp2Minus1(toReal(x)));
  // Beyond ±1 the result is undefined, and the hardware leaves the operand.
  fpu.flags |= Flag.inexact;
  return pack(EXTENDED, x, fpu, x.negative && x.exponent === 0 && x.significand === INTEGER_BIT ? -1 : 0);
}

/** y times a finite logarithm. */
function timesLogarithm(fpu: Execution, y: Unpacked, logarithm: Real): bigint {
  if (y.kind !== 'finite' || logarithm.digits === 0n) {
    const sign = exactValue(logarithm.digits < 0n, logarithm.digits === 0n ? 0n : 1n);
    return product(EXTENDED, y, sign, fpu);
  }
  const whole = toWhole(logarithm);
  if (whole === undefined) return round(fpu, times(toReal(y), logarithm));
  // The hardware calls even an exact product inexact, and so a tiny one an underflow.
  const result = product(EXTENDED, y, integerValue(whole), fpu);
  fpu.flags |= unpack(EXTENDED, result).denormal ? Flag.inexact | Flag.underflow : Flag.inexact;
  return result;
}

function yLog2X(fpu: Execution, x: Unpacked, y: Unpacked): bigint {
  if (x.kind === 'zero') {
    if (y.kind === 'zero') return invalidOperation(EXTENDED, fpu);
    if (y.kind === 'finite') fpu.flags |= Flag.divideByZero;
    return packInfinity(EXTENDED, !y.negative);
  }
  if (x.negative) return invalidOperation(EXTENDED, fpu);
  if (x.kind === 'infinity') return product(EXTENDED, y, x, fpu);
  noteDenormals(fpu, x, y);
  return timesLogarithm(fpu, y, log2(toReal(x)));
}

function yLog2XPlus1(fpu: Execution, x: Unpacked, y: Unpacked): bigint {
  if (x.kind === 'infinity' && x.negative) return invalidOperation(EXTENDED, fpu);
  if (x.kind !== 'finite') return product(EXTENDED, y, x, fpu);
  noteDenormals(fpu, x, y);
  if (!x.negative || x.exponent < 0) return timesLogarithm(fpu, y, log2OnePlus(toReal(x)));
  // From -1 down the result is undefined, and the hardware gives back x.
  if (y.kind !== 'finite') return product(EXTENDED, y, x, fpu);
  fpu.flags |= Flag.inexact;
  return pack(EXTENDED, x, fpu);
}

function angleOfPoint(fpu: Execution, x: Unpacked, y: Unpacked): bigint {
  noteDenormals(fpu, x, y);
  let angle: Real;
  if (x.kind === 'infinity' && y.kind === 'infinity') angle = scaled(PI, -2);
  else if (y.kind === 'zero' || x.kind === 'infinity') angle = real(0n);
  else if (x.kind === 'zero' || y.kind === 'infinity') angle = scaled(PI, -1);
  else angle = arctangent(over(real(y.significand, y.exponent), real(x.significand, x.exponent)));
  if (x.negative) angle = minus(PI, angle);
  if (angle.digits === 0n) return packZero(EXTENDED, y.negative);
  return round(fpu, y.negative ? negative(angle) : angle);
}

/** An angle as whole quarter turns and a rest of at most π/4. */
interface Angle {
  readonly quarters: number;
  readonly rest: Real;
}

function reduce(x: Unpacked): Angle {
  if (x.exponent < -1) return { quarters: 0, rest: toReal(x) };
  const fixed = x.significand << BigInt(x.exponent - POINT - HALF_PI_SCALE);
  const turns = (fixed + HALF_PI / 2n) / HALF_PI;
  const rest = real(fixed - turns * HALF_PI, HALF_PI_SCALE);
  return { quarters: Number((x.negative ? -turns : turns) & 3n), rest: x.negative ? negative(rest) : rest };
}

function sineOf({ quarters, rest }: Angle): Real {
  const value = quarters & 1 ? cosine(rest) : sine(rest);
  return quarters & 2 ? negative(value) : value;
}

function cosineOf({ quarters, rest }: Angle): Real {
  return sineOf({ quarters: quarters + 1, rest });
}

/** Gives undefined, and sets C2, for an angle that is out of range. */
type Trigonometric = (fpu: Execution, x: Unpacked) => bigint | undefined;

function trigonometric(evaluate: (angle: Angle) => Real, atZero?: bigint): Trigonometric {
  return (fpu, x) => {
    if (isNan(x)) return pack(EXTENDED, x, fpu);
    if (x.kind === 'infinity') return invalidOperation(EXTENDED, fpu);
    if (x.kind === 'zero') return atZero ?? packZero(EXTENDED, x.negative);
    noteDenormals(fpu, x);
    if (x.exponent < ANGLE_EXPONENT_LIMIT) return round(fpu, evaluate(reduce(x)));
    fpu.setConditions(Status.c1 | Status.c2, Status.c2);
    return undefined;
  };
}

const sin = trigonometric(sineOf);
const cos = trigonometric(cosineOf, EXTENDED_ONE);
const tan = trigonometric((angle) => over(sineOf(angle), cosineOf(angle)));

function replacing(first: Trigonometric): Semantics {
  return (fpu) => {
    fpu.setConditions(Status.c1 | Status.c2, 0);
    const result = first(fpu, fpu.value(0));
    if (result !== undefined) fpu.set(0, result);
  };
}

function replacingAndPushing(first: Trigonometric, second: Trigonometric): Semantics {
  const both = withTwoResults((fpu, x) => {
    const replaced = first(fpu, x);
    if (replaced === undefined) return undefined;
    return [replaced, x.kind === 'infinity' ? replaced : (second(fpu, x) ?? replaced)];
  });
  return (fpu) => {
    fpu.setConditions(Status.c1 | Status.c2, 0);
    both(fpu);
  };
}

export const TRANSCENDENTALS: SemanticsTable = {
  f2xm1: (fpu) => fpu.set(0, twoToTheXMinus1(fpu, fpu.value(0))),
  fyl2x: thenPop(fromTopTwo(1, yLog2X)),
  fyl2xp1: thenPop(fromTopTwo(1, yLog2XPlus1)),
  fpatan: thenPop(fromTopTwo(1, angleOfPoint)),
  fsin: replacing(sin),
  fcos: replacing(cos),
  fsincos: replacingAndPushing(sin, cos),
  fptan: replacingAndPushing(tan, () => EXTENDED_ONE),
};
