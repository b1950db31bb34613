import { describe, expect, it } from 'vitest';
import { readRecording } from '../support/host/recording.js';
import { ANSWERS_FILE, FORMS, framesOf, rotateStack, runOnFake } from './cases.js';
import { describeDifference } from './outcome.js';

const inputs = FORMS.map((form) => framesOf(form));
const recorded = readRecording(
  ANSWERS_FILE,
  inputs.flat().map((frame) => rotateStack(frame, 1)),
);

describe('the x87 leaves the state that a real CPU left, transcendentals within 1 ulp,', () => {
  FORMS.forEach((form, index) => {
    const first = inputs.slice(0, index).reduce((count, frames) => count + frames.length, 0);
    it(`after ${form.name}`, () => {
      const wrong = inputs[index].flatMap(
        (input, i) =>
          describeDifference(form, input, runOnFake(input), rotateStack(recorded[first + i], -1)) ?? [],
      );
      expect(wrong.slice(0, 5)).toEqual([]);
    });
  });
});
