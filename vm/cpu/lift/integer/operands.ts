/** Implicit operands, and writes that may not happen. */
import type { RegisterOperand } from '../../decode/instruction.js';
import type { Scalar } from '../../ir/value.js';
import { RAX, RDX } from '../../layout.js';
import type { Lifter } from '../lifter.js';

const general = (index: number, size: number, highByte = false): RegisterOperand => ({
  kind: 'register',
  file: 'general',
  index,
  size,
  highByte,
});

export const AL = general(RAX, 1);
export const AH = general(RAX, 1, true);

/** AL, AX, EAX or RAX. */
export const accumulator = (size: number): RegisterOperand => general(RAX, size);

/** Where the upper half of a product or a dividend lies: AH, DX, EDX or RDX. */
export const upperHalf = (size: number): RegisterOperand => (size === 1 ? AH : general(RDX, size));

/** Unless `condition` holds the whole register stays as it is, even the half that a 32-bit write clears. */
export function assignIf(b: Lifter, condition: Scalar, register: RegisterOperand, value: Scalar): void {
  const before = b.register(register.index);
  b.assign(register, value);
  b.setRegister(register.index, 8, b.select(condition, b.register(register.index), before));
}
