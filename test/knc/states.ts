/** Seeded states to run a form on. The recorded answers depend on them. */
import type { Random } from '../support/random.js';
import { getElement, setElement, sourceWidthOf, widthOf } from './forms.js';
import { DAZ, DOUBLE, FZ, HALF, INEXACT, INVALID, SINGLE, sumOfProducts } from './model/numbers.js';

export const MEMORY_SIZE = 256;
const TYPES = { 2: HALF, 4: SINGLE, 8: DOUBLE };

const float = (t, random: Random, field: number, fraction: bigint) =>
  (random.chance(0.4) ? t.sign : 0n) +
  BigInt(Math.min(Math.max(field, 0), 2 * t.bias + 1)) * t.unit +
  (fraction % t.unit);

/** Exponents at which some format, some integer type or some short cut of the fast path ends. */
function edgeFloat(t, random: Random) {
  const { bias, fraction } = t;
  const half = (bias + 1) / 2;
  const own = [
    -bias,
    -bias,
    bias + 1,
    bias + 1,
    -half,
    half,
    fraction - half,
    fraction,
    -fraction,
    2 * fraction - bias,
  ];
  const exponent = random.pick(random.chance(0.6) ? own : [0, 0, 7, 15, 31, -14, -24, 127, -126, -149]);
  const bit = 1n << BigInt(random.pick([random.below(fraction), fraction - 1, fraction - 11, fraction - 24]));
  const fractions = [0n, 0n, 1n, t.unit - 1n, bit, 3n * bit, t.unit - bit, t.unit - bit - 1n, random.u64()];
  return float(t, random, bias + exponent + random.pick([0, 0, 0, 1, -1, -2]), random.pick(fractions));
}

const FLOATS = {
  small: (t, random: Random) =>
    random.chance(0.1)
      ? 0n
      : float(t, random, t.bias + 2 + random.below(3), (BigInt(random.below(4)) * t.unit) / 4n),
  moderate: (t, random: Random) => float(t, random, t.bias - 8 + random.below(15), random.u64()),
  edge: edgeFloat,
};

const INTEGERS = {
  small: (random: Random) => BigInt(random.below(44) - 8),
  moderate: (random: Random) =>
    BigInt.asIntN(64, random.u64()) >> BigInt(random.pick([0, 0, 32 + random.below(32)])),
  edge: (random: Random) =>
    (random.pick([1n, -1n]) << BigInt(random.pick([0, 5, 7, 8, 15, 16, 24, 25, 31, 32]))) +
    BigInt(random.below(5) - 2),
};

function randomMxcsr(random: Random) {
  const modes = (random.chance(0.3) ? DAZ : 0) | (random.chance(0.3) ? FZ : 0);
  const flags = (random.chance(0.5) ? INEXACT : 0) | (random.chance(0.2) ? INVALID : 0);
  return modes | flags | (random.chance(0.2) ? (1 + random.below(3)) << 13 : 0);
}

/** Makes one operand of a lane nearly cancel another, or the product of the two others. */
function cancel(t, lanes: bigint[], random: Random) {
  const target = random.below(3);
  const factors = lanes.filter((_, i) => i !== target).slice(random.below(2));
  const product = sumOfProducts(t, { mxcsr: 0, rounding: 0 }, [random.pick([1, -1]), ...factors]);
  lanes[target] = product + random.pick([0n, 0n, 1n, -1n]);
}

/**
 * Most states are ordinary but for one lane, since a second unusual lane would send the whole instruction
 * down the exact path and hide what the fast path makes of the first. `address` is an offset in `memory`.
 */
export function randomState({ row, memory, sss, reg, vvvv, rm, scale }, random: Random) {
  const alignment = memory ? Number(row.N_by_SSS.split(',')[sss]) : 1;
  const state = {
    vectors: new Uint8Array(32 * 64),
    memory: new Uint8Array(MEMORY_SIZE),
    masks: Array.from({ length: 8 }, () =>
      random.pick([0, 0xffff, 1, ...Array(6).fill(random.u32() & 0xffff)]),
    ),
    mxcsr: randomMxcsr(random),
    address: 64 + alignment * random.below(64 / alignment),
  };
  const flavour = random.pick(['small', 'small', 'moderate', 'moderate', 'edge']);
  const draw = (isFloat: boolean, size: number, kind = flavour) =>
    isFloat ? FLOATS[kind](TYPES[size], random) : INTEGERS[kind](random);
  const sourceIsFloat = row.family[1] === 'f' || /^v(rcp|rsqrt|log)/.test(row.mnemonic);
  const isFloat = sourceIsFloat || /^v(scale|fixup)/.test(row.mnemonic);
  const register = (n: number, floats: boolean, size: number) => ({
    bytes: state.vectors,
    at: 64 * n,
    size,
    floats,
  });
  const size = memory && sss > 2 ? (sss === 4 || sss === 5 ? 1 : 2) : sourceWidthOf(row);
  const inMemory = { bytes: state.memory, at: state.address, size, floats: sourceIsFloat && sss < 4 };
  const operands = [
    register(reg, isFloat, widthOf(row)),
    register(vvvv, isFloat, widthOf(row)),
    memory ? inMemory : register(rm, sourceIsFloat, size),
  ];
  for (const operand of operands) {
    const [start, end] = operand === inMemory ? [0, MEMORY_SIZE] : [operand.at, operand.at + 64];
    for (let at = start; at < end; at += operand.size) {
      setElement(operand.bytes, at, operand.size, draw(operand.floats, operand.size));
    }
  }
  if (random.chance(0.75)) {
    const lane = random.below(memory ? Math.max(1, alignment / size) : Number(row.lanes));
    const lanes = operands.map(({ bytes, at, size, floats }) =>
      random.chance(0.7) ? draw(floats, size, 'edge') : getElement(bytes, at + lane * size, size),
    );
    if (sourceIsFloat && size === widthOf(row) && random.chance(0.3)) cancel(TYPES[size], lanes, random);
    operands.forEach(({ bytes, at, size }, i) => setElement(bytes, at + lane * size, size, lanes[i]));
  }
  if (row.mod === 'vsib') {
    const step = Math.max(scale, alignment);
    for (let lane = 0; lane < 16; lane++) {
      setElement(
        state.vectors,
        64 * rm + 4 * lane,
        4,
        BigInt((step * random.below(128 / step) - 64) / scale),
      );
    }
  }
  return state;
}
