import { describe, expect, it } from 'vitest';
import { readRecording } from '../support/host/recording.js';
import {
  ANSWERS_FILE,
  ANSWER_SIZE,
  CASES_PER_TWIN,
  TWINS,
  casesOf,
  questionOf,
  softAnswer,
} from './cases.js';

const inputs = TWINS.map((twin) => casesOf(twin));
const recorded = readRecording(ANSWERS_FILE, inputs.flat().map(questionOf));

describe('the soft-float gives the result and flags that a real CPU gave', () => {
  TWINS.forEach((twin, index) => {
    it(`for ${twin.instruction}`, () => {
      const wrong = inputs[index].flatMap((input, i) => {
        const actual = softAnswer(twin, input).toString('hex');
        const expected = recorded[index * CASES_PER_TWIN + i].toString('hex', 0, ANSWER_SIZE);
        if (actual === expected) return [];
        const operands = input.operands.slice(0, twin.arity).map((bits) => bits.toString(16));
        return `${operands.join(' ')} under MXCSR ${input.mxcsr.toString(16)}: ${actual}, not ${expected}`;
      });
      expect(wrong.slice(0, 5)).toEqual([]);
    });
  });
});
