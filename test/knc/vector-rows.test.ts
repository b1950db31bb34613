import { describe, expect, it } from 'vitest';
import { Random } from '../support/random.js';
import { ENGINES } from '../support/rig.js';
import { Card, difference } from './card.js';
import { formsOf, VECTOR_ROWS } from './forms.js';
import { expectedState } from './model/vector.js';
import { randomState } from './states.js';

const [FORMS, STATES] = [4, 6];

describe('every MVEX row of the table, on both engines', () => {
  const cards = ENGINES.map((engine) => new Card(engine));

  it.each(VECTOR_ROWS)('$mnemonic $operands does what exact arithmetic says', (row) => {
    const random = new Random(VECTOR_ROWS.indexOf(row));
    for (const form of formsOf(row, FORMS, random)) {
      for (let i = 0; i < STATES; i++) {
        const before = randomState(form, random);
        const expected = expectedState(form, before);
        for (const card of cards) {
          const report = difference(card.execute(before, form), expected, form, before);
          if (report) expect.fail(report);
        }
      }
    }
  });
});
