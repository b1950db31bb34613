import type * as Iced from 'iced-x86';
import { hex } from '../../hex.js';
import { decode, MAX_INSTRUCTION_LENGTH, withRawInstruction, type Bitness } from './decoder.js';
import { iced } from './iced.js';
import type { Instruction, Operand, VectorControls } from './instruction.js';
import { ROUNDING_MODES, SWIZZLES } from './knc-form.js';
import { modifiersOf } from './vector-controls.js';

/** Names an address, as `main` or `main+0x10`. */
export type Symbolize = (address: bigint) => string | undefined;

export interface FormattedInstruction {
  readonly text: string;
  readonly length: number;
}

function createFormatter(): Iced.Formatter {
  const formatter = new iced.Formatter(iced.FormatterSyntax.Gas);
  formatter.uppercaseHex = false;
  formatter.smallHexNumbersInDecimal = false;
  formatter.branchLeadingZeros = false;
  formatter.ripRelativeAddresses = true;
  formatter.spaceAfterOperandSeparator = true;
  return formatter;
}

const FORMATTER = createFormatter();

const braced = (name: string | false | undefined): string => (name ? `{${name}}` : '');

/** iced-x86 spells registers and addresses; its decorations are not those of k1om, and are dropped. */
function bareOperands(raw: Iced.Instruction, { operands }: Instruction): string[] {
  const spelled = FORMATTER.formatAllOperands(raw).replace(/\{.*?\}/g, '');
  const address = spelled.split(', ').find((text) => !/^\s*(%\w+|\$.*)?$/.test(text)) ?? '';
  return operands.map((operand, position) => {
    if (operand.kind === 'register') return FORMATTER.formatRegister(raw.opRegister(position));
    if (operand.kind !== 'immediate') return address.trim();
    return (operand.size === 1 ? '$' : '') + hex(operand.value);
  });
}

/** Adds the modifiers to `texts`, which are in Intel order. */
function decorate(texts: string[], instruction: Instruction, vector: VectorControls): void {
  const { mnemonic, bytes, operands } = instruction;
  const { broadcast, conversion, mask, rounding, suppressExceptions, swizzle } = vector;
  // The last operand before any immediate. In a store that is the register, which carries the conversion.
  const source = operands.findLastIndex((operand) => operand.kind !== 'immediate');
  texts[source] += braced(conversion ?? (swizzle !== 0 && SWIZZLES[swizzle]));
  if (broadcast) texts[source] += braced(`${broadcast}to${modifiersOf(mnemonic, bytes).lanes}`);
  if (vector.evictionHint) texts[operands.findIndex((operand) => operand.kind === 'memory')] += '{eh}';
  if (mask !== 0) texts[0] += `{%k${mask}}`;
  const control = [rounding !== undefined && ROUNDING_MODES[rounding], suppressExceptions && 'sae'].filter(
    Boolean,
  );
  if (control.length > 0) texts.splice(source + 1, 0, braced(control.join('-')));
}

/** A 32-bit address that no register gives away. */
const hidesAddressSize = (raw: Iced.Instruction, operand: Operand): boolean =>
  operand.kind === 'memory' &&
  operand.addressSize === 4 &&
  raw.memoryBase === iced.Register.None &&
  operand.index?.file !== 'general';

function formatKnc(raw: Iced.Instruction, instruction: Instruction): string {
  const texts = bareOperands(raw, instruction);
  if (instruction.vector) decorate(texts, instruction, instruction.vector);
  const prefix = instruction.operands.some((operand) => hidesAddressSize(raw, operand)) ? 'addr32 ' : '';
  return `${prefix}${instruction.mnemonic} ${texts.reverse().join(', ')}`;
}

function annotate(text: string, raw: Iced.Instruction, symbolize: Symbolize | undefined): string {
  const named = (address: bigint): string => {
    const name = symbolize?.(address);
    return name === undefined ? hex(address) : `${hex(address)} <${name}>`;
  };
  if (raw.isIpRelMemoryOperand) return `${text}  # ${named(raw.ipRelMemoryAddress)}`;
  const target = raw.nearBranchTarget;
  const { NearBranch16, NearBranch32, NearBranch64 } = iced.OpKind;
  const branches = [NearBranch16, NearBranch32, NearBranch64].some((kind) =>
    [raw.op0Kind, raw.op1Kind].includes(kind),
  );
  return branches ? text.replace(hex(target), () => named(target)) : text;
}

/** The instruction at the start of `bytes` in k1om AT&T syntax, or `(bad)` with a length of 1. */
export function formatInstruction(
  bytes: Uint8Array,
  address: bigint,
  bitness: Bitness,
  symbolize?: Symbolize,
): FormattedInstruction {
  const window = bytes.subarray(0, MAX_INSTRUCTION_LENGTH);
  const instruction = decode(window, address, bitness);
  if (typeof instruction === 'string') return { text: '(bad)', length: 1 };
  const text = withRawInstruction(window, address, bitness, (raw) => {
    const plain = instruction.features.includes('KNC') ? formatKnc(raw, instruction) : FORMATTER.format(raw);
    return annotate(plain, raw, symbolize);
  });
  return { text, length: instruction.length };
}
