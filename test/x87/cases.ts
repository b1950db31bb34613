import type { Instruction } from '../../vm/cpu/decode/instruction.js';
import {
  DOUBLE,
  LONG_DOUBLE,
  SINGLE,
  bitPattern,
  compose,
  edgeValues,
  exponentOf,
  seededValue,
} from '../float/values.js';
import { Random } from '../support/random.js';
import { FakeHost, MathFault, instructionAt } from './fake-host.js';
import { Frame, MEMORY_ADDRESS, newFrame } from './frame.js';

export interface Form {
  name: string;
  instruction: Instruction;
  /** One for each register that it can name; a memory operand is (%rsi). */
  encodings: string[];
}

/** Every form of the opcodes D8 to DF, in both operand sizes, and FWAIT. */
function allForms(): Form[] {
  const candidates = ['9b'];
  for (const prefix of ['', '66']) {
    for (let code = 0xd800; code <= 0xdfff; code++) {
      if ((code & 0xc0) === 0xc0 || (code & 0xc7) === 0x06) candidates.push(prefix + code.toString(16));
    }
  }
  const forms = new Map<string, Form>();
  for (const hex of candidates) {
    const instruction = instructionAt(hex);
    if (!instruction) continue;
    const form = forms.get(instruction.form) ?? { name: instruction.form, instruction, encodings: [] };
    form.encodings.push(hex);
    forms.set(form.name, form);
  }
  return [...forms.values()];
}

export const FORMS = allForms();
export const TRANSCENDENTAL = /^(f2xm1|fyl2x|fyl2xp1|fpatan|fptan|fsin|fcos|fsincos)$/;

/** Offsets in an FNSAVE image. */
export const Saved = { control: 0, status: 4, tags: 8, code: 12, opcode: 18, data: 20, stack: 28, size: 108 };

const INTEGER_BIT = 1n << 63n;
/** With a pseudo-denormal, an unnormal, a pseudo-infinity and a pseudo-NaN. */
const EDGES = [
  ...edgeValues(LONG_DOUBLE),
  INTEGER_BIT | 3n,
  (0x4000n << 64n) | 7n,
  0x7fffn << 64n,
  (0xffffn << 64n) | 9n,
];

function writeBits(frame: Buffer, offset: number, bits: bigint): void {
  frame.writeBigUInt64LE(BigInt.asUintN(64, bits), offset);
  frame.writeUInt16LE(Number(bits >> 64n), offset + 8);
}

export function readBits(bytes: Buffer, offset: number): bigint {
  return bytes.readBigUInt64LE(offset) | (BigInt(bytes.readUInt16LE(offset + 8)) << 64n);
}

function memoryBits(random: Random, form: string, edge: number | undefined, around: number): bigint {
  const shape = form.includes('m32fp') ? SINGLE : form.includes('m64fp') ? DOUBLE : undefined;
  if (shape) return edge === undefined ? seededValue(random, shape, around) : random.pick(edgeValues(shape));
  if (form.includes('m80fp'))
    return edge === undefined ? seededValue(random, LONG_DOUBLE) : random.pick(EDGES);
  if (!form.includes('bcd')) return bitPattern(random, 64);
  return (
    BigInt(`0x${bitPattern(random, 64) % 10n ** BigInt(random.below(19))}`) |
    (BigInt(random.below(256)) << 72n)
  );
}

/** ST(0) and the other register. */
function stackOperands(random: Random, mnemonic: string, edge: number | undefined): bigint[] {
  if (edge !== undefined)
    return [EDGES[edge % EDGES.length], EDGES[Math.floor(edge / EDGES.length) % EDGES.length]];
  const near = TRANSCENDENTAL.test(mnemonic) ? -2 : /^(fist|fbstp|frndint)/.test(mnemonic) ? 8 : undefined;
  const first = random.chance(0.05) ? random.pick(EDGES) : seededValue(random, LONG_DOUBLE, near);
  const around = mnemonic === 'fscale' ? random.below(17) : random.pick([exponentOf(LONG_DOUBLE, first), 0]);
  return [first, seededValue(random, LONG_DOUBLE, around)];
}

function seededFrame(random: Random, { instruction, encodings }: Form, edge: number | undefined): Buffer {
  const { mnemonic, form, operands } = instruction;
  const code = Buffer.from(random.pick(encodings), 'hex');
  const frame = newFrame(code);
  const image = frame.subarray(Frame.x87);
  const namesRegister = operands.some((operand) => operand.kind === 'register' && operand.file === 'x87');
  const other = namesRegister ? code[code.length - 1] & 7 : 1;

  const masks = random.chance(0.75) ? 0x3f : random.below(64);
  const precision = random.pick([0, 1, 2, 2, 3, 3, 3, 3]);
  image.writeUInt16LE((random.pick([0, 0, 1, 2, 3]) << 10) | (precision << 8) | masks, Saved.control);
  const earlierFlags = random.chance(0.1) ? random.below(128) : 0;
  const status = (random.u32() & 0xff80) | earlierFlags;
  image.writeUInt16LE(status, Saved.status);
  const top = (status >> 11) & 7;
  const freeSlot = other === 7 ? 0 : 3 << (2 * ((top + 7) & 7));
  image.writeUInt16LE(
    edge === undefined && random.chance(0.12) ? random.below(0x10000) : freeSlot,
    Saved.tags,
  );
  image.writeUInt32LE(0x89abcdef, Saved.code);
  image.writeUInt16LE(0x765, Saved.opcode);
  image.writeUInt32LE(0xfedcba98, Saved.data);

  const [first, second] = stackOperands(random, mnemonic, edge);
  for (let i = 0; i < 8; i++) {
    const filler = compose(LONG_DOUBLE, false, 0x4000, BigInt(i));
    writeBits(image, Saved.stack + 10 * i, i === 0 ? first : i === other ? second : filler);
  }
  if (/^(fldenv|frstor)$/.test(mnemonic)) frame.set(random.bytes(Saved.size), Frame.memory);
  else writeBits(frame, Frame.memory, memoryBits(random, form, edge, exponentOf(LONG_DOUBLE, first)));
  frame.writeUInt32LE(random.u32() & 0x8d5, Frame.rflags);
  return frame;
}

/** How many edge cases and how many seeded ones a form gets. */
function caseCounts({ name, instruction: { mnemonic } }: Form): [number, number] {
  if (
    /^(fyl2x|fyl2xp1|fpatan|fscale|fprem1?)$/.test(mnemonic) ||
    /^F(add|sub|mul|div|com|ucomi)_st0_sti$/.test(name)
  ) {
    return [EDGES.length ** 2, 1000];
  }
  if (TRANSCENDENTAL.test(mnemonic) || /^(fsqrt|frndint|fxtract|fbstp|fistp|fst|fld)$/.test(mnemonic)) {
    return [4 * EDGES.length, 600];
  }
  return [EDGES.length, /^fi?(add|sub|mul|div)/.test(mnemonic) ? 250 : 80];
}

function caseCount(form: Form): number {
  const [edges, seeded] = caseCounts(form);
  return edges + seeded;
}

export function framesOf(form: Form, seed = FORMS.indexOf(form)): Buffer[] {
  const random = new Random(seed);
  const [edges] = caseCounts(form);
  return Array.from({ length: caseCount(form) }, (_, i) =>
    seededFrame(random, form, i < edges ? i : undefined),
  );
}

const [FRSTOR, FNSAVE] = ['dd26', 'dd36'];

/** What the recorder does, on the x87 under test. */
export function runOnFake(input: Buffer): Buffer {
  const frame = Buffer.from(input);
  const host = new FakeHost();
  host.memoryAddress = MEMORY_ADDRESS;
  host.flags = frame.readUInt32LE(Frame.rflags);
  host.memory = frame.subarray(Frame.x87);
  host.run(FRSTOR);
  host.memory = frame.subarray(Frame.memory);
  try {
    host.run(frame.toString('hex', 0, frame[Frame.length]));
  } catch (error) {
    if (!(error instanceof MathFault)) throw error;
    frame[Frame.trapped] = 1;
  }
  host.memory = frame.subarray(Frame.x87);
  host.run(FNSAVE);
  frame.writeUInt32LE(host.flags, Frame.rflags);
  frame.writeUInt16LE(host.ax, Frame.rax);
  return frame;
}

export const ANSWERS_FILE = new URL('recorded/answers.br', import.meta.url);

/** Rotates the saved stack into physical order (or back), so that a push or a pop changes few bytes. */
export function rotateStack(frame: Buffer, direction: 1 | -1): Buffer {
  const top = (frame[Frame.x87 + Saved.status + 1] >> 3) & 7;
  const rotated = Buffer.from(frame);
  const stack = Frame.x87 + Saved.stack;
  for (let i = 0; i < 80; i++) rotated[stack + ((i + 80 + direction * 10 * top) % 80)] = frame[stack + i];
  return rotated;
}
