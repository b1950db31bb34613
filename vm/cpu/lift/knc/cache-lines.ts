/** The instructions that serve one cache line at a time: unpack loads, pack stores, gathers and scatters. */
import { Access, LINE_SIZE } from '../../../memory/access.js';
import type { MemoryOperand, Operand } from '../../decode/instruction.js';
import type { Value } from '../../ir/value.js';
import { asMemory, type Lifts } from '../lifter.js';
import { byQuarter, doubled, QUARTER_SIZE, Selection, zip, type Zmm } from './lanes.js';
import { type Placement, storeInOrder, storeScattered } from './partial-stores.js';
import {
  family,
  FLOATS,
  INTEGERS,
  setMask,
  type VectorLift,
  vectorOffset,
  type VectorUnit,
} from './vector-unit.js';

/** The enabled lanes whose offsets are within the line, and are multiples of `alignment`. */
function withinLine(u: VectorUnit, offsets: Zmm, alignment: number): Zmm {
  const { b, lanes: v } = u;
  const [stray, zero] = [b.vector(4, ~(LINE_SIZE - alignment)), v.constant(0)];
  return u.enabled.keep(offsets.map((offset) => b.op('i32x4.eq', v.and(offset, stray), zero)));
}

function loadScattered(u: VectorUnit, { host, offsets }: Placement): Zmm {
  const line = byQuarter((i) => u.b.load(QUARTER_SIZE, host, i * QUARTER_SIZE));
  return offsets.map((offset) => u.lanes.lookUp(line, offset, u.storedSize));
}

/** Where each enabled lane lies in a dense stream that begins at `start`. */
function streamOffsets({ b, lanes: v, enabled, storedSize }: VectorUnit, start: Value): Zmm {
  return byQuarter((quarter) => {
    if (!enabled.conditions) {
      const steps = v.numbered(quarter, (lane) => lane * storedSize);
      return b.op('i32x4.add', b.op('i32x4.splat', start), steps);
    }
    const earlier = b.op('i32.popcnt', b.and(enabled.bits, 2 ** (quarter * v.perQuarter) - 1));
    let offsets = b.op('i32x4.splat', b.add(start, b.mul(earlier, storedSize)));
    const sizes = v.and(enabled.conditions[quarter], b.vector(4, storedSize));
    for (let distance = 1; distance < v.perQuarter; distance++) {
      const order = byQuarter((lane) => lane + v.perQuarter - distance);
      offsets = b.op('i32x4.add', offsets, b.shuffle(v.constant(0), sizes, v.width, order));
    }
    return offsets;
  });
}

type Half = 'low' | 'high';

/** The part of a stream that lies in the operand's line. `start` is the host address that the stream would have. */
function placeStream(
  u: VectorUnit,
  operand: MemoryOperand,
  half: Half,
  access: number,
): Placement & { start: Value } {
  const { b } = u;
  const address = u.linear(operand);
  b.requireAlignment(address, u.storedSize);
  const inLine = b.and(address, LINE_SIZE - 1);
  const host = b.host(
    operand.segment,
    b.and(address, -LINE_SIZE),
    LINE_SIZE,
    access,
    half === 'low' ? 1 : inLine,
  );
  const first = half === 'low' ? inLine : b.sub(inLine, LINE_SIZE);
  const offsets = streamOffsets(u, first);
  const selection = Selection.where(u.lanes, withinLine(u, offsets, 1));
  return { host, offsets, selection, start: b.op('i32.add', host, first) };
}

const streamSize = (u: VectorUnit): number => 4 * u.lanes.perQuarter * u.storedSize;

const loadUnpack =
  (half: Half): VectorLift =>
  (u, destination, source) => {
    const placement = placeStream(u, asMemory(source), half, Access.READ);
    const stored = u.maskIndex ? loadScattered(u, placement) : u.loadStored(placement.start, streamSize(u));
    u.write(destination, u.widen(stored, placement.selection), placement.selection);
  };

const packStore =
  (half: Half): VectorLift =>
  (u, destination, source) => {
    const placement = placeStream(u, asMemory(destination), half, Access.WRITE);
    if (u.maskIndex) storeScattered(u, placement, u.register(source));
    else storeInOrder(u, placement, placement.start, u.register(source));
  };

/**
 * Picks the lanes that one execution of a gather or a scatter completes, and clears their mask bits: the lowest
 * enabled one, whose address it gives, and those that are aligned in the same line.
 */
function claimLine(u: VectorUnit, operand: MemoryOperand, alignment: number) {
  const { b, lanes: v, enabled } = u;
  const register = operand.index as Operand;
  const lowest = b.and(b.op('i32.ctz', enabled.bits), 15);
  const leader = b.loadAs('i64.load32_s', b.add(b.thread, b.mul(lowest, 4)), vectorOffset(register));
  const address = u.linear(operand, b.mul(leader, operand.scale));
  const inLine = b.and(address, LINE_SIZE - 1);

  const indices = v.width === 4 ? u.register(register) : doubled(b, u.register(register));
  const [leaders, origin] = [leader, inLine].map((value) => b.op('i32x4.splat', value));
  const offsets = indices.map((index) => {
    const distance = b.op('i32x4.shl', b.op('i32x4.sub', index, leaders), Math.log2(operand.scale));
    return b.op('i32x4.add', origin, distance);
  });
  let conditions = withinLine(u, offsets, alignment);
  if (operand.addressSize === 8) {
    // The offsets have wrapped around at 32 bits, but the addresses have not.
    conditions = zip([conditions, indices], (condition, index) => {
      const gap = b.op('i32x4.sub', b.op('i32x4.max_s', index, leaders), b.op('i32x4.min_s', index, leaders));
      return v.and(condition, b.op('i32x4.eq', v.and(gap, b.vector(4, -LINE_SIZE)), v.constant(0)));
    });
  }
  const selection = Selection.where(v, conditions);
  setMask(b, u.maskIndex, b.xor(enabled.bits, selection.bits));
  return { address, inLine, offsets, selection };
}

function placeElements(u: VectorUnit, operand: MemoryOperand, access: number): Placement {
  const { b, enabled, storedSize } = u;
  const { address, inLine, offsets, selection } = claimLine(u, operand, storedSize);
  b.requireAlignment(b.select(enabled.bits, address, 0), storedSize);
  const leader = b.host(operand.segment, address, storedSize, access | Access.WHOLE_LINE, enabled.bits);
  return { host: b.op('i32.sub', leader, b.select(enabled.bits, inLine, 0)), offsets, selection };
}

const gather: VectorLift = (u, destination, source) => {
  const placement = placeElements(u, asMemory(source), Access.READ);
  u.write(destination, u.widen(loadScattered(u, placement), placement.selection), placement.selection);
};

const scatter: VectorLift = (u, destination, source) =>
  storeScattered(u, placeElements(u, asMemory(destination), Access.WRITE), u.register(source));

const prefetch: VectorLift = (u, operand) => void claimLine(u, asMemory(operand), 1);
const hint: VectorLift = () => undefined;

const EVERY_ELEMENT = [...FLOATS, ...INTEGERS];

export const cacheLineLifts = (): Lifts => ({
  ...family('vloadunpackl', EVERY_ELEMENT, loadUnpack('low')),
  ...family('vloadunpackh', EVERY_ELEMENT, loadUnpack('high')),
  ...family('vpackstorel', EVERY_ELEMENT, packStore('low')),
  ...family('vpackstoreh', EVERY_ELEMENT, packStore('high')),
  ...family('vgatherd', FLOATS, gather),
  ...family('vpgatherd', INTEGERS, gather),
  ...family('vscatterd', FLOATS, scatter),
  ...family('vpscatterd', INTEGERS, scatter),
  ...family('vgatherpf0d', ['ps'], prefetch),
  ...family('vgatherpf1d', ['ps'], prefetch),
  ...family('vscatterpf0d', ['ps'], prefetch),
  ...family('vscatterpf1d', ['ps'], prefetch),
  ...family('vgatherpf0hintd', FLOATS, hint),
  ...family('vscatterpf0hintd', FLOATS, hint),
});
