/** Exchanges. Threads take turns between instructions, so each is atomic with or without LOCK. */
import { Access } from '../../../memory/access.js';
import { RAX, RBX, RCX, RDX } from '../../layout.js';
import { asMemory, type Lift, type Lifts } from '../lifter.js';
import { accumulator, assignIf, upperHalf } from './operands.js';

const exchange: Lift = (b, first, second) => {
  const place = b.modify(first);
  place.write(b.lowBytes(second));
  b.assign(second, place.value);
};

const exchangeAndAdd: Lift = (b, destination, source) => {
  const place = b.modify(destination);
  const addend = b.lowBytes(source);
  b.assign(source, place.value);
  place.write(b.add(place.value, addend));
  b.flags.fromAddition(place.value, addend, destination.size);
};

const compareAndExchange: Lift = (b, destination, source) => {
  const { size } = destination;
  const place = b.modify(destination);
  const expected = b.register(RAX);
  const replacement = b.lowBytes(source);
  const matches = b.equal(expected, place.value, size);
  // Memory is written either way.
  if (destination.kind === 'register') assignIf(b, matches, destination, replacement);
  else place.write(b.select(matches, replacement, place.value));
  assignIf(b, b.isZero(matches), accumulator(size), place.value);
  b.flags.fromSubtraction(expected, place.value, size);
};

const compareAndExchangePair: Lift = (b, operand) => {
  const memory = asMemory(operand);
  const { segment, size } = memory;
  const half = size / 2;
  if (size === 16) b.requireAlignment(b.linear(segment, b.offsetOf(memory), size, Access.MODIFY), size);
  const host = b.locate(memory, Access.MODIFY);
  const low = b.load(half, host);
  const high = b.load(half, host, half);
  const differs = b.or(b.notEqual(low, b.register(RAX), half), b.notEqual(high, b.register(RDX), half));
  b.store(half, host, b.select(differs, low, b.register(RBX)));
  b.store(half, host, b.select(differs, high, b.register(RCX)), half);
  assignIf(b, differs, accumulator(half), low);
  assignIf(b, differs, upperHalf(half), high);
  b.flags.change({ ZF: b.isZero(differs) });
};

export const exchangeLifts: Lifts = {
  xchg: exchange,
  xadd: exchangeAndAdd,
  cmpxchg: compareAndExchange,
  cmpxchg8b: compareAndExchangePair,
  cmpxchg16b: compareAndExchangePair,
};
