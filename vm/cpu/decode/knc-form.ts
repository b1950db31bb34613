import type { Conversion } from './instruction.js';

// What the three SSS bits of an MVEX prefix select, indexed by their value.
export const SWIZZLES = ['dcba', 'cdab', 'badc', 'dacb', 'aaaa', 'bbbb', 'cccc', 'dddd'];
export const ROUNDING_MODES = ['rn', 'rd', 'ru', 'rz'];
export const BROADCASTS: Partial<Record<number, 1 | 4>> = { 1: 1, 2: 4 };
export const CONVERSIONS: Partial<Record<number, Conversion>> = {
  3: 'float16',
  4: 'uint8',
  5: 'sint8',
  6: 'uint16',
  7: 'sint16',
};
export const SSS_SUPPRESS_EXCEPTIONS = 4;

export const MVEX_ESCAPE = 0x62;
export const ADDRESS_SIZE_PREFIX = 0x67;

/** N for each value of SSS: the size, alignment and disp8 scale of a memory operand. 0 is undefined. */
const MEMORY_SIZES = {
  // Sources of arithmetic, which may be broadcast.
  float32: [64, 4, 16, 32, 16, 0, 32, 32],
  int32: [64, 4, 16, 0, 16, 16, 32, 32],
  wide: [64, 8, 32, 0, 0, 0, 0, 0],
  half: [32, 4, 16, 0, 0, 0, 0, 0],
  coefficients: [64, 0, 16, 0, 0, 0, 0, 0],
  // Loads and stores of a whole vector, of four elements, and of one element at a time.
  plain: [64, 0, 0, 0, 0, 0, 0, 0],
  floatVector: [64, 0, 0, 32, 16, 16, 32, 32],
  intVector: [64, 0, 0, 0, 16, 16, 32, 32],
  floatQuad: [16, 0, 0, 8, 4, 4, 8, 8],
  intQuad: [16, 0, 0, 0, 4, 4, 8, 8],
  wideQuad: [32, 0, 0, 0, 0, 0, 0, 0],
  floatElement: [4, 0, 0, 2, 1, 1, 2, 2],
  intElement: [4, 0, 0, 0, 1, 1, 2, 2],
  wideElement: [8, 0, 0, 0, 0, 0, 0, 0],
};

export interface FormOperand {
  readonly type: 'zmm' | 'zmm/m' | 'm' | 'vsib' | 'k' | 'r32' | 'r64' | 'imm8' | 'rel8' | 'rel32';
  /** Where a register or an address is encoded. */
  readonly field: 'reg' | 'vvvv' | 'rm';
}

interface MvexTraits {
  readonly memory: keyof typeof MEMORY_SIZES;
  readonly swizzles?: boolean;
  /** What SSS means when E is set and the source is a register. */
  readonly control?: 'rounding' | 'sae';
  readonly mask?: 'required' | 'ignored';
  /** The value of E where it is part of the opcode, and so no eviction hint. */
  readonly fixedHint?: boolean;
}

export interface MvexModifiers extends MvexTraits {
  readonly memorySizes: readonly number[];
  readonly lanes: 8 | 16;
}

export interface KncForm {
  readonly mnemonic: string;
  /** In Intel order. */
  readonly operands: readonly FormOperand[];
  /** The fields pp, mmmm and W of the prefix. */
  readonly prefix: number;
  readonly map: number;
  readonly wide: boolean;
  readonly opcode: number;
  /** The value of modrm.reg where that extends the opcode. */
  readonly extension: number | undefined;
  /** Undefined in a VEX form. */
  readonly mvex: MvexModifiers | undefined;
}

const PREFIXES = ['', '66', 'F3', 'F2'];
const MAPS = ['00', '0F', '0F38', '0F3A'];
const ENTRY = /(\w+) (?:(66|F3|F2)\.)?(\w+)(\.W1)?\.(\w\w)(?:\/(\d))?/g;

export function vex(signature: string, entries: string): KncForm[] {
  const operands = signature.split(' ').map((operand) => {
    const [type, field = 'rm'] = operand.split(':');
    return { type, field } as FormOperand;
  });
  return Array.from(entries.matchAll(ENTRY), ([, mnemonic, prefix = '', map, wide, opcode, extension]) => ({
    mnemonic,
    operands,
    prefix: PREFIXES.indexOf(prefix),
    map: MAPS.indexOf(map),
    wide: Boolean(wide),
    opcode: parseInt(opcode, 16),
    extension: extension ? Number(extension) : undefined,
    mvex: undefined,
  }));
}

export function mvex(signature: string, traits: MvexTraits, entries: string): KncForm[] {
  return vex(signature, entries).map((form) => {
    const lanes = form.wide || traits.memory === 'half' ? 8 : 16;
    return { ...form, mvex: { ...traits, memorySizes: MEMORY_SIZES[traits.memory], lanes } };
  });
}
