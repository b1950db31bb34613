/**
 * The instructions that compilers emit most, for ordinary values under the default control word. A shortcut
 * that meets anything else returns false having changed nothing, and the exact semantics run instead.
 */
import { Flag, Rounding } from '../../float/environment.js';
import { RELATION_CODES, writeRelationFlags } from '../compare.js';
import { CONDITION_CODES } from '../execution.js';
import type { X87Host } from '../host.js';
import { EXTENDED_BYTES, type X87State } from '../state.js';
import {
  add,
  divide,
  multiply,
  relation,
  squareRoot,
  subtract,
  type OrdinaryOperation,
} from './arithmetic.js';
import { BIAS, type Ordinary } from './ordinary.js';
import type { Stack } from './stack.js';

type Shortcut = (stack: Stack, host: X87Host) => boolean;

/** Whether an inexact result would merely set the flag. */
function masksInexact(state: X87State): boolean {
  return (state.control & Flag.inexact) !== 0;
}

function roundsToNearest(state: X87State): boolean {
  return masksInexact(state) && state.rounding === Rounding.nearest;
}

function computesByDefault(state: X87State): boolean {
  return roundsToNearest(state) && state.precision === 64;
}

function readSource(stack: Stack, value: Ordinary, integer = false): boolean {
  const { memory, image, source } = stack.operands;
  if (!memory) return stack.read(value, source);
  if (integer) return value.readInteger(image, memory.size);
  return memory.size === EXTENDED_BYTES ? value.readExtended(image, 0) : value.readFloat(image, memory.size);
}

function store(pops: number): Shortcut {
  return (stack, host) => {
    const { a } = stack;
    const { memory, image, bytes, source } = stack.operands;
    if (!stack.read(a, 0)) return false;
    if (memory) {
      if (memory.size === EXTENDED_BYTES) a.writeExtended(image, 0);
      else if (!roundsToNearest(host.x87) || !a.writeFloat(image, memory.size)) return false;
      host.writeOperand(memory, bytes);
    } else {
      stack.write(a, source);
    }
    return stack.finish(pops, a.raised);
  };
}

function storeInteger(pops: number): Shortcut {
  return (stack, host) => {
    const { a } = stack;
    const { memory, image, bytes } = stack.operands;
    if (!memory || !masksInexact(host.x87) || !stack.read(a, 0)) return false;
    if (!a.writeInteger(image, memory.size, host.x87.rounding)) return false;
    host.writeOperand(memory, bytes);
    return stack.finish(pops, a.raised);
  };
}

function basic(name: string, operation: OrdinaryOperation, reversed = false): Record<string, Shortcut> {
  const form =
    (pops: number, integer = false): Shortcut =>
    (stack, host) => {
      const { a, b } = stack;
      const { destination } = stack.operands;
      if (!computesByDefault(host.x87) || !stack.read(a, destination) || !readSource(stack, b, integer))
        return false;
      if (!(reversed ? operation(a, b, a) : operation(a, a, b))) return false;
      stack.write(a, destination);
      return stack.finish(pops, a.raised);
    };
  return { [`f${name}`]: form(0), [`f${name}p`]: form(1), [`fi${name}`]: form(0, true) };
}

function compare(pops: number, intoFlags = false): Shortcut {
  return (stack, host) => {
    const { a, b } = stack;
    if (!stack.read(a, 0) || !readSource(stack, b)) return false;
    if (!intoFlags) return stack.finish(pops, RELATION_CODES[relation(a, b)], CONDITION_CODES);
    writeRelationFlags(host, relation(a, b));
    return stack.finish(pops, 0, 0);
  };
}

function unary(change: (value: Ordinary, state: X87State) => boolean): Shortcut {
  return (stack, host) => {
    if (!stack.read(stack.a, 0) || !change(stack.a, host.x87)) return false;
    stack.write(stack.a, 0);
    return stack.finish(0, stack.a.raised);
  };
}

const exchange: Shortcut = (stack) => {
  const { a, b, operands } = stack;
  if (!stack.read(a, 0) || !stack.read(b, operands.source)) return false;
  stack.write(a, operands.source);
  stack.write(b, 0);
  return stack.finish(0, 0);
};

export const SHORTCUTS: Readonly<Partial<Record<string, Shortcut>>> = {
  fld: (stack) => readSource(stack, stack.a) && stack.push(stack.a),
  fild: (stack) => readSource(stack, stack.a, true) && stack.push(stack.a),
  fldz: (stack) => stack.a.assign(0, 0, 0, 0, 0) && stack.push(stack.a),
  fld1: (stack) => stack.a.assign(0, BIAS + 31, 1, 0, 0) && stack.push(stack.a),
  fst: store(0),
  fstp: store(1),
  fist: storeInteger(0),
  fistp: storeInteger(1),
  fxch: exchange,
  fchs: unary((x) => x.assign(x.sign ^ 1, x.exponent, x.high, x.low, 0)),
  fabs: unary((x) => x.assign(0, x.exponent, x.high, x.low, 0)),
  fsqrt: unary((x, state) => computesByDefault(state) && squareRoot(x)),
  ...basic('add', add),
  ...basic('sub', subtract),
  ...basic('subr', subtract, true),
  ...basic('mul', multiply),
  ...basic('div', divide),
  ...basic('divr', divide, true),
  fcom: compare(0),
  fcomp: compare(1),
  fcompp: compare(2),
  fucom: compare(0),
  fucomp: compare(1),
  fucompp: compare(2),
  fcomi: compare(0, true),
  fcomip: compare(1, true),
  fucomi: compare(0, true),
  fucomip: compare(1, true),
};
