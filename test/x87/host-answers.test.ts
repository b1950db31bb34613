import { describe, expect, it } from 'vitest';
import { Frame, loadAnswers } from '../float/recorded/host.js';
import { ANSWERS_FILE, FORMS, caseCount, framesOf, runOnFake, withChanges } from './cases.js';
import { describeDifference } from './outcome.js';

const recorded = loadAnswers(ANSWERS_FILE, Frame.size);

describe('the x87 leaves the state that a real CPU left, transcendentals within 1 ulp,', () => {
  let total = 0;
  for (const form of FORMS) {
    const first = total;
    total += caseCount(form);
    it(`after ${form.name}`, () => {
      const wrong = framesOf(form).flatMap(
        (input, i) =>
          describeDifference(form, input, runOnFake(input), withChanges(input, recorded(first + i))) ?? [],
      );
      expect(wrong.slice(0, 5)).toEqual([]);
    });
  }
});
