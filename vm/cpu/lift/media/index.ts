import type { Instruction } from '../../decode/instruction.js';
import type { Lift } from '../lifter.js';
import { savedStateLifts } from './saved-state.js';
import { x87Lift } from './x87.js';

const STATE_LIFTS = new Map(Object.entries(savedStateLifts));

export function mediaLift(instruction: Instruction): Lift | undefined {
  return STATE_LIFTS.get(instruction.mnemonic) ?? x87Lift(instruction);
}
