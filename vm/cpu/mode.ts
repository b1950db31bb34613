import type { Bitness } from './decode/decoder.js';
import type { Expressions } from './ir/expressions.js';
import type { Value } from './ir/value.js';

/** The state that a translation may take for granted. Code is cached under it, so it holds little. */
export interface Mode {
  readonly bitness: Bitness;
  /** The width of the stack pointer in bytes. */
  readonly stackWidth: 2 | 4 | 8;
  readonly privilege: number;
  /** Real or virtual-8086 mode: segments have no descriptors. */
  readonly real: boolean;
  /** DS, ES and SS start at 0 and allow everything. */
  readonly flat: boolean;
  readonly checksAlignment: boolean;
  readonly codeBase: number;
  readonly codeLimit: number;
}

const [PRIVILEGE, LONG, BIG_CODE, BIG_STACK, REAL, FLAT, ALIGNMENT, GRANULAR] = [
  3, 4, 8, 16, 32, 64, 128, 256,
];
const LIMIT_SHIFT = 12;

/** For the dispatcher, which reads the MODE slot itself. */
export const isUserMode = (b: Expressions, slot: Value): Value => b.equal(b.and(slot, PRIVILEGE), 3);
export const codeBaseOf = (b: Expressions, slot: Value): Value => b.shr(slot, 32);

/** The low half of the MODE slot. The high half is `codeBase`. */
export function packMode(mode: Mode): number {
  const granular = mode.codeLimit >= 2 ** 20;
  return (
    mode.privilege |
    (mode.bitness === 64 ? LONG : mode.bitness === 32 ? BIG_CODE : 0) |
    (mode.stackWidth === 4 ? BIG_STACK : 0) |
    (mode.real ? REAL : 0) |
    (mode.flat ? FLAT : 0) |
    (mode.checksAlignment ? ALIGNMENT : 0) |
    (granular ? GRANULAR | (mode.codeLimit & ~0xfff) : mode.codeLimit << LIMIT_SHIFT)
  );
}

export function unpackMode(bits: number, codeBase: number): Mode {
  return {
    bitness: bits & LONG ? 64 : bits & BIG_CODE ? 32 : 16,
    stackWidth: bits & LONG ? 8 : bits & BIG_STACK ? 4 : 2,
    privilege: bits & PRIVILEGE,
    real: (bits & REAL) !== 0,
    flat: (bits & FLAT) !== 0,
    checksAlignment: (bits & ALIGNMENT) !== 0,
    codeBase,
    codeLimit: bits & GRANULAR ? (bits | 0xfff) >>> 0 : bits >>> LIMIT_SHIFT,
  };
}
