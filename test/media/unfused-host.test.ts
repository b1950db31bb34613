import { expect, it, vi } from 'vitest';
import { readAnswers } from '../support/host/recording.js';
import { replay } from '../support/host/replay.js';
import { Rig } from '../support/rig.js';
import { ALL_CASES, ANSWERS, CASES_BY_FORM } from './cases.js';
import { expectSame } from './outcomes.js';

vi.mock('../../vm/cpu/ir/host.js', async (original) => ({
  ...(await original()),
  hostFusesMultiplyAdd: false,
}));

it('a host without fused multiply-add gives the same products, quotients, roots and flags', () => {
  const rig = new Rig({ engine: 'jit' });
  const answers = readAnswers(ANSWERS, ALL_CASES);
  const cases = CASES_BY_FORM.filter(({ form }) => /^(Mul|Div|Sqrt)/.test(form.name)).flatMap(
    ({ cases }) => cases,
  );
  expect(cases.length).toBeGreaterThan(1000);
  for (const input of cases) expectSame(replay(rig, input), answers[ALL_CASES.indexOf(input)], input);
});
