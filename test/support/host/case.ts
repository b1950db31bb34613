/** A piece of code with its input, which both the host's processor and the VM can run. */
import { ARITHMETIC_FLAGS, Flag } from '../../../vm/cpu/architecture.js';
import type { Bitness } from '../../../vm/cpu/decode/decoder.js';

/** Where the code starts, and the area for its data. In 16-bit code they are the bases of CS and of DS, ES and SS. */
export const CODE = 0x100000;
export const DATA = 0x200000;
export const AREA_SIZE = 0x10000;

export const FXSAVE_SIZE = 512;
export const VISIBLE_FLAGS = ARITHMETIC_FLAGS | Flag.DF;

export interface State {
  /** All sixteen, in encoding order. */
  readonly registers: BigUint64Array;
  /** Only `VISIBLE_FLAGS`. */
  readonly flags: number;
  /** A window in the data area. The code must touch no other memory. */
  readonly memory: Uint8Array;
  /** The x87, MMX and SSE state, where it matters. MXCSR must be valid. */
  readonly fxsave?: Uint8Array;
}

export interface Case extends State {
  /** It runs until it reaches its end or faults. */
  readonly code: Uint8Array;
  /** 64 unless given. */
  readonly bitness?: Bitness;
  /** The window's linear address: `DATA` unless given. */
  readonly memoryAddress?: number;
}

export interface Outcome extends State {
  /** The exception that ended the run, if any. */
  readonly vector: number | undefined;
  /** Where it ended, in bytes from the start of the code. */
  readonly stop: number;
}
