/** The instructions on mask registers. */
import { Flag } from '../../architecture.js';
import type { Operand } from '../../decode/instruction.js';
import type { Value } from '../../ir/value.js';
import { immediateOf, indexOf, type Lift, type Lifter, type Lifts } from '../lifter.js';
import { getMask, requireVectorUnit, setMask } from './vector-unit.js';

const isMask = (operand: Operand): boolean => operand.kind === 'register' && operand.file === 'mask';
const read = (b: Lifter, operand: Operand): Value =>
  isMask(operand) ? getMask(b, indexOf(operand)) : b.value(operand);

function write(b: Lifter, operand: Operand, value: Value): void {
  if (isMask(operand)) setMask(b, indexOf(operand), value);
  else b.assign(operand, value);
}

const logic =
  (combine: (b: Lifter, destination: Value, source: Value) => Value): Lift =>
  (b, destination, source) =>
    write(b, destination, combine(b, read(b, destination), read(b, source)));

const concatenate =
  (position: number): Lift =>
  (b, destination, high, low) =>
    write(b, destination, b.shl(b.or(b.shl(read(b, high), 16), read(b, low)), position));

const LIFTS: Lifts = {
  kand: logic((b, d, s) => b.and(d, s)),
  kandn: logic((b, d, s) => b.and(b.not(d), s)),
  kandnr: logic((b, d, s) => b.and(d, b.not(s))),
  kor: logic((b, d, s) => b.or(d, s)),
  kxor: logic((b, d, s) => b.xor(d, s)),
  kxnor: logic((b, d, s) => b.not(b.xor(d, s))),
  kmerge2l1h: logic((b, d, s) => b.or(b.shr(d, 8), b.shl(s, 8))),
  kmerge2l1l: logic((b, d, s) => b.or(b.and(d, 0xff), b.shl(s, 8))),
  knot: (b, destination, source) => write(b, destination, b.not(read(b, source))),
  kmov: (b, destination, source) => write(b, destination, read(b, source)),
  kconcatl: concatenate(0),
  kconcath: concatenate(32),
  kextract: (b, destination, source, field) =>
    write(b, destination, b.shr(read(b, source), 16n * (immediateOf(field) & 3n))),
  kortest(b, left, right) {
    const union = b.or(read(b, left), read(b, right));
    b.flags.setAll(b.or(b.mul(b.isZero(union), Flag.ZF), b.mul(b.equal(union, 0xffff), Flag.CF)));
  },
  jkzd: (b, mask, target) => b.jump(b.value(target), b.isZero(read(b, mask))),
  jknzd: (b, mask, target) => b.jump(b.value(target), read(b, mask)),
};

export const maskLifts = (): Lifts =>
  Object.fromEntries(
    Object.entries(LIFTS).map(([mnemonic, describe]): [string, Lift] => [
      mnemonic,
      (b, ...operands) => {
        requireVectorUnit(b);
        describe(b, ...operands);
      },
    ]),
  );
