/** One x87 instruction with all that it can read or change. On the host it runs between FRSTOR and FNSAVE. */
import { CODE, DATA } from '../support/host/case.js';

/** Offsets. The code comes first, and `memory` is at (%rsi). */
export const Frame = { length: 15, x87: 16, memory: 128, rax: 240, rflags: 244, trapped: 248, size: 249 };

/** FNINIT and FRSTOR (%rdi); FNSAVE (%rdi). */
export const [PROLOGUE, EPILOGUE] = ['dbe3dd27', 'dd37'].map((hex) => Buffer.from(hex, 'hex'));

/** The x87 records both. */
export const CODE_ADDRESS = BigInt(CODE + PROLOGUE.length);
export const MEMORY_ADDRESS = BigInt(DATA + Frame.memory);

export function newFrame(code: Uint8Array): Buffer {
  const frame = Buffer.alloc(Frame.size);
  frame.set(code);
  frame[Frame.length] = code.length;
  return frame;
}
