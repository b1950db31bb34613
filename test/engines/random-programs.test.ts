import { describe, expect, test } from 'vitest';
import { Random } from '../support/random.js';
import type { Rig } from '../support/rig.js';
import { boot, countOf, INSTRUCTIONS, randomGuest, run, stateOf } from './random-run.js';

/** For a longer search: SEEDS=100-400 npx vitest run random-programs */
const [FIRST, LAST] = (process.env.SEEDS ?? '0-7').split('-').map(Number);
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, i) => FIRST + i);
const THRESHOLDS = [1, 4, 60];

const compiledShare = (rig: Rig) => 1 - rig.interpreted / INSTRUCTIONS;

describe('random programs', () => {
  const totals = { faults: 0, pageFaults: 0, stackFaults: 0, ticks: 0, messages: 0 };
  const shares: number[] = [];

  test.each(SEEDS)('program %i ends in one state, whatever runs it and wherever it is paused', (seed) => {
    const guest = randomGuest(seed);
    const reference = run(boot(guest, { engine: 'interpreter' }), INSTRUCTIONS);
    const expected = stateOf(reference);
    for (const event of Object.keys(totals) as (keyof typeof totals)[])
      totals[event] += countOf(reference, event);

    const random = new Random(seed);
    const piece = () => 1 + random.below(random.pick([4, 100, 5000]));
    expect(stateOf(run(boot(guest, { engine: 'interpreter' }), INSTRUCTIONS, piece))).toEqual(expected);
    THRESHOLDS.forEach((compileThreshold, i) => {
      const isPaused = (seed + i) % 2 === 0;
      const rig = run(
        boot(guest, { engine: 'jit', compileThreshold }),
        INSTRUCTIONS,
        isPaused ? piece : undefined,
      );
      expect(stateOf(rig), `threshold ${compileThreshold}`).toEqual(expected);
      shares.push(compiledShare(rig));
    });
  });

  test('they fault, take interrupts and run largely in compiled code', () => {
    for (const total of Object.values(totals)) expect(total).toBeGreaterThan(10 * SEEDS.length);
    expect(shares.reduce((sum, share) => sum + share) / shares.length).toBeGreaterThan(0.4);
  });
});
