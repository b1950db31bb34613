import { describe, expect, it } from 'vitest';
import { readRecording } from '../support/host/recording.js';
import { ENGINES } from '../support/rig.js';
import { Card, difference } from './card.js';
import { expectedState } from './model/vector.js';
import { ANSWER_SIZE, answerOf, ANSWERS_FILE, casesOf, firstAnswerOf, questionOf, TWINS } from './twins.js';

const cases = TWINS.map(casesOf);
const answers = readRecording(
  ANSWERS_FILE,
  cases.flat().flatMap(({ states }) => states.map(questionOf)),
);

describe('instructions with an AVX-512 twin, on both engines', () => {
  const cards = ENGINES.map((engine) => new Card(engine, 'pc'));

  it.each(TWINS)('$form.row.mnemonic gives the results and flags of $host', (twin) => {
    let next = firstAnswerOf(twin);
    for (const { form, states } of cases[TWINS.indexOf(twin)]) {
      for (const before of states) {
        const recorded = answers[next++].subarray(0, ANSWER_SIZE);
        for (const card of cards) {
          const after = card.execute(before, form);
          if (answerOf(after).equals(recorded)) continue;
          // The record is only a digest, so the model has to show what is wrong.
          const flags = `flags ${after.mxcsr & 0x3f}, recorded ${recorded[0]}`;
          expect.fail(
            difference(after, expectedState(form, before), form, before) ?? `the model agrees: ${flags}`,
          );
        }
      }
    }
  });
});
