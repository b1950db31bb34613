/** Shifts and rotations. A count of zero leaves the flags alone, but still writes the destination. */
import type { Operand } from '../../decode/instruction.js';
import type { Value } from '../../ir/value.js';
import type { Lift, Lifter, Lifts } from '../lifter.js';

/** Sets the flags and gives the result. `value` may have anything above its `size` bytes; `count` is masked. */
type Shift = (b: Lifter, value: Value, count: Value, size: number) => Value;

function shiftBy(b: Lifter, destination: Operand, counter: Operand, shift: Shift): void {
  const { size } = destination;
  const place = b.modify(destination);
  const count = b.and(b.lowBytes(counter), size === 8 ? 63 : 31);
  place.write(shift(b, place.value, count, size));
}

const single =
  (shift: Shift): Lift =>
  (b, destination, counter) =>
    shiftBy(b, destination, counter, shift);

const signOf = (b: Lifter, value: Value, size: number): Value => b.bit(value, 8 * size - 1);

const shiftLeft: Shift = (b, value, count, size) => {
  // The last step doubles the value, and has the flags of that addition.
  const half = b.shl(value, b.sub(count, 1));
  b.flags.onlyIf(count, () => b.flags.fromAddition(half, half, size));
  return size === 4 ? b.op('i32.shl', value, count) : b.shl(value, count);
};

const shiftRight: Shift = (b, value, count, size) => {
  const extended = b.zeroExtend(value, size);
  const result = b.shr(extended, count);
  const beforeLast = b.shr(extended, b.sub(count, 1));
  b.flags.onlyIf(count, () =>
    b.flags.fromResult(result, size, { CF: b.and(beforeLast, 1), OF: signOf(b, beforeLast, size) }),
  );
  return result;
};

const shiftRightSigned: Shift = (b, value, count, size) => {
  const extended = b.signExtend(value, size);
  const result = size === 4 ? b.op('i32.shr_s', value, count) : b.sar(extended, count);
  b.flags.onlyIf(count, () => b.flags.fromResult(result, size, { CF: b.bit(extended, b.sub(count, 1)) }));
  return result;
};

type Direction = 'left' | 'right';

/** OF says whether the last step changed the sign. The old one is now in CF, or one place down. */
function setRotationFlags(b: Lifter, direction: Direction, result: Value, carry: Value, size: number): void {
  const oldSign = direction === 'left' ? carry : b.bit(result, 8 * size - 2);
  b.flags.change({ CF: carry, OF: b.xor(signOf(b, result, size), oldSign) });
}

function rotated(b: Lifter, direction: Direction, value: Value, count: Value, size: number): Value {
  if (size === 8) return b.op(direction === 'left' ? 'i64.rotl' : 'i64.rotr', value, count);
  if (size === 4) return b.op(direction === 'left' ? 'i32.rotl' : 'i32.rotr', value, count);
  const bits = 8 * size;
  const twice = b.mul(b.zeroExtend(value, size), 2 ** bits + 1);
  return b.shr(twice, b.and(direction === 'left' ? b.sub(0, count) : count, bits - 1));
}

const rotate =
  (direction: Direction): Shift =>
  (b, value, count, size) => {
    const result = rotated(b, direction, value, count, size);
    const carry = direction === 'left' ? b.and(result, 1) : signOf(b, result, size);
    b.flags.onlyIf(count, () => setRotationFlags(b, direction, result, carry, size));
    return result;
  };

/** Shifts `value` and fills up from the far end of `filler`. Both are zero-extended. */
function funnel(b: Lifter, direction: Direction, value: Value, filler: Value, count: Value, size: number) {
  const [forth, back] = direction === 'left' ? (['shl', 'shr'] as const) : (['shr', 'shl'] as const);
  const rest = b.sub(8 * size, count);
  // A shift by 64 would be none, so that takes two steps.
  const entering = size === 8 ? b[back](b[back](filler, 1), b.not(count)) : b[back](filler, rest);
  return {
    result: b.or(b[forth](value, count), entering),
    carry: b.bit(value, direction === 'left' ? rest : b.sub(count, 1)),
  };
}

const rotateThroughCarry =
  (direction: Direction): Shift =>
  (b, value, count, size) => {
    const bits = 8 * size;
    const steps = size < 4 ? b.op('i32.rem_u', count, bits + 1) : count;
    const extended = b.zeroExtend(value, size);
    // CF enters first, and then what has left at the other end.
    const filler =
      direction === 'left'
        ? b.or(b.shl(b.flags.carry(), bits - 1), b.shr(extended, 1))
        : b.or(b.shl(extended, 1), b.flags.carry());
    const { result, carry } = funnel(b, direction, extended, filler, steps, size);
    b.flags.onlyIf(steps, () => setRotationFlags(b, direction, result, carry, size));
    return result;
  };

const double =
  (direction: Direction): Lift =>
  (b, destination, source, counter) =>
    shiftBy(b, destination, counter, (_, value, count, size) => {
      const filler = b.value(source);
      const { result, carry } = funnel(b, direction, b.zeroExtend(value, size), filler, count, size);
      const OF = signOf(b, b.xor(value, result), size);
      b.flags.onlyIf(count, () => b.flags.fromResult(result, size, { CF: carry, OF }));
      return result;
    });

export const shiftLifts: Lifts = {
  shl: single(shiftLeft),
  sal: single(shiftLeft),
  shr: single(shiftRight),
  sar: single(shiftRightSigned),
  rol: single(rotate('left')),
  ror: single(rotate('right')),
  rcl: single(rotateThroughCarry('left')),
  rcr: single(rotateThroughCarry('right')),
  shld: double('left'),
  shrd: double('right'),
};
