/** A saved thread's fields, with its floating-point and vector area taken apart into registers. */
import { byName } from '../vm/cpu/cpu-state-schema.js';
import { VECTOR_SIZE } from '../vm/cpu/layout.js';
import { VectorArea } from '../vm/cpu/save-area.js';
import { readExtended, X87_REGISTER_STRIDE } from '../vm/cpu/x87/state.js';
import { MASK_NAMES, STACK_NAMES, VECTOR_COUNT } from '../vm/register-names.js';
import type { ThreadState } from '../vm/system.js';

export const VECTOR_NAMES = Array.from({ length: VECTOR_COUNT }, (_, n) => `zmm${n}`);

export function fieldsOf({ vectorArea: area, ...rest }: ThreadState): Record<string, unknown> {
  const view = new DataView(area.buffer, area.byteOffset, area.length);
  const vectorStart = (n: number): number => VectorArea.vectors + n * VECTOR_SIZE;
  return {
    ...rest,
    ...byName(VECTOR_NAMES, (n) => area.subarray(vectorStart(n), vectorStart(n + 1))),
    ...byName(MASK_NAMES, (n) => view.getUint16(VectorArea.masks + 2 * n, true)),
    mxcsr: view.getUint32(VectorArea.mxcsr, true),
    ...byName(STACK_NAMES, (n) => readExtended(view, VectorArea.stack + n * X87_REGISTER_STRIDE)),
    fcw: view.getUint16(VectorArea.control, true),
    fsw: view.getUint16(VectorArea.status, true),
    ftw: view.getUint8(VectorArea.tags),
    fop: view.getUint16(VectorArea.opcode, true),
    fip: view.getBigUint64(VectorArea.instructionPointer, true),
    fdp: view.getBigUint64(VectorArea.dataPointer, true),
  };
}
