/** Testing, finding and counting bits, and reversing bytes. */
import { Access } from '../../../memory/access.js';
import type { Operand } from '../../decode/instruction.js';
import { defineMacro } from '../../ir/expressions.js';
import type { Value } from '../../ir/value.js';
import { asMemory, type Lift, type Lifter, type Lifts, type Place } from '../lifter.js';
import { assignIf } from './operands.js';

/** The word that holds a bit. A register's signed offset reaches beyond a memory operand. */
function wordHolding(b: Lifter, base: Operand, offset: Operand, access: number): Place {
  if (base.kind === 'register') return b.modify(base);
  const { size, segment } = asMemory(base);
  const bytes =
    offset.kind === 'register' ? b.and(b.sar(b.signExtend(b.lowBytes(offset), size), 3), -size) : 0;
  const host = b.locateAt(segment, b.offsetOf(asMemory(base), bytes), size, access);
  return { value: b.load(size, host), write: (value) => b.store(size, host, value) };
}

const testBit =
  (change?: (b: Lifter, word: Value, mask: Value) => Value): Lift =>
  (b, base, offset) => {
    const word = wordHolding(b, base, offset, change ? Access.MODIFY : Access.READ);
    const position = b.and(b.lowBytes(offset), 8 * base.size - 1);
    b.flags.change({ CF: b.bit(word.value, position) });
    if (change) word.write(change(b, word.value, b.shl(1, position)));
  };

const scan =
  (find: (b: Lifter, bits: Value) => Value): Lift =>
  (b, destination, source) => {
    const bits = b.value(source);
    // Processors keep the destination when no bit is set, and Linux relies on it.
    if (destination.kind === 'register') assignIf(b, bits, destination, find(b, bits));
    b.flags.fromResult(bits, source.size);
  };

/** The card's counting instructions. Except after POPCNT, CF says that no bit was set. */
function assignCount(b: Lifter, destination: Operand, bits: Value, count: 'clz' | 'ctz' | 'popcnt'): void {
  const { size } = destination;
  const result = b.op(size === 8 ? `i64.${count}` : `i32.${count}`, bits);
  b.assign(destination, result);
  b.flags.fromResult(result, size, { CF: count === 'popcnt' ? 0 : b.equal(bits, 0, size), PF: 0 });
}

/** Looks only above the position that the destination holds, or everywhere if that is negative. */
const findNextBit: Lift = (b, destination, source) => {
  const position = b.signExtend(b.lowBytes(destination), destination.size);
  const above = b.select(b.below(position, 64), b.shl(-2, position), b.sar(position, 63));
  assignCount(b, destination, b.and(b.lowBytes(source), above), 'ctz');
};

const REVERSED_32 = defineMacro('reverse 4 bytes', 'i>i', (b, value) =>
  b.op(
    'i32.or',
    b.op('i32.rotr', b.op('i32.and', value, 0x00ff00ff), 8),
    b.op('i32.rotl', b.op('i32.and', value, 0xff00ff00), 8),
  ),
);

const reverseBytes: Lift = (b, register) => {
  const value = b.lowBytes(register);
  const low = b.macro(REVERSED_32, value);
  const reversed = register.size === 8 ? b.or(b.shl(low, 32), b.macro(REVERSED_32, b.shr(value, 32))) : low;
  // For 16 bits the result is undefined, and processors give zero.
  b.assign(register, register.size === 2 ? 0 : reversed);
};

export const bitLifts: Lifts = {
  bt: testBit(),
  bts: testBit((b, word, mask) => b.or(word, mask)),
  btr: testBit((b, word, mask) => b.and(word, b.not(mask))),
  btc: testBit((b, word, mask) => b.xor(word, mask)),
  bsf: scan((b, bits) => b.op('i64.ctz', bits)),
  bsr: scan((b, bits) => b.xor(b.op('i64.clz', bits), 63)),
  popcnt: (b, destination, source) => assignCount(b, destination, b.lowBytes(source), 'popcnt'),
  lzcnt: (b, destination, source) => assignCount(b, destination, b.lowBytes(source), 'clz'),
  tzcnt: (b, destination, source) => assignCount(b, destination, b.lowBytes(source), 'ctz'),
  tzcnti: findNextBit,
  bswap: reverseBytes,
};
