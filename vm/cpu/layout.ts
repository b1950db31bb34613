/**
 * A hardware thread's block in WebAssembly memory. Code addresses it from a base pointer, so that all
 * threads share one translation. Scalars are 8-byte slots, zero-extended.
 */
import { X87_STATE_SIZE } from './x87/state.js';

let end = 0;
function reserve(bytes: number, alignment = 8): number {
  const offset = Math.ceil(end / alignment) * alignment;
  end = offset + bytes;
  return offset;
}

export const [RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI] = [0, 1, 2, 3, 4, 5, 6, 7];
export const [ES, CS, SS, DS, FS, GS] = [0, 1, 2, 3, 4, 5];

export const GENERAL = reserve(16 * 8);
export const MASKS = reserve(8 * 8);
/** The arithmetic flags, unevaluated: see lift/flags.ts. */
export const FLAG_RECIPE = reserve(8);
export const FLAG_LEFT = reserve(8);
export const FLAG_RIGHT = reserve(8);
export const RIP = reserve(8);
/** How many instructions the thread may still retire before it returns to the scheduler. */
export const BUDGET = reserve(8);
/** The budget that the last STI saw, from which the scheduler tells whether its shadow still lasts. */
export const SHADOW_BUDGET = reserve(8);

/** Slots from here on seldom change, so `Builder.invariant` may remember what it derives from them. */
export const FIRST_STABLE = end;
/** The address of this block. */
export const SELF = reserve(8);
/** See mode.ts. */
export const MODE = reserve(8);
/** RFLAGS without the arithmetic flags. */
export const CONTROL_FLAGS = reserve(8);
export const CR0 = reserve(8);
export const CR4 = reserve(8);
export const MXCSR = reserve(8);
export const KERNEL_GS_BASE = reserve(8);
/** Not zero while an interrupt waits for IF. */
export const INTERRUPT_WAITING = reserve(8);
/** Not zero while other threads want a turn. */
export const CONTENDED = reserve(8);
/** Not zero when the current instruction has stored into a bounce buffer. */
export const WRITES_PENDING = reserve(8);
/** The record that the thread ran last in lockstep. */
export const LAST_RECORD = reserve(8);

/** `first`, `readEnd` and `writeEnd` bound the offsets that may be used; they follow from the rest. */
export const SEGMENT_FIELDS = {
  selector: 0,
  base: 8,
  limit: 16,
  attributes: 24,
  first: 32,
  readEnd: 40,
  writeEnd: 48,
};
const SEGMENT_SIZE = 56;
const SEGMENTS = reserve(6 * SEGMENT_SIZE);
export const segmentStart = (segment: number): number => SEGMENTS + segment * SEGMENT_SIZE;
export const segmentSlot = (segment: number, field: keyof typeof SEGMENT_FIELDS): number =>
  segmentStart(segment) + SEGMENT_FIELDS[field];

// The IR reaches what follows with `load` and `store` from `thread`, never with `get` and `set`.

export const X87 = reserve(X87_STATE_SIZE, 64);
export const VECTOR_SIZE = 64;
export const VECTORS = reserve(32 * VECTOR_SIZE, 64);
/** Stands in for memory when an access is switched off. */
export const SINK = reserve(2 * VECTOR_SIZE, 64);

/** The interpreter's temporaries, and a helper's inputs and outputs, are this far apart. */
export const SLOT_SIZE = 16;
export const CALL_AREA_SIZE = 32 * SLOT_SIZE;
export const CALL_INPUTS = reserve(CALL_AREA_SIZE, 64);
export const CALL_OUTPUTS = reserve(CALL_AREA_SIZE, 64);
export const TEMPORARIES = reserve(2048 * SLOT_SIZE);
export const TEMPORARIES_END = end;

/** Room for the TLBs: see fast-tlb.ts. */
export const TLBS = reserve(0, 4096);
