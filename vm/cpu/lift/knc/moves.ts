/** Aligned moves, broadcasts, blends and permutations. */
import { Access } from '../../../memory/access.js';
import type { Operand } from '../../decode/instruction.js';
import { immediateOf, type Lifts } from '../lifter.js';
import { byQuarter } from './lanes.js';
import { storeInOrder } from './partial-stores.js';
import { F32, F64, family, FLOATS, I32, I64, INTEGERS, on, type VectorLift } from './vector-unit.js';

/** The size of a memory source tells whether it is broadcast. */
const move: VectorLift = (u, destination, source) => {
  if (destination.kind !== 'memory') return u.write(destination, u.source(source));
  const host = u.locate(destination, Access.WRITE);
  const offsets = u.maskIndex ? byQuarter((i) => u.lanes.numbered(i, (lane) => lane * u.storedSize)) : [];
  storeInOrder(u, { host, offsets, selection: u.enabled }, host, u.register(source));
};

const blend: VectorLift = (u, destination, first, second) =>
  u.overwrite(
    destination,
    u.enabled.merge(u.source(second), () => u.register(first)),
  );

/** An immediate as four choices of one in four. */
const choices = (immediate: Operand): number[] =>
  byQuarter((i) => (Number(immediateOf(immediate)) >> (2 * i)) & 3);

const shuffleWithinQuarters: VectorLift = (u, destination, source, order) =>
  u.write(
    destination,
    u.source(source).map((quarter) => u.b.shuffle(quarter, quarter, 4, choices(order))),
  );

const shuffleQuarters: VectorLift = (u, destination, source, order) => {
  const quarters = u.source(source);
  u.write(
    destination,
    choices(order).map((choice) => quarters[choice]),
  );
};

const permute: VectorLift = (u, destination, indices, source) => {
  const { lanes: v } = u;
  const table = u.source(source);
  const offsets = u.register(indices).map((index) => v.int('shl', v.and(index, v.constant(15)), 2));
  u.write(
    destination,
    offsets.map((offset) => v.lookUp(table, offset)),
  );
};

const align: VectorLift = (u, destination, high, low, count) => {
  const shift = Number(immediateOf(count)) & 15;
  const joined = [...u.source(low), ...u.register(high)].slice(shift >> 2);
  const order = byQuarter((lane) => lane + (shift & 3));
  u.write(
    destination,
    byQuarter((i) => u.b.shuffle(joined[i], joined[i + 1], 4, order)),
  );
};

export const moveLifts = (): Lifts => ({
  ...family('vmova', FLOATS, move),
  // Their hints change nothing that a guest can see.
  ...family('vmovnra', FLOATS, move),
  ...family('vmovnrngoa', FLOATS, move),
  vmovdqa32: on(I32, move),
  vmovdqa64: on(I64, move),
  ...family('vpbroadcast', INTEGERS, move),
  vbroadcastss: on(F32, move),
  vbroadcastsd: on(F64, move),
  vbroadcastf32x4: on(F32, move),
  vbroadcastf64x4: on(F64, move),
  vbroadcasti32x4: on(I32, move),
  vbroadcasti64x4: on(I64, move),
  ...family('vblendm', FLOATS, blend),
  ...family('vpblendm', INTEGERS, blend),
  vpshufd: on(I32, shuffleWithinQuarters),
  vpermf32x4: on(I32, shuffleQuarters),
  vpermd: on(I32, permute),
  valignd: on(I32, align),
});
