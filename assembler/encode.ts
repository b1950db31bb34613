import { MVEX_ESCAPE, type FormOperand, type KncForm } from '../vm/cpu/decode/knc-form.js';
import { addressPrefixes, encodeAddress, fitsDisp8, registerModrm } from './address.js';
import { bytes, choose, demand, isNumeric, relative, within, type Directives } from './directives.js';
import type { Spelling } from './mnemonics.js';
import { controlBits, type ControlBits } from './modifiers.js';
import { parseOperands, SourceError, type Decoration, type Operand } from './operands.js';

const VEX2_ESCAPE = 0xc5;
const VEX3_ESCAPE = 0xc4;
const MAP_0F = 1;
const CACHE_LINE = 64;

const OPERAND_NAMES: Record<FormOperand['type'], string> = {
  zmm: '%zmm',
  'zmm/m': '%zmm or memory',
  m: 'memory',
  vsib: 'memory with a %zmm index',
  k: '%k',
  r32: '32-bit register',
  r64: '64-bit register',
  imm8: '$immediate',
  rel8: 'label',
  rel32: 'label',
};

const isBranch = ({ type }: FormOperand): boolean => type === 'rel8' || type === 'rel32';

function fits(slot: FormOperand, operand: Operand): boolean {
  if (operand.type === 'immediate') return slot.type === 'imm8';
  if (operand.type !== 'address') return operand.type === (slot.type === 'zmm/m' ? 'zmm' : slot.type);
  if (isBranch(slot)) return !(operand.base ?? operand.index ?? operand.segment);
  return operand.index?.type === 'zmm' ? slot.type === 'vsib' : slot.type === 'm' || slot.type === 'zmm/m';
}

/** Register numbers as the prefix extends them. */
interface Fields {
  readonly reg: number;
  readonly vvvv: number;
  readonly x: number;
  readonly b: number;
}

const bit = (value: number, position: number): number => (value >> position) & 1;
const numberOf = (operand: Operand | 'ip' | undefined): number =>
  typeof operand === 'object' && 'number' in operand ? operand.number : 0;

function fieldsOf(reg: number, vvvv: number, rm: Operand): Fields {
  if (rm.type !== 'address') return { reg, vvvv, x: bit(numberOf(rm), 4), b: bit(numberOf(rm), 3) };
  // A vector index borrows V' for its top bit.
  const index = numberOf(rm.index);
  return { reg, vvvv: vvvv | (index & 16), x: bit(index, 3), b: bit(numberOf(rm.base), 3) };
}

function prefixBytes(form: KncForm, { reg, vvvv, x, b }: Fields, control: ControlBits | undefined): number[] {
  const invertedRxb = ((bit(reg, 3) << 7) | (x << 6) | (b << 5)) ^ 0xe0;
  const wvp = (Number(form.wide) << 7) | ((~vvvv & 15) << 3) | form.prefix;
  if (control) {
    const last = (Number(control.e) << 7) | (control.sss << 4) | (bit(~vvvv, 4) << 3) | control.mask;
    return [MVEX_ESCAPE, invertedRxb | (bit(~reg, 4) << 4) | form.map, wvp, last];
  }
  if (form.map === MAP_0F && !form.wide && !x && !b) return [VEX2_ESCAPE, (invertedRxb & 0x80) | wvp];
  return [VEX3_ESCAPE, invertedRxb | form.map, wvp];
}

function immediateByte(expression: string): Directives {
  const check = demand(within(expression, -128, 255), 'the immediate does not fit in a byte');
  return [...(isNumeric(expression) ? check : []), bytes(expression)];
}

function encodeForm(
  form: KncForm,
  operands: readonly Operand[],
  decorations: readonly Decoration[],
): Directives {
  const position = (field: FormOperand['field']): number =>
    form.operands.findIndex((slot) => slot.field === field);
  const reg = form.extension ?? numberOf(operands[position('reg')]);
  const rm = operands[position('rm')];
  const slot = form.operands[position('rm')];
  const control = form.mvex && controlBits(form.mvex, operands, rm, decorations);
  const fields = fieldsOf(reg, numberOf(operands[position('vvvv')]), rm);
  const head = [...prefixBytes(form, fields, control), form.opcode];
  const immediate = operands.find((operand) => operand.type === 'immediate');
  const tail = immediate ? immediateByte(immediate.expression) : [];

  if (rm.type !== 'address') return [bytes(...head, registerModrm(reg, numberOf(rm))), ...tail];
  if (slot.type === 'rel8') return [bytes(...head), bytes(relative(rm.displacement, 1))];
  if (slot.type === 'rel32') return [bytes(...head), `.long ${relative(rm.displacement, 4)}`];
  if (slot.type === 'vsib' && operands[0].type === 'zmm' && reg === numberOf(rm.index)) {
    throw new SourceError('the destination must differ from the index register');
  }
  const disp8Unit = form.mvex?.memorySizes[control?.sss ?? 0] ?? 1;
  return [
    bytes(...addressPrefixes(rm), ...head),
    ...encodeAddress(rm, reg, disp8Unit, immediate ? 1 : 0),
    ...tail,
  ];
}

function expectation({ forms, predicate }: Spelling): string {
  const signatures = forms.map(({ operands }) => {
    const written = predicate === undefined ? operands : operands.slice(0, -1);
    return `(${written
      .map(({ type }) => OPERAND_NAMES[type])
      .reverse()
      .join(', ')})`;
  });
  return `the operands must be ${[...new Set(signatures)].join(' or ')}`;
}

/** Assembles one KNC instruction to data directives. `addr32` tells of that prefix. */
export function encode(spelling: Spelling, operandText: string, addr32 = false): Directives {
  const { operands, decorations } = parseOperands(operandText, addr32);
  if (spelling.predicate !== undefined)
    operands.push({ type: 'immediate', expression: `${spelling.predicate}` });
  // Both orders of a mask branch's operands are in use.
  if (spelling.forms[0].operands.some(isBranch) && operands.at(1)?.type === 'k') operands.reverse();

  const matches = spelling.forms.filter(
    (form) =>
      form.operands.length === operands.length && form.operands.every((slot, i) => fits(slot, operands[i])),
  );
  if (matches.length === 0) throw new SourceError(expectation(spelling));
  const vex = matches.find((form) => !form.mvex);
  const mvex = matches.find((form) => form.mvex);
  if (mvex && (!vex || decorations.length > 0)) return encodeForm(mvex, operands, decorations);
  if (decorations.length > 0) throw new SourceError(`{${decorations[0].name}} is not possible here`);

  // Prefetches have both encodings, and MVEX is the shorter one where only its scaled disp8 reaches.
  const plain = encodeForm(vex ?? matches[0], operands, []);
  const [address] = operands;
  if (!mvex || address.type !== 'address' || typeof address.base !== 'object') return plain;
  const { displacement } = address;
  if (!isNumeric(displacement)) return plain;
  const onlyScaled = `${fitsDisp8(displacement, CACHE_LINE)} && !${fitsDisp8(displacement, 1)}`;
  return choose(onlyScaled, encodeForm(mvex, operands, []), plain);
}
