/** Addition, subtraction and logic. */
import type { Value } from '../../ir/value.js';
import type { Lift, Lifter, Lifts } from '../lifter.js';

/** Sets the flags and gives the result. Operands and result may have anything above their `size` bytes. */
type Operation = (b: Lifter, left: Value, right: Value, size: number) => Value;

const add: Operation = (b, left, right, size) => {
  b.flags.fromAddition(left, right, size);
  return b.add(left, right);
};

const subtract: Operation = (b, left, right, size) => {
  b.flags.fromSubtraction(left, right, size);
  return b.sub(left, right);
};

const halfCarry = (b: Lifter, left: Value, right: Value, result: Value): Value =>
  b.bit(b.xor(b.xor(left, right), result), 4);

const addWithCarry: Operation = (b, left, right, size) => {
  const sum = b.add(left, right);
  const result = b.zeroExtend(b.add(sum, b.flags.carry()), size);
  b.flags.fromResult(result, size, {
    CF: b.or(b.below(sum, left, size), b.below(result, sum, size)),
    AF: halfCarry(b, left, right, result),
    OF: b.less(b.and(b.xor(left, result), b.xor(right, result)), 0, size),
  });
  return result;
};

const subtractWithBorrow: Operation = (b, left, right, size) => {
  const borrow = b.flags.carry();
  const difference = b.sub(left, right);
  const result = b.zeroExtend(b.sub(difference, borrow), size);
  b.flags.fromResult(result, size, {
    CF: b.or(b.below(left, right, size), b.below(difference, borrow, size)),
    AF: halfCarry(b, left, right, result),
    OF: b.less(b.and(b.xor(left, result), b.xor(left, right)), 0, size),
  });
  return result;
};

const logic =
  (operation: 'and' | 'or' | 'xor'): Operation =>
  (b, left, right, size) => {
    const combined = b[operation](left, right);
    // Narrowed here, a 32-bit result is one value for the flags and the destination.
    const result = size === 4 ? b.zeroExtend(combined, size) : combined;
    b.flags.fromResult(result, size);
    return result;
  };

const binary =
  (operation: Operation): Lift =>
  (b, destination, source) => {
    const place = b.modify(destination);
    place.write(operation(b, place.value, b.lowBytes(source), destination.size));
  };

const flagsOnly =
  (operation: Operation): Lift =>
  (b, left, right) =>
    void operation(b, b.lowBytes(left), b.lowBytes(right), left.size);

const unary =
  (operation: (b: Lifter, value: Value, size: number) => Value): Lift =>
  (b, operand) => {
    const place = b.modify(operand);
    place.write(operation(b, place.value, operand.size));
  };

export const arithmeticLifts: Lifts = {
  add: binary(add),
  adc: binary(addWithCarry),
  sub: binary(subtract),
  sbb: binary(subtractWithBorrow),
  and: binary(logic('and')),
  or: binary(logic('or')),
  xor: binary(logic('xor')),
  cmp: flagsOnly(subtract),
  test: flagsOnly(logic('and')),
  not: unary((b, value) => b.not(value)),
  neg: unary((b, value, size) => subtract(b, b.constant(0), value, size)),
  inc: unary((b, value, size) => {
    b.flags.fromAddition(value, 1, size, { CF: b.flags.carry() });
    return b.add(value, 1);
  }),
  dec: unary((b, value, size) => {
    b.flags.fromSubtraction(value, 1, size, { CF: b.flags.carry() });
    return b.sub(value, 1);
  }),
};
