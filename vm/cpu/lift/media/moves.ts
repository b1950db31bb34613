/** Moves and shuffles, which treat floats as bits. */
import { Access } from '../../../memory/access.js';
import type { LaneSize } from '../../ir/ops.js';
import { XMM_SIZE } from '../../save-area.js';
import { asMemory, immediateOf, type Lift, type Lifts } from '../lifter.js';
import { loadFrom, locate, pick, read, storeTo, withLow, write } from './operands.js';

const move: Lift = (b, destination, source) => write(b, destination, read(b, source));

const moveQuadword: Lift = (b, destination, source) => {
  const value = read(b, source);
  const bothWide = source.size === XMM_SIZE && destination.size === XMM_SIZE;
  write(b, destination, bothWide ? withLow(b, b.vector(8, 0), 8, value) : value);
};

/** A load clears the other lanes, and a move between registers keeps them. */
const moveScalar =
  (size: 4 | 8): Lift =>
  (b, destination, source) => {
    if (destination.kind === 'memory' || source.kind === 'memory') return move(b, destination, source);
    write(b, destination, withLow(b, read(b, destination), size, read(b, source)));
  };

/** Numbers the destination's halves 0 and 1, and the source's 2 and 3. */
const mixHalves =
  (...halves: number[]): Lift =>
  (b, destination, source) =>
    write(b, destination, b.shuffle(read(b, destination), read(b, source), 8, halves));

const moveHalf =
  (half: 0 | 1): Lift =>
  (b, destination, source) => {
    if (destination.kind === 'memory') b.assign(destination, b.lane(read(b, source), 8, half));
    else write(b, destination, b.withLane(read(b, destination), 8, half, b.value(source)));
  };

const maskedMove: Lift = (b, destination, source, mask) => {
  const host = locate(b, asMemory(destination), Access.MODIFY);
  const selected = b.op('i8x16.lt_s', read(b, mask), b.vector(8, 0));
  const old = loadFrom(b, destination.size, host);
  storeTo(b, destination.size, host, b.op('v128.bitselect', read(b, source), old, selected));
};

const gatherSigns =
  (shape: 'i8x16' | 'i32x4' | 'i64x2'): Lift =>
  (b, destination, source) =>
    b.assign(destination, b.op(`${shape}.bitmask`, read(b, source)));

const interleave =
  (half: 'low' | 'high', size: 1 | LaneSize): Lift =>
  (b, destination, source) => {
    const start = half === 'high' ? destination.size / size / 2 : 0;
    const from = (lane: number, laneCount: number): number => start + (lane >> 1) + (lane & 1) * laneCount;
    write(b, destination, pick(b, read(b, destination), read(b, source), size, from));
  };

/** Reorders four of the source's lanes, from `start` on, and copies the rest. */
const permute =
  (size: 2 | 4, start: number): Lift =>
  (b, destination, source, order) => {
    const selectors = Number(immediateOf(order));
    const from = (lane: number): number =>
      lane >= start && lane < start + 4 ? start + ((selectors >> (2 * (lane - start))) & 3) : lane;
    const value = read(b, source);
    write(b, destination, pick(b, value, value, size, from));
  };

/** The low half is chosen from the destination, and the high half from the source. */
const shuffle =
  (size: 4 | 8): Lift =>
  (b, destination, source, order) => {
    const selectors = Number(immediateOf(order));
    const selectorBits = size === 4 ? 2 : 1;
    const from = (lane: number, laneCount: number): number =>
      ((selectors >> (selectorBits * lane)) % laneCount) + (lane < laneCount / 2 ? 0 : laneCount);
    write(b, destination, pick(b, read(b, destination), read(b, source), size, from));
  };

const shiftBytes =
  (direction: 1 | -1): Lift =>
  (b, destination, count) => {
    const from = (lane: number): number => {
      const byte = lane + direction * Number(immediateOf(count));
      return byte >= 0 && byte < XMM_SIZE ? byte : XMM_SIZE;
    };
    write(b, destination, pick(b, read(b, destination), b.vector(8, 0), 1, from));
  };

export const moveLifts: Lifts = {
  movaps: move,
  movapd: move,
  movups: move,
  movupd: move,
  movdqa: move,
  movdqu: move,
  movntps: move,
  movntpd: move,
  movntdq: move,
  movntq: move,
  movd: move,
  movq2dq: move,
  movdq2q: move,
  movq: moveQuadword,
  movss: moveScalar(4),
  movsd: moveScalar(8),
  movlps: moveHalf(0),
  movlpd: moveHalf(0),
  movhps: moveHalf(1),
  movhpd: moveHalf(1),
  movhlps: mixHalves(3, 1),
  movlhps: mixHalves(0, 2),
  maskmovq: maskedMove,
  maskmovdqu: maskedMove,

  pmovmskb: gatherSigns('i8x16'),
  movmskps: gatherSigns('i32x4'),
  movmskpd: gatherSigns('i64x2'),
  pextrw: (b, destination, source, lane) =>
    b.assign(destination, b.lane(read(b, source), 2, Number(immediateOf(lane)) % (source.size / 2))),
  pinsrw: (b, destination, source, lane) => {
    const index = Number(immediateOf(lane)) % (destination.size / 2);
    write(b, destination, b.withLane(read(b, destination), 2, index, b.lowBytes(source)));
  },

  punpcklbw: interleave('low', 1),
  punpcklwd: interleave('low', 2),
  punpckldq: interleave('low', 4),
  punpcklqdq: interleave('low', 8),
  unpcklps: interleave('low', 4),
  unpcklpd: interleave('low', 8),
  punpckhbw: interleave('high', 1),
  punpckhwd: interleave('high', 2),
  punpckhdq: interleave('high', 4),
  punpckhqdq: interleave('high', 8),
  unpckhps: interleave('high', 4),
  unpckhpd: interleave('high', 8),
  pshufw: permute(2, 0),
  pshuflw: permute(2, 0),
  pshufhw: permute(2, 4),
  pshufd: permute(4, 0),
  shufps: shuffle(4),
  shufpd: shuffle(8),
  psrldq: shiftBytes(1),
  pslldq: shiftBytes(-1),
};
