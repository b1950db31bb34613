import type { MemoryOperand } from '../decode/instruction.js';
import type { X87State } from './state.js';

/** What an x87 instruction needs from the rest of the CPU. */
export interface X87Host {
  readonly x87: X87State;
  /** May throw a guest fault, so an instruction changes no state before it. */
  readOperand(operand: MemoryOperand, length: number): Uint8Array;
  /** Likewise. The bytes are reused afterwards. */
  writeOperand(operand: MemoryOperand, bytes: Uint8Array): void;
  operandOffset(operand: MemoryOperand): bigint;
  /** False in real and virtual-8086 mode, whose saved environments have their own layout. */
  readonly protectedMode: boolean;
  /** RFLAGS. */
  flags: number;
  setAx(value: number): void;
  /** Raises #MF. Returns only when CR0.NE is clear. */
  mathFault(): void;
}

/** The bits of `X87Host.flags` that FCMOV reads and FCOMI writes. */
export const Rflags = { carry: 0x1, parity: 0x4, zero: 0x40, arithmetic: 0x8d5 } as const;
