import { describe, expect, it } from 'vitest';
import * as float from '../../vm/cpu/float/index.js';
import { Random } from '../support/random.js';
import { SINGLE, bitPattern, compose } from './values.js';

const { BINARY32, Flag, FloatEnvironment, Rounding } = float;
const [ONE, INFINITY, SIGN, DEFAULT_NAN] = [0x3f80_0000n, 0x7f80_0000n, 0x8000_0000n, 0xffc0_0000n];

const bitsOf = (value: number) => BigInt(new Uint32Array(Float32Array.of(value).buffer)[0]);
const valueOf = (bits: bigint) => new Float32Array(Uint32Array.of(Number(bits)).buffer)[0];

function outcome(operation: (environment: float.FloatEnvironment) => bigint, rounding: number = Rounding.up) {
  const environment = new FloatEnvironment();
  environment.rounding = rounding;
  return [operation(environment), environment.flags];
}

describe('the approximations', () => {
  const references = {
    reciprocal: (x: number) => 1 / x,
    reciprocalSquareRoot: (x: number) => 1 / Math.sqrt(x),
    log2: Math.log2,
  };

  it.each(Object.keys(references) as (keyof typeof references)[])(
    'round %s to nearest in any mode, without flags',
    (name) => {
      const random = new Random(1);
      for (let i = 0; i < 10_000; i++) {
        const biased = random.pick([126, 127, 1 + random.below(252)]);
        const bits = compose(SINGLE, false, biased, bitPattern(random, 23));
        const expected = [bitsOf(references[name](valueOf(bits))), 0];
        expect(
          outcome((e) => float[name](bits, e), random.below(4)),
          bits.toString(16),
        ).toEqual(expected);
      }
    },
  );

  it('round exp2 to nearest in any mode, without flags', () => {
    const random = new Random(2);
    for (let i = 0; i < 10_000; i++) {
      const fixed = random.below(253 * 2 ** 24) - 126 * 2 ** 24;
      const expected = [bitsOf(2 ** (fixed / 2 ** 24)), 0];
      expect(
        outcome((e) => float.exp2(fixed, e), random.below(4)),
        `${fixed}`,
      ).toEqual(expected);
    }
  });

  // The answers are glibc's log2l and exp2l, rounded to binary32.
  it('decide results that lie within 2^-46 of a tie', () => {
    const logarithms = [
      [0x3f442160n, 0xbec4c704n],
      [0x3f7e3274n, 0xbc270e8bn],
      [0x3feddffdn, 0x3f64e116n],
      [0x3fff7307n, 0x3f7f3466n],
    ];
    const powers = [
      [0x1716, 0x3f800800n],
      [0x44b22d, 0x3f9a2a93n],
      [0x4b4bae, 0x3f9cf226n],
      [0x85f315, 0x3fb7f581n],
    ] as const;
    for (const [bits, result] of logarithms) expect(outcome((e) => float.log2(bits, e))).toEqual([result, 0]);
    for (const [fixed, result] of powers) expect(outcome((e) => float.exp2(fixed, e))).toEqual([result, 0]);
  });

  it.each([
    ['reciprocal', 0x3fff_ffffn, 0x3f00_0001n, 0],
    ['reciprocal', SIGN | 1n, SIGN | INFINITY, Flag.divideByZero],
    ['reciprocal', 0x7f00_0000n, 0n, 0],
    ['reciprocal', SIGN | INFINITY, SIGN, 0],
    ['reciprocal', INFINITY | 1n, 0x7fc0_0001n, Flag.invalid],
    ['reciprocalSquareRoot', SIGN, SIGN | INFINITY, Flag.divideByZero],
    ['reciprocalSquareRoot', 1n, INFINITY, Flag.divideByZero],
    ['reciprocalSquareRoot', SIGN | ONE, DEFAULT_NAN, Flag.invalid],
    ['reciprocalSquareRoot', INFINITY, 0n, 0],
    ['log2', 1n, SIGN | INFINITY, Flag.divideByZero],
    ['log2', SIGN | INFINITY, DEFAULT_NAN, Flag.invalid],
    ['log2', INFINITY, INFINITY, 0],
    ['log2', 0xffc0_0123n, 0xffc0_0123n, 0],
  ] as const)('give %s of %s its special value', (name, bits, result, flags) => {
    expect(outcome((e) => float[name](bits, e))).toEqual([result, flags]);
  });

  it.each([
    [0, ONE, 0],
    [0x7fff_ffff, INFINITY, Flag.overflow],
    [0x7fff_fffe, 0x7f7f_ffffn, 0],
    [-126 * 2 ** 24, 0x0080_0000n, 0],
    [-126 * 2 ** 24 - 1, 0n, 0],
    [-(2 ** 31), 0n, 0],
  ])('give exp2 of %d its special value', (fixed, result, flags) => {
    expect(outcome((e) => float.exp2(fixed, e))).toEqual([result, flags]);
  });
});

describe('fixed-point conversion', () => {
  it.each([
    [NaN, 'INT32', 0, 0n, Flag.invalid],
    [2 ** 31, 'INT32', 0, 0x7fff_ffffn, Flag.invalid],
    [-Infinity, 'INT32', 0, -0x8000_0000n, Flag.invalid],
    [-1, 'INT32', 31, -0x8000_0000n, 0],
    [1, 'UINT32', 32, 0xffff_ffffn, Flag.invalid],
    [-1, 'UINT32', 0, 0n, Flag.invalid],
    [-0.5, 'UINT32', 0, 0n, Flag.inexact],
    [1.03125, 'INT32', 4, 17n, Flag.inexact],
  ] as const)(
    'rounds %d up into %s with %d fraction bits, saturating',
    (value, type, places, result, flags) => {
      const convert = (e: float.FloatEnvironment) =>
        float.toIntegerSaturating(BINARY32, bitsOf(value), float[type], e, e.rounding, places);
      expect(outcome(convert)).toEqual([result, flags]);
    },
  );

  it('scales an integer by its fraction bits', () => {
    expect(outcome((e) => float.fromInteger(BINARY32, -40n, e, 4))).toEqual([bitsOf(-2.5), 0]);
  });
});

describe('a negated sum', () => {
  it('negates before it rounds', () => {
    expect(outcome((e) => float.addNegated(BINARY32, ONE, bitsOf(2 ** -30), e))).toEqual([
      SIGN | ONE,
      Flag.inexact,
    ]);
    expect(outcome((e) => float.addNegated(BINARY32, 0n, 0n, e))).toEqual([SIGN, 0]);
    expect(outcome((e) => float.addNegated(BINARY32, ONE, SIGN | ONE, e))).toEqual([0n, 0]);
  });

  it('leaves the sign of a NaN alone', () => {
    expect(outcome((e) => float.addNegated(BINARY32, ONE, 0x7fc0_0001n, e))).toEqual([0x7fc0_0001n, 0]);
  });
});
