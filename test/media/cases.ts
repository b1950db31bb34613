import type { Instruction, Operand } from '../../vm/cpu/decode/instruction.js';
import {
  bitPattern,
  DOUBLE,
  edgeValues,
  exponentOf,
  seededValue,
  type Shape,
  SINGLE,
} from '../float/values.js';
import { type Case, DATA, VISIBLE_FLAGS } from '../support/host/case.js';
import { Random } from '../support/random.js';
import { bothEncodings, encode, type Form, FORMS } from './forms.js';

export const ANSWERS = new URL('recorded/answers.br', import.meta.url);

/** Offsets in an FXSAVE image, stated apart from the code under test. */
export const [FCW, FSW, FTW, MXCSR, ST0, XMM0] = [0, 2, 4, 24, 32, 160];
export const [ALL_MASKED, INEXACT, DAZ, FZ] = [0x1f80, 0x20, 0x40, 0x8000];
const [RSP, RDI] = [4, 7];

export const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** A valid image with random registers, stack top and tags, and no x87 exception. */
export function seededImage(random: Random): Uint8Array {
  const image = new Uint8Array(512);
  const view = viewOf(image);
  view.setUint16(FCW, 0x37f, true);
  view.setUint16(FSW, random.u32() & 0x7f00, true);
  view.setUint8(FTW, random.u32());
  view.setUint32(MXCSR, ALL_MASKED, true);
  for (let i = 0; i < 8; i++) image.set(random.bytes(10), ST0 + 16 * i);
  image.set(random.bytes(256), XMM0);
  return image;
}

/** The format of the source's lanes, if the instruction computes with floats. */
export function floatShapeOf({ mnemonic }: Instruction): Shape | undefined {
  const precision = /^(?:(?:add|sub|mul|div|sqrt|min|max|cmp|rcp|rsqrt|u?comi|cvtt?)[ps])([sd])/.exec(
    mnemonic,
  );
  return precision ? (precision[1] === 's' ? SINGLE : DOUBLE) : undefined;
}

const sizeOf = (shape: Shape) => (shape === SINGLE ? 4 : 8);

export function packLanes(size: number, lanes: bigint[]): Uint8Array {
  return Uint8Array.from({ length: size * lanes.length }, (_, i) =>
    Number((lanes[Math.floor(i / size)] >> BigInt(8 * (i % size))) & 0xffn),
  );
}

const bitsOf = (shape: Shape, value: number) =>
  shape === SINGLE
    ? BigInt(new Uint32Array(Float32Array.of(value).buffer)[0])
    : new BigUint64Array(Float64Array.of(value).buffer)[0];

const EDGES = new Map([SINGLE, DOUBLE].map((shape) => [shape, edgeValues(shape)]));

/** Mostly one lane is of interest and the rest are exact, so that no lane hides another's flags. */
function floatOperands(random: Random, shape: Shape, scalar: boolean): Uint8Array[] {
  const count = 16 / sizeOf(shape);
  const chosen = scalar ? 0 : random.below(count);
  const allLanes = random.chance(0.2);
  const edges = EDGES.get(shape) ?? [];
  const pairs = Array.from({ length: count }, (_, lane) => {
    if (lane !== chosen && !allLanes) return [bitsOf(shape, random.below(9)), bitsOf(shape, 4)];
    if (random.chance(0.25)) return [random.pick(edges), random.pick(edges)];
    if (random.chance(0.15)) return [0, 1].map(() => bitsOf(shape, (random.below(41) - 20) / 4));
    const first = seededValue(random, shape);
    return [first, seededValue(random, shape, exponentOf(shape, first))];
  });
  return [0, 1].map((side) =>
    packLanes(
      sizeOf(shape),
      pairs.map((pair) => pair[side]),
    ),
  );
}

function integerOperands(random: Random, { mnemonic }: Instruction): Uint8Array[] {
  const size = mnemonic.startsWith('cvt') ? random.pick([4, 8]) : random.pick([1, 2, 4, 8]);
  const sign = 1n << BigInt(8 * size - 1);
  const lane = () => bitPattern(random, 8 * size) ^ (random.chance(0.3) ? sign : 0n);
  const first = Array.from({ length: 16 / size }, lane);
  const second = packLanes(
    size,
    first.map((same) => (random.chance(0.2) ? same : lane())),
  );
  if (/^ps(ll|rl|ra)/.test(mnemonic) && random.chance(0.8)) {
    second.set(packLanes(8, [BigInt(random.pick([0, 1, 7, 15, 16, 31, 32, 63, 64, 2 ** 32 + 1]))]));
  }
  return [packLanes(size, first), second];
}

function seededMxcsr(random: Random): number {
  const inexact = random.chance(0.4) ? INEXACT : 0;
  if (random.chance(0.45)) return ALL_MASKED | inexact;
  const masks = random.chance(0.6) ? ALL_MASKED : random.u32() & ALL_MASKED;
  const flags = random.chance(0.2) ? random.below(64) : inexact;
  return masks | flags | (random.below(4) << 13) | (random.u32() & (DAZ | FZ));
}

/** Puts up to 16 bytes where the operand will find them. */
export function place(
  { fxsave, memory, registers }: Required<Pick<Case, 'fxsave'>> & Case,
  operand: Operand,
  bytes: Uint8Array,
) {
  if (operand.kind === 'memory') memory.set(bytes, Number(registers[RDI]) - DATA);
  if (operand.kind !== 'register') return;
  const top = (viewOf(fxsave).getUint16(FSW, true) >> 11) & 7;
  if (operand.file === 'vector') fxsave.set(bytes, XMM0 + 16 * operand.index);
  else if (operand.file === 'mmx') fxsave.set(bytes.subarray(0, 8), ST0 + 16 * ((operand.index - top) & 7));
  else registers[operand.index] = viewOf(bytes).getBigUint64(0, true);
}

function casesOf(instruction: Instruction, count: number, random: Random) {
  const image = seededImage(random);
  const registers = BigUint64Array.from({ length: 16 }, () => random.u64());
  registers[RSP] = BigInt(DATA);
  const memory = random.bytes(32);
  const shape = floatShapeOf(instruction);
  return Array.from({ length: count }, (_, turn) => {
    const input = {
      code: instruction.bytes,
      registers: registers.slice(),
      flags: random.u32() & VISIBLE_FLAGS,
      memory: memory.slice(),
      fxsave: image.slice(),
    };
    const view = viewOf(input.fxsave);
    // The first turn is misaligned, and the second finds an x87 exception pending.
    input.registers[RDI] = BigInt(DATA + (turn === 0 ? random.pick([1, 4, 8]) : 0));
    if (turn === 1) view.setUint32(FCW, 0x8081_037e, true);
    view.setUint32(MXCSR, seededMxcsr(random), true);
    const scalar = /s[sd](2|$)/.test(instruction.mnemonic);
    const values = shape ? floatOperands(random, shape, scalar) : integerOperands(random, instruction);
    if (instruction.mnemonic === 'ldmxcsr') values[1] = packLanes(8, [BigInt(random.below(0x18000))]);
    const operands = instruction.operands.filter(({ kind }) => kind !== 'immediate').slice(-2);
    operands.forEach((operand, i) => place(input, operand, values[operands.length === 1 ? 1 : i]));
    return input;
  });
}

function immediatesOf({ name }: Form): number[] {
  if (name.startsWith('Cmp')) return [0, 1, 2, 3, 4, 5, 6, 7, 0xf9];
  if (/^Ps(ll|rl|ra).*imm8/.test(name)) return [0, 3, 15, 16, 31, 32, 63, 64, 0x81];
  return name.endsWith('imm8') ? [0x00, 0x1b, 0x4e, 0xb1, 0xe7] : [0];
}

/** The cases of each form, as the host answered them. */
export const CASES_BY_FORM = FORMS.map((form, index) => {
  const random = new Random(index);
  const immediates = immediatesOf(form);
  const encodings = immediates.flatMap((immediate) => bothEncodings(form, immediate));
  const computes = floatShapeOf(encodings[0]) !== undefined || form.name.startsWith('Cvt');
  const count = Math.max(
    4,
    Math.ceil((computes ? (immediates.length > 1 ? 600 : 320) : 32) / encodings.length),
  );
  const cases = encodings.flatMap((instruction) => casesOf(instruction, count, random));
  const sameRegister = encode(form, 3, 3, immediates.at(-1));
  return { form, cases: sameRegister ? [...cases, ...casesOf(sameRegister, 4, random)] : cases };
});

export const ALL_CASES = CASES_BY_FORM.flatMap(({ cases }) => cases);
