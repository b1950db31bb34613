import { decode } from '../../vm/cpu/decode/decoder.js';
import { iced } from '../../vm/cpu/decode/iced.js';
import type { Instruction } from '../../vm/cpu/decode/instruction.js';

const { Code, CpuidFeature, MandatoryPrefix } = iced;

/** These come with SSE, but touch none of its state. */
const SCALAR_FORMS = /^(Prefetch|[LMS]fence|Movnti)/;

const PREFIXES = {
  [MandatoryPrefix.P66]: [0x66],
  [MandatoryPrefix.PF2]: [0xf2],
  [MandatoryPrefix.PF3]: [0xf3],
};

export interface Form {
  name: string;
  /** Up to the ModRM byte, given REX's R and B bits. */
  start(rex: number): number[];
  /** The opcode's extension in the ModRM byte, if it has one. */
  group?: number;
}

function formOf(code: number): Form[] {
  const instruction = new iced.Instruction();
  instruction.code = code;
  const features = Array.from(instruction.cpuidFeatures(), (feature) => CpuidFeature[feature]);
  if (!['MMX', 'SSE', 'SSE2'].includes(features[0]) || SCALAR_FORMS.test(Code[code])) return [];
  const { mandatoryPrefix, operandSize, opCode, groupIndex } = instruction.opCode;
  const prefix = PREFIXES[mandatoryPrefix as keyof typeof PREFIXES] ?? [];
  const start = (rex: number) => [...prefix, 0x40 | (operandSize === 64 ? 8 : 0) | rex, 0x0f, opCode];
  return [{ name: Code[code], start, group: groupIndex < 0 ? undefined : groupIndex }];
}

/** Every MMX, SSE and SSE2 form that iced-x86 knows. */
export const FORMS = Object.values(Code)
  .filter((code) => typeof code === 'number')
  .flatMap(formOf);

/** Undefined if the form does not take such operands. Memory is at RDI. */
export function encode(
  form: Form,
  reg: number,
  rm: number | 'memory',
  immediate = 0,
): Instruction | undefined {
  const rex = (reg >> 3) * 4 + (rm === 'memory' ? 0 : rm >> 3);
  const modrm = ((form.group ?? reg & 7) << 3) | (rm === 'memory' ? 7 : 0xc0 | (rm & 7));
  const decoded = decode(Uint8Array.of(...form.start(rex), modrm, immediate), 0n, 64);
  return typeof decoded === 'object' && decoded.form === form.name ? decoded : undefined;
}

/** The register form and the memory form, or whichever exists. */
export const bothEncodings = (form: Form, immediate = 0) =>
  [encode(form, 1, 10, immediate), encode(form, 9, 'memory', immediate)].filter(
    (found) => found !== undefined,
  );

export const bytesOf = (hex: string) => Uint8Array.from(Buffer.from(hex.replaceAll(' ', ''), 'hex'));
