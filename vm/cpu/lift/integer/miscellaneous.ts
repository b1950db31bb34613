/** Instructions on the flags themselves, BOUND, and hints. */
import { Access } from '../../../memory/access.js';
import { Flag } from '../../architecture.js';
import { Vector } from '../../faults.js';
import { CONTROL_FLAGS } from '../../layout.js';
import { asMemory, type Lift, type Lifts } from '../lifter.js';
import { AH } from './operands.js';

const bound: Lift = (b, register, bounds) => {
  const { size } = register;
  const index = b.lowBytes(register);
  const host = b.locate(asMemory(bounds), Access.READ);
  const outside = b.or(
    b.less(index, b.load(size, host), size),
    b.less(b.load(size, host, size), index, size),
  );
  b.faultIf(outside, Vector.BR, 'the index is out of bounds');
};

/** There are no caches, and every thread sees memory accesses in program order. */
const WITHOUT_EFFECT =
  'nop lfence mfence sfence prefetch prefetchw prefetchnta prefetcht0 prefetcht1 prefetcht2'.split(' ');

export const miscellaneousLifts: Lifts = {
  clc: (b) => b.flags.change({ CF: 0 }),
  stc: (b) => b.flags.change({ CF: 1 }),
  cmc: (b) => b.flags.change({ CF: b.isZero(b.flags.carry()) }),
  cld: (b) => b.set(CONTROL_FLAGS, b.and(b.get(CONTROL_FLAGS), ~Flag.DF)),
  std: (b) => b.set(CONTROL_FLAGS, b.or(b.get(CONTROL_FLAGS), Flag.DF)),
  lahf: (b) => b.assign(AH, b.or(b.flags.all(), Flag.ALWAYS_ONE)),
  sahf: (b) => b.flags.setAll(b.or(b.and(b.flags.all(), Flag.OF), b.value(AH))),
  bound,
  // It faults like a load of one byte.
  clflush: (b, line) => void b.locate(asMemory(line), Access.READ, 1),
  ...Object.fromEntries(WITHOUT_EFFECT.map((name): [string, Lift] => [name, () => {}])),
};
