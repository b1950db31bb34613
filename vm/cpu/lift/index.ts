import { hasInstruction, missingInstructionAdvice } from '../features.js';
import { Vector } from '../faults.js';
import { controlLifts } from './control.js';
import { integerLifts } from './integer/index.js';
import { kncLift } from './knc/index.js';
import type { Lift, Lifter } from './lifter.js';
import { mediaLift } from './media/index.js';
import { stringLifts } from './strings.js';
import { systemLift } from './system/index.js';

const SCALAR_LIFTS = new Map(Object.entries({ ...integerLifts, ...controlLifts, ...stringLifts }));

/** The order settles the mnemonics that are shared: `mov` to a segment or control register, `movsd`, `cmpsd`. */
export function findLift({ instruction }: Pick<Lifter, 'instruction'>): Lift | undefined {
  return (
    systemLift(instruction) ??
    kncLift(instruction) ??
    mediaLift(instruction) ??
    SCALAR_LIFTS.get(instruction.mnemonic)
  );
}

/** Describes the lifter's instruction to it. */
export function lift(b: Lifter): void {
  const { instruction, machine } = b;
  const describe = hasInstruction(machine, instruction) ? findLift(b) : undefined;
  if (describe) return describe(b, ...instruction.operands);
  b.faultIf(
    1,
    Vector.UD,
    missingInstructionAdvice(machine, instruction) ?? `${instruction.mnemonic} is undefined`,
  );
}
