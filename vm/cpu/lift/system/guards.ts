/** The checks that many system instructions begin with. */
import { Vector } from '../../faults.js';
import { Flag } from '../../architecture.js';
import type { Value } from '../../ir/value.js';
import { CONTROL_FLAGS } from '../../layout.js';
import { IOPL_SHIFT } from '../../system/flags.js';
import type { Lift, Lifter } from '../lifter.js';

export const nameOf = (b: Lifter): string => b.instruction.mnemonic.toUpperCase();

export const privileged =
  (lift: Lift): Lift =>
  (b, ...operands) => {
    if (b.mode.privilege === 0) return lift(b, ...operands);
    const name = b.instruction.mnemonic === 'mov' ? 'a control register' : nameOf(b);
    b.faultIf(1, Vector.GP, `${name} needs ring 0`);
  };

export const needingDescriptors =
  (lift: Lift): Lift =>
  (b, ...operands) => {
    if (!b.mode.real) return lift(b, ...operands);
    b.faultIf(1, Vector.UD, `${nameOf(b)} does not exist in real or virtual-8086 mode`);
  };

/** Whether IOPL keeps this ring from ports and from IF. */
export const lacksIoPrivilege = (b: Lifter): Value =>
  b.mode.privilege === 0
    ? b.constant(0)
    : b.below(b.and(b.get(CONTROL_FLAGS), Flag.IOPL), b.mode.privilege << IOPL_SHIFT);
