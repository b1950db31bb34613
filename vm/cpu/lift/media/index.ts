/** The x87, MMX, SSE and SSE2, and the instructions that save their state. */
import type { Instruction } from '../../decode/instruction.js';
import type { Lift } from '../lifter.js';
import { requireMmx, requireSse } from './availability.js';
import { conversionLifts } from './conversions.js';
import { floatLifts } from './float.js';
import { integerLifts } from './integer.js';
import { enterMmx, leaveMmx } from './mmx.js';
import { moveLifts } from './moves.js';
import { isMmx } from './operands.js';
import { savedStateLifts } from './saved-state.js';
import { x87Lift } from './x87.js';

/** Adds the checks that all share. Those that SSE added for the MMX registers alone do not need CR4.OSFXSR. */
const guarded =
  (describe: Lift): Lift =>
  (b, ...operands) => {
    if (b.instruction.form.includes('_xmm')) requireSse(b);
    else requireMmx(b);
    if (operands.some(isMmx)) enterMmx(b);
    describe(b, ...operands);
  };

const SIMD_LIFTS = { ...moveLifts, ...integerLifts, ...floatLifts, ...conversionLifts, emms: leaveMmx };

const LIFTS = new Map([
  ...Object.entries(savedStateLifts),
  ...Object.entries(SIMD_LIFTS).map(([mnemonic, describe]) => [mnemonic, guarded(describe)] as const),
]);

/** Their mnemonics are also SSE2's. */
const STRING_FORMS = new Set(['Movsd_m32_m32', 'Cmpsd_m32_m32']);

export function mediaLift(instruction: Instruction): Lift | undefined {
  const describe = LIFTS.get(instruction.mnemonic);
  if (!describe) return x87Lift(instruction);
  return STRING_FORMS.has(instruction.form) ? undefined : describe;
}
