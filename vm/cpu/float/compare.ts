import type { BinaryOperation } from './arithmetic.js';
import { Flag, type FloatEnvironment } from './environment.js';
import { noteDenormals } from './exceptions.js';
import { isNan, packZero, unpackOperand, type Format, type Unpacked } from './format.js';

export type Relation = 'less' | 'equal' | 'greater' | 'unordered';

function signOf(value: Unpacked): number {
  if (value.kind === 'zero') return 0;
  return value.negative ? -1 : 1;
}

function binade(value: Unpacked): number {
  return value.kind === 'infinity' ? Infinity : value.exponent;
}

export function compareUnpacked(
  a: Unpacked,
  b: Unpacked,
  signaling: boolean,
  environment: FloatEnvironment,
): Relation {
  if (isNan(a) || isNan(b)) {
    const quiet = [a, b].filter(isNan).every(({ kind }) => kind === 'quietNan');
    if (signaling || !quiet) environment.flags |= Flag.invalid;
    return 'unordered';
  }
  noteDenormals(environment, a, b);
  const sign = signOf(a);
  if (sign !== signOf(b)) return sign < signOf(b) ? 'less' : 'greater';
  const sameBinade = binade(a) === binade(b);
  if (sign === 0 || (sameBinade && a.significand === b.significand)) return 'equal';
  const smaller = sameBinade ? a.significand < b.significand : binade(a) < binade(b);
  return smaller === a.negative ? 'greater' : 'less';
}

/** A `signaling` comparison raises invalid for quiet NaNs too. */
export function compare(
  format: Format,
  a: bigint,
  b: bigint,
  signaling: boolean,
  environment: FloatEnvironment,
): Relation {
  const left = unpackOperand(format, a, environment);
  return compareUnpacked(left, unpackOperand(format, b, environment), signaling, environment);
}

/** Evaluates the predicate in an immediate's bits 2:0: eq, lt, le, unord, neq, nlt, nle, ord. */
export function satisfies(
  format: Format,
  a: bigint,
  b: bigint,
  predicate: number,
  environment: FloatEnvironment,
): boolean {
  const test = predicate & 3;
  const relation = compare(format, a, b, test === 1 || test === 2, environment);
  const holds =
    relation === 'equal'
      ? test === 0 || test === 2
      : relation === 'less'
        ? test === 1 || test === 2
        : relation === 'unordered' && test === 3;
  return holds !== ((predicate & 4) !== 0);
}

function firstIf(wanted: Relation): BinaryOperation {
  return (format, a, b, environment) => {
    const chosen = compare(format, a, b, true, environment) === wanted ? a : b;
    const { kind, negative } = unpackOperand(format, chosen, environment);
    return kind === 'zero' ? packZero(format, negative) : chosen;
  };
}

/** As in SSE: the second operand, unchanged, when either is a NaN or both are zeros. */
export const minimum = firstIf('less');
export const maximum = firstIf('greater');
