import { decode } from '../../vm/cpu/decode/decoder.js';
import { hasInstruction } from '../../vm/cpu/features.js';
import { ENCODINGS } from '../tables/tables.js';

const SWIZZLES = ['', 'cdab', 'badc', 'dacb', 'aaaa', 'bbbb', 'cccc', 'dddd'];
const LEGACY_REGISTERS = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];
const WIDE = new Set(ENCODINGS.filter((row) => row.W === '1').map((row) => row.mnemonic));

const signed = (value) => (value < 0n ? `-0x${(-value).toString(16)}` : `+0x${value.toString(16)}`);

function register({ file, index, size }) {
  if (file === 'vector') return `zmm${index}`;
  if (file === 'mask') return `k${index}`;
  if (index >= 8) return `r${index}${size === 4 ? 'd' : ''}`;
  return (size === 4 ? 'e' : 'r') + LEGACY_REGISTERS[index];
}

function isRipRelative({ bytes }) {
  const start = bytes.findIndex((byte) => [0x62, 0xc4, 0xc5].includes(byte));
  return (bytes[start + { 0x62: 5, 0xc4: 4, 0xc5: 3 }[bytes[start]]] & 0xc7) === 5;
}

function address(instruction, { segment, base, index, scale, displacement, addressSize }) {
  const bits = addressSize * 8;
  const terms = [base && register(base), index && `${register(index)}*${scale}`].filter(Boolean);
  if (isRipRelative(instruction)) {
    terms.push(bits === 32 ? 'eip' : 'rip');
    displacement -= instruction.next;
  }
  const offset = displacement === 0n ? '' : signed(BigInt.asIntN(bits, displacement));
  const text = terms.length
    ? terms.join('+') + offset
    : `0x${BigInt.asUintN(bits, displacement).toString(16)}`;
  return `${{ 4: 'fs:', 5: 'gs:' }[segment] ?? ''}[${text}]`;
}

function decorations({ mnemonic, vector }) {
  const control = [['rn', 'rd', 'ru', 'rz'][vector.rounding], vector.suppressExceptions && 'sae'];
  return [
    SWIZZLES[vector.swizzle],
    vector.broadcast && `${vector.broadcast}to${WIDE.has(mnemonic) ? 8 : 16}`,
    vector.conversion,
    control.filter(Boolean).join('-'),
    (vector.evictionHint || mnemonic.startsWith('vmovnrngo')) && 'eh',
  ].filter(Boolean);
}

/** What the card makes of `bytes`, as length and text in the notation of decode-vectors.tsv. */
export function intelText(bytes) {
  const start = 0x1000n;
  const instruction = decode(bytes, start, 64);
  if (typeof instruction === 'string' || !hasInstruction('knc', instruction))
    return { length: 0, text: '#UD' };
  const { mnemonic, operands, vector, length } = instruction;
  const texts = operands.map((operand) => {
    if (operand.kind === 'register') return register(operand);
    if (operand.kind === 'memory') return address(instruction, operand);
    if (mnemonic.startsWith('jk')) return signed(BigInt.asIntN(64, operand.value - start));
    return `0x${operand.value.toString(16)}`;
  });
  if (vector) {
    if (vector.mask) texts[0] += ` {k${vector.mask}}`;
    const rm = operands[0].kind === 'memory' ? 0 : operands.findLastIndex(({ kind }) => kind !== 'immediate');
    for (const decoration of decorations(instruction)) texts[rm] += ` {${decoration}}`;
  }
  return { length, text: `${mnemonic} ${texts.join(', ')}` };
}
