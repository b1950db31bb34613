/** Single random instructions as assembly, each with what it takes to keep its operands within bounds. */
import { decode } from '../../vm/cpu/decode/decoder.js';
import type { Instruction, RegisterOperand } from '../../vm/cpu/decode/instruction.js';
import { RBP, RSP } from '../../vm/cpu/layout.js';
import { encode, FORMS, isBranch, isString, memoryOperands, withField } from '../integer/forms.js';
import type { Random } from '../support/random.js';
import { DECODE_VECTORS, fromHex } from '../tables/tables.js';
import { ON_DEMAND, RESUME_HERE, SHARED, UNMAPPED } from './random-runtime.js';

export type CodeSize = 32 | 64;

const NAMES = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];
export const dword = (index: number) => (index < 8 ? `%e${NAMES[index]}` : `%r${index}d`);

/** A register at the width of an address. */
export const wide = (name: string, bitness: CodeSize) => (bitness === 64 ? '%r' : '%e') + name;

/** RBP counts the turns of loops. */
const isFree = (index: number) => index !== RSP && index !== RBP;

export const freeRegister = (random: Random, bitness: CodeSize) =>
  dword(random.pick(Array.from({ length: bitness / 4 }, (_, i) => i).filter((i) => isFree(i))));

export const anyArea = (random: Random) =>
  random.chance(0.85) ? SHARED : random.chance(0.85) ? ON_DEMAND : UNMAPPED;

function generalRegisters(instruction: Instruction): RegisterOperand[] {
  const used = instruction.operands.flatMap((operand) =>
    operand.kind === 'memory' ? [operand.base, operand.index] : operand.kind === 'register' ? [operand] : [],
  );
  return used.filter((register): register is RegisterOperand => register?.file === 'general');
}

function isTame(instruction: Instruction): boolean {
  const indices = generalRegisters(instruction).map(({ index }) => index);
  const isBitString = instruction.mnemonic.startsWith('bt') && memoryOperands(instruction).length > 0;
  return (
    indices.every((index) => isFree(index)) &&
    !(isBitString && new Set(indices).size < indices.length) &&
    memoryOperands(instruction).every(
      ({ base, index, addressSize }) =>
        base && addressSize >= 4 && base.index !== index?.index && index?.file !== 'vector',
    )
  );
}

/** Mostly it leaves the flags alone, so that they pass from one random instruction to the next. */
function confine(random: Random, instruction: Instruction, bitness: CodeSize): string {
  const [memory] = memoryOperands(instruction);
  const word = (index: number) => (index < 8 ? `%${NAMES[index]}` : `%r${index}w`);
  const lines = [];
  if (memory?.base && instruction.mnemonic !== 'lea') {
    const base = memory.base.index;
    const bitOffset = instruction.mnemonic.startsWith('bt') ? instruction.operands[1] : undefined;
    if (bitOffset?.kind === 'register') lines.push(`and $0x3ff, ${dword(bitOffset.index)}`);
    if (memory.index && instruction.mnemonic !== 'xlatb')
      lines.push(`and $0x1c0, ${dword(memory.index.index)}`);
    if (memory.size >= 16 && random.chance(0.95)) lines.push(`and $-64, ${dword(base)}`);
    lines.push(
      `movzwl ${word(base)}, ${dword(base)}`,
      `lea ${anyArea(random)}(${dword(base)}), ${dword(base)}`,
    );
  }
  const { bytes } = memory ? withField(instruction, bitness, 'displacement', 0n) : instruction;
  const mayFault = memory || /^(v|aam|i?div)/.test(instruction.mnemonic);
  return [...lines, `.byte ${bytes.join()}`, mayFault ? RESUME_HERE : ''].join('; ');
}

const PLAIN_FORMS = FORMS.filter(
  (form) => !(form.usesStack || isBranch(form) || isString(form) || /moffs|^Reservednop/.test(form.name)),
);
const INTEGER_FORMS = {
  32: PLAIN_FORMS.filter(({ bitnesses }) => bitnesses.includes(32)),
  64: PLAIN_FORMS.filter(({ bitnesses }) => bitnesses.includes(64)),
};

export function integerInstruction(random: Random, bitness: CodeSize): string {
  const wishes = { bitness, memory: random.chance(0.3), accepts: isTame };
  return confine(random, encode(random, random.pick(INTEGER_FORMS[bitness]), wishes), bitness);
}

const KNC_INSTRUCTIONS = DECODE_VECTORS.filter(({ length, text }) => length && !/^(j|delay|spflt)/.test(text))
  .map(({ hex }) => decode(fromHex(hex), 0n, 64) as Instruction)
  .filter(isTame);

export const kncInstruction = (random: Random) => confine(random, random.pick(KNC_INSTRUCTIONS), 64);

const SSE = (
  'movaps movups movss movsd addps mulpd subss divsd sqrtps minps cmpltpd comisd ucomiss cvtdq2ps cvttps2dq ' +
  'cvtsd2ss paddd psubusb pmullw pmaddwd pxor pcmpeqb psrlq packuswb punpckldq unpckhps'
).split(' ');

export function sseInstruction(random: Random, bitness: CodeSize): string {
  const xmm = () => `%xmm${random.below(bitness / 4)}`;
  const memory = anyArea(random) + random.below(4096) * (random.chance(0.95) ? 16 : 1);
  const register = freeRegister(random, bitness);
  const instruction = random.pick([
    `${random.pick(SSE)} ${xmm()}, ${xmm()}`,
    `${random.pick(SSE)} ${memory}, ${xmm()}`,
    `movups ${xmm()}, ${memory}`,
    `${random.pick(['movd', 'cvtsi2sd', 'cvtsi2ss'])} ${register}, ${xmm()}`,
    `${random.pick(['movd', 'cvttsd2si', 'pmovmskb'])} ${xmm()}, ${register}`,
  ]);
  return `${instruction}; ${RESUME_HERE}`;
}
