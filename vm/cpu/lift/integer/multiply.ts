/** MUL and IMUL. */
import type { Operand } from '../../decode/instruction.js';
import { defineMacro, type Expressions } from '../../ir/expressions.js';
import type { Value } from '../../ir/value.js';
import type { Lift, Lifter, Lifts } from '../lifter.js';
import { accumulator, upperHalf } from './operands.js';

/** The upper half of a 128-bit product, from four products of 32-bit digits. No sum can overflow. */
function unsignedHigh(b: Expressions, x: Value, y: Value): Value {
  const [xLow, xHigh] = [b.zeroExtend(x, 4), b.shr(x, 32)];
  const [yLow, yHigh] = [b.zeroExtend(y, 4), b.shr(y, 32)];
  const first = b.add(b.mul(xHigh, yLow), b.shr(b.mul(xLow, yLow), 32));
  const second = b.add(b.mul(xLow, yHigh), b.zeroExtend(first, 4));
  return b.add(b.add(b.mul(xHigh, yHigh), b.shr(first, 32)), b.shr(second, 32));
}

const UNSIGNED_HIGH = defineMacro('unsigned high product', 'II>I', unsignedHigh);

// Taken as unsigned, a negative factor is 2^64 too large, which adds the other factor to the upper half.
const SIGNED_HIGH = defineMacro('signed high product', 'II>I', (b, x, y) =>
  b.sub(unsignedHigh(b, x, y), b.add(b.and(b.sar(x, 63), y), b.and(b.sar(y, 63), x))),
);

interface Product {
  readonly low: Value;
  readonly high: Value;
  readonly overflows: Value;
}

type Multiplication = (b: Lifter, left: Operand, right: Operand) => Product;

const unsignedProduct: Multiplication = (b, left, right) => {
  const { size } = left;
  const [x, y] = [b.value(left), b.value(right)];
  const low = b.mul(x, y);
  const high = size === 8 ? b.macro(UNSIGNED_HIGH, x, y) : b.shr(low, 8 * size);
  return { low, high, overflows: b.nonZero(high) };
};

const signedProduct: Multiplication = (b, left, right) => {
  const { size } = left;
  const [x, y] = [b.lowBytes(left), b.lowBytes(right)];
  // Apart from the full product, so that the extensions cost nothing when only the low half is used.
  const low = b.mul(x, y);
  if (size === 8) {
    const high = b.macro(SIGNED_HIGH, x, y);
    return { low, high, overflows: b.notEqual(high, b.sar(low, 63)) };
  }
  const full = b.mul(b.signExtend(x, size), b.signExtend(y, size));
  return { low, high: b.shr(full, 8 * size), overflows: b.notEqual(full, b.signExtend(full, size)) };
};

function assignLow(b: Lifter, destination: Operand, { low, overflows }: Product): void {
  const result = b.zeroExtend(low, destination.size);
  b.assign(destination, result);
  b.flags.fromResult(result, destination.size, { CF: overflows, OF: overflows });
}

function multiplyAccumulator(b: Lifter, factor: Operand, multiply: Multiplication): void {
  const destination = accumulator(factor.size);
  const product = multiply(b, destination, factor);
  assignLow(b, destination, product);
  b.assign(upperHalf(factor.size), product.high);
}

const multiplySigned: Lift = (b, ...operands) => {
  if (operands.length === 1) return multiplyAccumulator(b, operands[0], signedProduct);
  const [left, right] = operands.slice(-2);
  assignLow(b, operands[0], signedProduct(b, left, right));
};

export const multiplyLifts: Lifts = {
  mul: (b, factor) => multiplyAccumulator(b, factor, unsignedProduct),
  imul: multiplySigned,
};
