import {
  difference,
  product,
  quotient,
  squareRoot,
  sum,
  type UnpackedOperation,
} from '../float/arithmetic.js';
import { fromInteger, roundToIntegral } from '../float/convert.js';
import { Flag } from '../float/environment.js';
import { invalidOperation, noteDenormals, propagateNan } from '../float/exceptions.js';
import { EXTENDED, POINT, isNan, packInfinity, packZero, type Unpacked } from '../float/format.js';
import { pack, roundAndPack } from '../float/rounding.js';
import {
  CONDITION_CODES,
  thenPop,
  type Execution,
  type Semantics,
  type SemanticsTable,
} from './execution.js';
import { floatSource, integerSource, type Source } from './sources.js';
import { Status } from './state.js';

/** FSCALE by `2 ** this` or more overflows even a wrapped exponent. */
const HUGE_SCALE_EXPONENT = 20;
/** FPREM finishes at once when the exponents are less than this far apart. */
const FULL_REDUCTION_GAP = 64;

/** The float, popping and integer forms of a basic operation. */
function basic(name: string, operation: UnpackedOperation): SemanticsTable {
  const from =
    (source: Source): Semantics =>
    (fpu) => {
      const { destination } = fpu.operands;
      fpu.usePrecisionControl();
      fpu.set(destination, operation(EXTENDED, fpu.value(destination), source(fpu), fpu));
    };
  return {
    [`f${name}`]: from(floatSource),
    [`f${name}p`]: thenPop(from(floatSource)),
    [`fi${name}`]: from(integerSource),
  };
}

function reversed(operation: UnpackedOperation): UnpackedOperation {
  return (format, a, b, environment) => operation(format, b, a, environment);
}

function changeSign(change: (bits: bigint) => bigint): Semantics {
  return (fpu) => fpu.set(0, fpu.require(0) ? change(fpu.bits(0)) : EXTENDED.defaultNan);
}

/** Replaces ST(0) with one result and pushes another. If `compute` gives none, the stack stays as it is. */
export function withTwoResults(
  compute: (fpu: Execution, value: Unpacked) => readonly [replaced: bigint, pushed: bigint] | undefined,
): Semantics {
  return (fpu) => {
    const value = fpu.value(0);
    const fits = fpu.requireRoom();
    const nan = !fits ? EXTENDED.defaultNan : isNan(value) ? propagateNan(EXTENDED, fpu, value) : undefined;
    const results = nan === undefined ? compute(fpu, value) : [nan, nan];
    if (!results) return;
    fpu.set(0, results[0]);
    fpu.push(results[1]);
  };
}

/** Computes ST(destination) from ST(0) and ST(1), neither of which `compute` will find to be a NaN. */
export function fromTopTwo(
  destination: number,
  compute: (fpu: Execution, x: Unpacked, y: Unpacked) => bigint,
): Semantics {
  return (fpu) => {
    const x = fpu.value(0);
    const y = fpu.value(1);
    fpu.set(destination, isNan(x) || isNan(y) ? propagateNan(EXTENDED, fpu, x, y) : compute(fpu, x, y));
  };
}

function extract(fpu: Execution, value: Unpacked): [bigint, bigint] {
  noteDenormals(fpu, value);
  const significand = pack(EXTENDED, value, fpu, -value.exponent);
  if (value.kind === 'finite') return [fromInteger(EXTENDED, BigInt(value.exponent), fpu), significand];
  if (value.kind === 'zero') fpu.flags |= Flag.divideByZero;
  return [packInfinity(EXTENDED, value.kind === 'zero'), significand];
}

function scale(fpu: Execution, x: Unpacked, power: Unpacked): bigint {
  const infinite = power.kind === 'infinity';
  if (infinite && x.kind === (power.negative ? 'infinity' : 'zero')) return invalidOperation(EXTENDED, fpu);
  noteDenormals(fpu, x, power);
  if (infinite) return (power.negative ? packZero : packInfinity)(EXTENDED, x.negative);
  const count = Number(power.significand >> BigInt(POINT - Math.min(power.exponent, HUGE_SCALE_EXPONENT)));
  return pack(EXTENDED, x, fpu, power.negative ? -count : count);
}

/** FPREM truncates the quotient and FPREM1 rounds it to nearest; both report its low three bits. */
function partialRemainder(toNearest: boolean): Semantics {
  const reduce = fromTopTwo(0, (fpu, x, y) => {
    if (x.kind === 'infinity' || y.kind === 'zero') return invalidOperation(EXTENDED, fpu);
    noteDenormals(fpu, x, y);
    if (fpu.aborted) return 0n;
    fpu.setConditions(CONDITION_CODES, 0);
    const gap = x.exponent - y.exponent;
    if (x.kind === 'zero' || y.kind === 'infinity' || gap < -1) return pack(EXTENDED, x, fpu);

    // A partial step takes off between 32 and 63 bits, and leaves a multiple of 32.
    const partial = gap >= FULL_REDUCTION_GAP;
    const steps = partial ? 32 + (gap % 32) : gap;
    const dividend = x.significand << BigInt(steps + 1);
    const divisor = y.significand << 1n;
    let times = dividend / divisor;
    let rest = dividend - times * divisor;
    const overshoots = toNearest && !partial && 2n * rest + (times & 1n) > divisor;
    if (overshoots) [times, rest] = [times + 1n, divisor - rest];
    const lowBits =
      (times & 4n ? Status.c0 : 0) | (times & 2n ? Status.c3 : 0) | (times & 1n ? Status.c1 : 0);
    fpu.setConditions(CONDITION_CODES, partial ? Status.c2 : lowBits);
    return roundAndPack(EXTENDED, x.negative !== overshoots, rest, x.exponent - POINT - steps - 1, fpu);
  });
  return (fpu) => {
    fpu.setConditions(Status.c1 | Status.c2, 0);
    reduce(fpu);
  };
}

export const ARITHMETIC: SemanticsTable = {
  ...basic('add', sum),
  ...basic('sub', difference),
  ...basic('subr', reversed(difference)),
  ...basic('mul', product),
  ...basic('div', quotient),
  ...basic('divr', reversed(quotient)),
  fsqrt: (fpu) => {
    fpu.usePrecisionControl();
    fpu.set(0, squareRoot(EXTENDED, fpu.bits(0), fpu));
  },
  frndint: (fpu) => {
    noteDenormals(fpu, fpu.value(0));
    fpu.set(0, roundToIntegral(EXTENDED, fpu.bits(0), fpu));
  },
  fchs: changeSign((bits) => bits ^ EXTENDED.signBit),
  fabs: changeSign((bits) => bits & ~EXTENDED.signBit),
  fxtract: withTwoResults(extract),
  fscale: fromTopTwo(0, scale),
  fprem: partialRemainder(false),
  fprem1: partialRemainder(true),
};
