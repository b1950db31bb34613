/** Moves, extensions and the instructions that turn a condition into data. */
import { RAX, RDX } from '../../layout.js';
import { CONDITION_NAMES } from '../flags.js';
import { asMemory, type Lift, type Lifts } from '../lifter.js';
import { AL } from './operands.js';

const move: Lift = (b, destination, source) => b.assign(destination, b.lowBytes(source));

const moveSigned: Lift = (b, destination, source) =>
  b.assign(destination, b.signExtend(b.lowBytes(source), source.size));

const widenAccumulator =
  (size: number): Lift =>
  (b) =>
    b.setRegister(RAX, 2 * size, b.signExtend(b.register(RAX), size));

const spreadSign =
  (size: number): Lift =>
  (b) =>
    b.setRegister(RDX, size, b.sar(b.signExtend(b.register(RAX), size), 63));

const conditionalLifts = CONDITION_NAMES.flatMap((name, code): [string, Lift][] => [
  [`set${name}`, (b, destination) => b.assign(destination, b.flags.condition(code))],
  [
    `cmov${name}`,
    (b, destination, source) =>
      b.assign(destination, b.select(b.flags.condition(code), b.lowBytes(source), b.lowBytes(destination))),
  ],
]);

export const moveLifts: Lifts = {
  mov: move,
  movnti: move,
  movzx: (b, destination, source) => b.assign(destination, b.value(source)),
  movsx: moveSigned,
  movsxd: moveSigned,
  lea: (b, destination, source) => b.assign(destination, b.offsetOf(asMemory(source))),
  xlatb: (b, entry) => move(b, AL, entry),
  cbw: widenAccumulator(1),
  cwde: widenAccumulator(2),
  cdqe: widenAccumulator(4),
  cwd: spreadSign(2),
  cdq: spreadSign(4),
  cqo: spreadSign(8),
  salc: (b) => b.assign(AL, b.sub(0, b.flags.carry())),
  ...Object.fromEntries(conditionalLifts),
};
