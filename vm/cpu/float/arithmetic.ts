import { Flag, Rounding, type FloatEnvironment } from './environment.js';
import { invalidOperation, noteDenormals, propagateNan } from './exceptions.js';
import { POINT, isNan, packInfinity, packZero, unpackOperand, type Format, type Unpacked } from './format.js';
import { pack, roundAndPack } from './rounding.js';

/** An operation whose operands may come from other formats than its result, as the x87's do. */
export type UnpackedOperation = (
  format: Format,
  a: Unpacked,
  b: Unpacked,
  environment: FloatEnvironment,
) => bigint;

export type BinaryOperation = (format: Format, a: bigint, b: bigint, environment: FloatEnvironment) => bigint;

/** An addend. Its significand may be a whole product, of up to 128 bits. */
type Term = Pick<Unpacked, 'kind' | 'negative' | 'exponent' | 'significand'>;

/** An addend this many binades below the other only decides the direction of rounding. */
const NEGLIGIBLE_GAP = 200;

function negated(value: Unpacked): Unpacked {
  const { kind, negative, exponent, significand, denormal } = value;
  return isNan(value) ? value : { kind, negative: !negative, exponent, significand, denormal };
}

function cancelsInfinities(a: Term, b: Term): boolean {
  return a.kind === 'infinity' && b.kind === 'infinity' && a.negative !== b.negative;
}

function addTerms(format: Format, a: Term, b: Term, environment: FloatEnvironment): bigint {
  if (a.kind === 'infinity') return packInfinity(format, a.negative);
  if (b.kind === 'infinity') return packInfinity(format, b.negative);
  const swap = a.kind === 'zero' || (b.kind !== 'zero' && b.exponent > a.exponent);
  const high = swap ? b : a;
  const low = swap ? a : b;
  const gap = low.kind === 'zero' ? 0 : Math.min(high.exponent - low.exponent, NEGLIGIBLE_GAP);
  const aligned = high.significand << BigInt(gap);
  const scale = high.exponent - gap - POINT;
  if (a.negative === b.negative)
    return roundAndPack(format, a.negative, aligned + low.significand, scale, environment);
  const excess = aligned - low.significand;
  if (excess === 0n) return packZero(format, environment.rounding === Rounding.down);
  return excess > 0n
    ? roundAndPack(format, high.negative, excess, scale, environment)
    : roundAndPack(format, low.negative, -excess, scale, environment);
}

export const sum: UnpackedOperation = (format, a, b, environment) => {
  if (isNan(a) || isNan(b)) return propagateNan(format, environment, a, b);
  if (cancelsInfinities(a, b)) return invalidOperation(format, environment);
  noteDenormals(environment, a, b);
  return addTerms(format, a, b, environment);
};

export const difference: UnpackedOperation = (format, a, b, environment) =>
  sum(format, a, negated(b), environment);

/** Undefined for zero times infinity. */
function exactProduct(a: Unpacked, b: Unpacked): Term | undefined {
  const zero = a.kind === 'zero' || b.kind === 'zero';
  const infinite = a.kind === 'infinity' || b.kind === 'infinity';
  if (zero && infinite) return undefined;
  return {
    kind: zero ? 'zero' : infinite ? 'infinity' : 'finite',
    negative: a.negative !== b.negative,
    exponent: a.exponent + b.exponent - POINT,
    significand: a.significand * b.significand,
  };
}

export const product: UnpackedOperation = (format, a, b, environment) => {
  if (isNan(a) || isNan(b)) return propagateNan(format, environment, a, b);
  const term = exactProduct(a, b);
  if (!term) return invalidOperation(format, environment);
  noteDenormals(environment, a, b);
  if (term.kind === 'infinity') return packInfinity(format, term.negative);
  return roundAndPack(format, term.negative, term.significand, term.exponent - POINT, environment);
};

export const quotient: UnpackedOperation = (format, a, b, environment) => {
  if (isNan(a) || isNan(b)) return propagateNan(format, environment, a, b);
  if (a.kind === b.kind && a.kind !== 'finite') return invalidOperation(format, environment);
  const negative = a.negative !== b.negative;
  if (a.kind === 'finite' && b.kind === 'zero') environment.flags |= Flag.divideByZero;
  else noteDenormals(environment, a, b);
  if (a.kind === 'infinity' || b.kind === 'zero') return packInfinity(format, negative);
  if (a.kind === 'zero' || b.kind === 'infinity') return packZero(format, negative);
  const extraBits = format.precision + 3;
  const dividend = a.significand << BigInt(extraBits);
  const whole = dividend / b.significand;
  const magnitude = whole * b.significand === dividend ? whole : whole | 1n;
  return roundAndPack(format, negative, magnitude, a.exponent - b.exponent - extraBits, environment);
};

function onBits(operation: UnpackedOperation): BinaryOperation {
  return (format, a, b, environment) =>
    operation(
      format,
      unpackOperand(format, a, environment),
      unpackOperand(format, b, environment),
      environment,
    );
}

export const add = onBits(sum);
export const subtract = onBits(difference);
export const multiply = onBits(product);
export const divide = onBits(quotient);

/** (-a) + (-b), with the sign of a NaN left alone. */
export const addNegated = onBits((format, a, b, environment) =>
  sum(format, negated(a), negated(b), environment),
);

/** ±(x * y) ± z with one rounding. The first NaN of x, y and z wins, and keeps its sign. */
export function fusedMultiplyAdd(
  format: Format,
  x: bigint,
  y: bigint,
  z: bigint,
  environment: FloatEnvironment,
  negateProduct = false,
  negateAddend = false,
): bigint {
  const a = unpackOperand(format, x, environment);
  const b = unpackOperand(format, y, environment);
  const c = unpackOperand(format, z, environment);
  if (isNan(a) || isNan(b) || isNan(c)) return propagateNan(format, environment, a, b, c);
  const term = exactProduct(negateProduct ? negated(a) : a, b);
  const addend = negateAddend ? negated(c) : c;
  if (!term || cancelsInfinities(term, addend)) return invalidOperation(format, environment);
  noteDenormals(environment, a, b);
  noteDenormals(environment, c);
  return addTerms(format, term, addend, environment);
}

/** floor(sqrt(square)) by Newton's method, whose answer does not depend on the host's first guess. */
export function integerSquareRoot(square: bigint): bigint {
  const improve = (root: bigint): bigint => (root + square / root) >> 1n;
  let root = improve(BigInt(Math.ceil(Math.sqrt(Number(square)))));
  while (root * root > square) root = improve(root);
  return root;
}

export function squareRoot(format: Format, bits: bigint, environment: FloatEnvironment): bigint {
  const value = unpackOperand(format, bits, environment);
  if (value.negative && value.kind !== 'zero' && !isNan(value)) return invalidOperation(format, environment);
  if (value.kind !== 'finite') return pack(format, value, environment);
  noteDenormals(environment, value);
  // Enough for a 66-bit root, and leaves an even scale.
  const extraBits = 69 + (value.exponent & 1);
  const square = value.significand << BigInt(extraBits);
  const root = integerSquareRoot(square);
  const magnitude = root * root === square ? root : root | 1n;
  return roundAndPack(format, false, magnitude, (value.exponent - POINT - extraBits) / 2, environment);
}

/** Multiplies by `2 ** power`, for any integer power, with one rounding. */
export function scale(format: Format, bits: bigint, power: number, environment: FloatEnvironment): bigint {
  const value = unpackOperand(format, bits, environment);
  noteDenormals(environment, value);
  return pack(format, value, environment, power);
}
