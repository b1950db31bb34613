import type { VectorControls } from './instruction.js';
import {
  BROADCASTS,
  CONVERSIONS,
  MVEX_ESCAPE,
  SSS_SUPPRESS_EXCEPTIONS,
  type MvexModifiers,
} from './knc-form.js';
import { KNC_FORMS } from './knc-forms.js';

const CONTROL_BYTE = 3;
const OPCODE_BYTE = 4;
const MODRM_BYTE = 5;

/** The non-faulting undefined opcodes take any modifier and give it no meaning. */
const UNDOCUMENTED: MvexModifiers = { memory: 'plain', memorySizes: Array<number>(8).fill(1), lanes: 16 };

/** The modifiers that the MVEX instruction in `bytes` allows. */
export function modifiersOf(mnemonic: string, bytes: Uint8Array): MvexModifiers {
  const opcode = bytes[bytes.indexOf(MVEX_ESCAPE) + OPCODE_BYTE];
  const form = KNC_FORMS.find((form) => form.mvex && form.mnemonic === mnemonic && form.opcode === opcode);
  return form?.mvex ?? UNDOCUMENTED;
}

/**
 * Reads the `E SSS aaa` bits of an MVEX prefix; undefined where they make the instruction invalid.
 * iced-x86 is not asked, since it allows {sint8} in float arithmetic and misses the static rounding of
 * VCVTFXPNTDQ2PS and VCVTFXPNTUDQ2PS.
 */
export function vectorControls(modifiers: MvexModifiers, bytes: Uint8Array): VectorControls | undefined {
  const start = bytes.indexOf(MVEX_ESCAPE);
  const bits = bytes[start + CONTROL_BYTE];
  const e = bits >> 7 === 1;
  const sss = (bits >> 4) & 7;
  const inMemory = bytes[start + MODRM_BYTE] >> 6 !== 3;
  const alignment = modifiers.memorySizes[inMemory ? sss : 0];
  if (alignment === 0) return undefined;
  const control = e && !inMemory ? modifiers.control : undefined;
  return {
    mask: modifiers.mask === 'ignored' ? 0 : bits & 7,
    swizzle: e || inMemory ? 0 : sss,
    broadcast: inMemory ? BROADCASTS[sss] : undefined,
    conversion: inMemory ? CONVERSIONS[sss] : undefined,
    rounding: control === 'rounding' ? sss & 3 : undefined,
    suppressExceptions: control !== undefined && (sss & SSS_SUPPRESS_EXCEPTIONS) !== 0,
    alignment,
    evictionHint: e && inMemory && modifiers.fixedHint === undefined && modifiers.mask !== 'ignored',
  };
}
