/**
 * String instructions. Under REP each element counts as one instruction, which jumps to itself until it is
 * done; so interrupts, faults and stops fall between elements.
 */
import { Access, PAGE_MASK, PAGE_SIZE } from '../../memory/access.js';
import { Flag } from '../architecture.js';
import { RECORDS_END } from '../arena-layout.js';
import type { MemoryOperand, Operand } from '../decode/instruction.js';
import type { Builder } from '../ir/builder.js';
import type { Scalar, Value } from '../ir/value.js';
import { CONTROL_FLAGS, RCX } from '../layout.js';
import { CONDITION_NAMES } from './flags.js';
import { asMemory, type Lift, type Lifter, type Lifts } from './lifter.js';

/** Handles one element. It may handle more, up to `limit`, and then says how many more. */
type Element = (b: Lifter, destination: Operand, source: Operand, limit: Scalar) => Value | undefined;

const isBackward = (b: Builder): Value => b.nonZero(b.and(b.get(CONTROL_FLAGS), Flag.DF));

/** Makes a string instruction, with its pointers and its REP, from what it does to one element. */
export const stringInstruction =
  (element: Element, compares = false): Lift =>
  (b, destination, source) => {
    const pointers = [destination, source].filter((operand) => operand.kind === 'memory');
    const { size, addressSize } = pointers[0];
    const { repeat, address } = b.instruction;
    const count = repeat && b.register(RCX, addressSize);
    if (count) b.finishIf(b.isZero(count));

    // Only plain offsets are sure to stay valid up to the end of a page.
    const isFlat =
      b.mode.flat && addressSize >= 4 && pointers.every(({ segment }) => segment < 4 && segment !== 1);
    const limit =
      count && isFlat ? b.select(b.invariant(isBackward), 0, b.sub(b.min(count, b.budget()), 1)) : 0;
    const more = element(b, destination, source, limit);
    const done = b.add(more ?? 0, 1);
    const step = b.select(b.invariant(isBackward), -size, b.mul(done, size));
    for (const pointer of pointers) advance(b, pointer, step);
    if (!count) return;

    const left = b.sub(count, done);
    b.setRegister(RCX, addressSize, left);
    b.surcharge = more;
    const goesOn = compares ? b.flags.condition(CONDITION_NAMES.indexOf(repeat === 'rep' ? 'e' : 'ne')) : 1;
    b.jump(address, b.and(b.nonZero(left), goesOn));
  };

function advance(b: Lifter, { base, addressSize }: MemoryOperand, step: Value): void {
  if (base) b.setRegister(base.index, addressSize, b.add(b.register(base.index), step));
}

/** How many more elements follow the one at `host` in the same page of RAM. None follow one that straddles two. */
function elementsAfter(b: Lifter, host: Value, size: number): Value {
  const offset = b.and(host, PAGE_MASK);
  const isAlone = b.or(b.below(host, RECORDS_END), b.below(PAGE_SIZE - size, offset));
  return b.select(isAlone, 0, b.shr(b.sub(PAGE_SIZE - size, offset), Math.log2(size)));
}

const move: Element = (b, destination, source, limit) => {
  const { size } = destination;
  const from = b.locate(asMemory(source), Access.READ);
  const to = b.locate(asMemory(destination), Access.WRITE);
  b.store(size, to, b.load(size, from));
  if (limit === 0) return undefined;
  // Copying in one go is the same only until the source reaches what has been written.
  const beforeOverlap = b.shr(b.sub(b.sub(to, from), 1), Math.log2(size));
  const more = b.min(
    b.min(limit, beforeOverlap),
    b.min(elementsAfter(b, from, size), elementsAfter(b, to, size)),
  );
  b.bulk('copy', b.add(to, size), b.add(from, size), b.mul(more, size));
  return more;
};

const store: Element = (b, destination, source, limit) => {
  const { size } = destination;
  const value = b.value(source);
  const to = b.locate(asMemory(destination), Access.WRITE);
  b.store(size, to, value);
  if (limit === 0) return undefined;
  const isOneByte = b.equal(value, b.mul(b.and(value, 0xff), 0x0101010101010101n), size);
  const more = b.select(isOneByte, b.min(limit, elementsAfter(b, to, size)), 0);
  b.bulk('fill', b.add(to, size), value, b.mul(more, size));
  return more;
};

const load: Element = (b, destination, source) => void b.assign(destination, b.lowBytes(source));

const CHUNK = 16;
const SHAPES = { 1: 'i8x16', 2: 'i16x8', 4: 'i32x4', 8: 'i64x2' } as const;

/** Skips the elements of one chunk at which the REP would go on, and compares the next. */
const compare: Element = (b, left, right, limit) => {
  const { size } = left;
  if (limit === 0) return void b.flags.fromSubtraction(b.lowBytes(left), b.lowBytes(right), size);
  const shape = SHAPES[size as keyof typeof SHAPES];
  const hosts = [left, right].map((operand) => operand.kind === 'memory' && b.locate(operand, Access.READ));
  const [first, second] = hosts.map((host) =>
    host ? b.load(CHUNK, host) : b.op(`${shape}.splat`, b.lowBytes(left)),
  );
  const stops = b.op(
    'i8x16.bitmask',
    b.op(`${shape}.${b.instruction.repeat === 'rep' ? 'ne' : 'eq'}`, first, second),
  );
  const beforeStop = b.shr(b.op('i32.ctz', b.or(stops, 1 << (CHUNK - 1))), Math.log2(size));
  let more = b.min(beforeStop, limit);
  for (const host of hosts) if (host) more = b.min(more, elementsAfter(b, host, size));
  const [x, y] = hosts.map((host) =>
    host ? b.load(size, b.add(host, b.mul(more, size))) : b.lowBytes(left),
  );
  b.flags.fromSubtraction(x, y, size);
  return more;
};

const FAMILIES = {
  movs: stringInstruction(move),
  stos: stringInstruction(store),
  lods: stringInstruction(load),
  cmps: stringInstruction(compare, true),
  scas: stringInstruction(compare, true),
};

export const stringLifts: Lifts = Object.fromEntries(
  Object.entries(FAMILIES).flatMap(([name, lift]) => Array.from('bwdq', (suffix) => [name + suffix, lift])),
);
