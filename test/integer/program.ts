/** What the generators of cases share. */
import type { Bitness } from '../../vm/cpu/decode/decoder.js';
import type { MemoryOperand } from '../../vm/cpu/decode/instruction.js';
import { AREA_SIZE, type Case } from '../support/host/case.js';
import type { Input } from './values.js';

export interface Trial extends Case {
  /** Those that the architecture leaves open at the end of the code. */
  readonly undefinedFlags: number;
}

/** One piece of code with many inputs. */
export interface Program {
  readonly name: string;
  readonly trials: readonly Trial[];
}

/** So that a form's cases stay the same when other forms come or go. */
export const seedOf = (name: string) =>
  Array.from(name).reduce((seed, letter) => (seed * 31 + letter.charCodeAt(0)) | 0, 0);

/** For an address in the code or the data area. */
export const offsetInSegment = (linear: number, bitness: Bitness) =>
  BigInt(bitness === 16 ? linear % AREA_SIZE : linear);

/** Sets the base register so that an operand lies at `offset`. Without one, the index is kept small. */
export function aim(input: Input, { base, index, scale, displacement }: MemoryOperand, offset: bigint): void {
  if (base) input.set(base, offset - displacement - (index ? input.get(index) * BigInt(scale) : 0n));
  else if (index) input.set(index, input.get(index) & 2n);
}
