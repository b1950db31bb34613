import { describe, expect, it } from 'vitest';
import { ANSWERS_FILE, ANSWER_SIZE, CASES_PER_TWIN, TWINS, casesOf, softAnswer } from './cases.js';
import { loadAnswers } from './recorded/host.js';

const recorded = loadAnswers(ANSWERS_FILE, ANSWER_SIZE);

describe('the soft-float gives the result and flags that a real CPU gave', () => {
  TWINS.forEach((twin, index) => {
    it(`for ${twin.instruction}`, () => {
      const wrong = casesOf(twin).flatMap((input, i) => {
        const actual = softAnswer(twin, input).toString('hex');
        const expected = recorded(index * CASES_PER_TWIN + i).toString('hex');
        if (actual === expected) return [];
        const operands = input.operands.slice(0, twin.arity).map((bits) => bits.toString(16));
        return `${operands.join(' ')} under MXCSR ${input.mxcsr.toString(16)}: ${actual}, not ${expected}`;
      });
      expect(wrong.slice(0, 5)).toEqual([]);
    });
  });
});
