import { describe, expect, it } from 'vitest';
import type { Case } from '../support/host/case.js';
import { readAnswers } from '../support/host/recording.js';
import { replay } from '../support/host/replay.js';
import { ENGINES, Rig } from '../support/rig.js';
import { ALL_CASES, ANSWERS, CASES_BY_FORM, viewOf, XMM0 } from './cases.js';
import { PROGRAM_ANSWERS, PROGRAM_CASES, PROGRAMS } from './programs.js';
import { expectSame } from './outcomes.js';

const answersTo = (file: URL, cases: Case[]) =>
  readAnswers(file, cases).map((answer, i) => [cases[i], answer] as const);
const HOST = new Map([...answersTo(ANSWERS, ALL_CASES), ...answersTo(PROGRAM_ANSWERS, PROGRAM_CASES)]);

/** The relative error that the architecture allows RCPPS and RSQRTPS, plus our own rounding. */
const TOLERANCE = 1.5 * 2 ** -12 + 2 ** -23;
const SMALLEST_NORMAL = 2 ** -126;

/** Takes over the host's lanes where ours are as good. Near the smallest normal number either may be zero. */
function withinTolerance(ours: Uint8Array, hosts: Uint8Array) {
  for (let offset = XMM0; offset < ours.length; offset += 4) {
    const [x, y] = [ours, hosts].map((image) => viewOf(image).getFloat32(offset, true));
    const flushed = x * y === 0 && Math.abs(Math.abs(x + y) / SMALLEST_NORMAL - 1) <= 2 * TOLERANCE;
    if (flushed || Math.abs(y / x - 1) <= TOLERANCE) ours.set(hosts.subarray(offset, offset + 4), offset);
  }
}

describe.each(ENGINES)('on the %s', (engine) => {
  const rig = new Rig({ engine });
  const GROUPS = [...CASES_BY_FORM.map(({ form, cases }) => ({ name: form.name, cases })), ...PROGRAMS];

  it.each(GROUPS)('$name gives what the host processor gave', ({ name, cases }) => {
    expect(cases.length).toBeGreaterThan(0);
    for (const input of cases) {
      const [ours, hosts] = [replay(rig, input), HOST.get(input)];
      if (!ours.fxsave || !hosts?.fxsave) throw new Error('an outcome lacks its image');
      if (/^R(cp|sqrt)/.test(name)) withinTolerance(ours.fxsave, hosts.fxsave);
      expectSame(ours, hosts, input);
    }
  });
});
