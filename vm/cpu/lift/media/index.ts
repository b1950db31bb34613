import type { Instruction } from '../../decode/instruction.js';
import type { Lift, Lifts } from '../lifter.js';

const LIFTS: Lifts = {};

export function mediaLift(instruction: Instruction): Lift | undefined {
  return LIFTS[instruction.mnemonic];
}
