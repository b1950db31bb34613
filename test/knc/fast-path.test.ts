import { afterEach, describe, expect, it, vi } from 'vitest';
import { Builder } from '../../vm/cpu/ir/builder.js';
import { Random } from '../support/random.js';
import { ENGINES } from '../support/rig.js';
import { Card, difference } from './card.js';
import { formOf, formsOf, VECTOR_ROWS } from './forms.js';
import { DAZ, FZ, INEXACT, INVALID } from './model/numbers.js';
import { randomState } from './states.js';

const host = vi.hoisted(() => ({ mayFuse: true, fuses: false }));
vi.mock('../../vm/cpu/ir/host.js', async (original) => {
  const actual = await original<{ hostFusesMultiplyAdd: boolean }>();
  host.fuses = actual.hostFusesMultiplyAdd;
  return {
    ...actual,
    get hostFusesMultiplyAdd() {
      return host.fuses && host.mayFuse;
    },
  };
});

afterEach(() => {
  host.mayFuse = true;
});

const { repair } = Builder.prototype;

/** Translates with every fast path declared doubtful. */
function exactly<T>(work: () => T): T {
  Builder.prototype.repair = function (condition, results, ...rest) {
    return repair.call(this, results.length ? 1 : condition, results, ...rest);
  };
  try {
    return work();
  } finally {
    Builder.prototype.repair = repair;
  }
}

const COMPUTES = /^v(add|sub|mul|f|cmp|gm|get|scale|rnd|rcp|rsqrt|log|exp|cvt(f|p))/;
const STATES = 40;

describe('the fast path', () => {
  const cards = ENGINES.map((engine) => new Card(engine));
  const reference = new Card('interpreter');

  function compare(form, random: Random, subjects = cards) {
    const states = Array.from({ length: STATES }, () => randomState(form, random));
    const usesBefore = reference.exactUses;
    const expected = exactly(() => states.map((state) => reference.execute(state, form)));
    expect(reference.exactUses - usesBefore).toBeGreaterThanOrEqual(STATES);
    states.forEach((before, i) => {
      for (const card of subjects) {
        const report = difference(card.execute(before, form), expected[i], form, before);
        if (report) expect.fail(report);
      }
    });
  }

  it.each(VECTOR_ROWS.filter((row) => COMPUTES.test(row.mnemonic)))(
    'of $mnemonic agrees with the exact path',
    (row) => {
      const random = new Random(1000 + VECTOR_ROWS.indexOf(row));
      for (const form of formsOf(row, 1, random)) compare(form, random);
    },
  );

  it.each([3, 4, 5, 6, 7])('of a store with conversion %i agrees with the exact path', (sss) => {
    for (const mask of [0, 1]) compare(formOf('vmovaps', { sss, mask }, true), new Random(sss));
  });

  it('of a float16 load agrees with the exact path', () => {
    for (const mask of [0, 1]) compare(formOf('vmovaps', { memory: true, sss: 3, mask }), new Random(mask));
  });

  it.each(ENGINES)('agrees with the exact path on a host that does not fuse, on the %s', (engine) => {
    host.mayFuse = false;
    const card = new Card(engine);
    compare(formOf('vfmadd231ps'), new Random(1), [card]);
    expect(card.exactUses).toBe(STATES);
    for (const mnemonic of ['vfnmsub132pd', 'vmulps', 'vmulpd'])
      compare(formOf(mnemonic), new Random(2), [card]);
  });
});

describe.each(ENGINES)('on the %s, the exact path is not needed', (engine) => {
  const card = new Card(engine);

  /** Fills zmm1 to zmm3 with repeats of the given numbers, and says how often the instruction left the fast path. */
  function exactUses(mnemonic: string, mxcsr: number, numbers: number[][], choices = {}) {
    const state = { ...card.save(), mxcsr, masks: [0, 0x5555], address: 0 };
    const lanes = mnemonic.includes('pd') ? new Float64Array(8) : new Float32Array(16);
    numbers.forEach((cycle, i) => {
      lanes.forEach((_, lane) => (lanes[lane] = cycle[lane % cycle.length]));
      state.vectors.set(new Uint8Array(lanes.buffer), 64 * (i + 1));
    });
    const before = card.exactUses;
    expect(card.execute(state, formOf(mnemonic, choices)).mxcsr).toBe(mxcsr);
    return card.exactUses - before;
  }

  const products = ['vmulps', 'vmulpd', ...(host.fuses ? ['vfmadd231ps', 'vfnmadd213pd'] : [])];
  const arithmetic = ['vaddps', 'vsubpd', ...products];
  const same = (...numbers: number[]) => [numbers, numbers, numbers];

  it.each(arithmetic)('by %s for small integers while the inexact flag is clear', (mnemonic) => {
    expect(
      exactUses(mnemonic, 0, [
        [6, 0, -12],
        [2, -0, 3, 7],
        [-3, 0, 4, 1, 100],
      ]),
    ).toBe(0);
  });

  it.each(arithmetic)('by %s for zeros and fractions under DAZ and FZ', (mnemonic) => {
    expect(exactUses(mnemonic, INEXACT | DAZ | FZ, same(0.1, 0, -0, 1e-12, 3e12))).toBe(0);
  });

  it.each(arithmetic)('by %s for what disabled lanes hold', (mnemonic) => {
    for (const mxcsr of [0, INEXACT]) {
      expect(exactUses(mnemonic, mxcsr, same(2, NaN, 3, 1e-40, 0, Infinity, 5, 5e-324), { mask: 1 })).toBe(0);
    }
  });

  it('for inexact results under SAE, or for saturation that has been flagged', () => {
    expect(exactUses('vmulps', 0, same(0.1), { e: 1, sss: 4 })).toBe(0);
    expect(exactUses('vcvtfxpntps2dq', INVALID, same(1e20, NaN, 4))).toBe(0);
  });

  const others = VECTOR_ROWS.map((row) => row.mnemonic).filter(
    (name) => COMPUTES.test(name) && !/^v(fn?m|scale)/.test(name),
  );
  it.each(others)('by %s for ordinary numbers', (mnemonic) => {
    const mask = Number(formOf(mnemonic).row.mask === 'required');
    expect(exactUses(mnemonic, INEXACT, same(0.3, 7, 1234.5), { mask })).toBe(0);
  });
});
