/**
 * A record is one translated instruction in WebAssembly memory: a header, then its bytecode. It is found by
 * RIP, by the code TLB's entry for its page and by the mode, so it outlives changes of address space.
 */
import type { Arena } from '../../memory/arena.js';
import { BUCKET_COUNT } from '../arena-layout.js';
import type { Expressions } from '../ir/expressions.js';
import type { Scalar, Value } from '../ir/value.js';

/** A record's address. */
export type RecordId = number;

export const WideField = {
  rip: 0,
  page: 8,
  mode: 16,
  /** Where a direct jump leads. */
  target: 24,
} as const;

export const Field = {
  /** In the same bucket. */
  next: 32,
  /** How often the dispatcher has come here, and at which count it tells the compiler. */
  heat: 36,
  due: 40,
  /** The compiled region that can start here, or 0, and the number of that entry. */
  region: 44,
  entry: 48,
  length: 52,
  flow: 56,
  /** The record that came next the last time. It may be dead, which a length of 0 shows. */
  successor: 60,
} as const;

export const BYTECODE = 64;

/** Where control goes after an instruction. */
export const Flow = {
  FALLS_THROUGH: 1,
  DIRECT: 2,
  INDIRECT: 4,
  CALL: 8,
  RETURN: 16,
  /** It always needs a helper. */
  INTERPRETED: 32,
} as const;

/** Why a region returned. An indirect jump that it could not follow gives its record instead. */
export const Exit = { budget: 0, tlbMiss: 1, helper: 2, direct: 3, indirect: 4 } as const;
/** After the exits up to this one, the instruction at RIP has to be interpreted. */
export const LAST_BAILOUT = Exit.helper;

/** The offset from `BUCKETS` of the word that starts the chain of records for a RIP. */
export const bucketOf = (b: Expressions, rip: Scalar): Value => b.shl(b.and(rip, BUCKET_COUNT - 1), 2);

export class Records {
  private readonly words: Int32Array;
  private readonly quads: BigUint64Array;

  constructor(arena: Arena) {
    this.words = arena.words;
    this.quads = arena.quads;
  }

  get(record: RecordId, field: keyof typeof Field): number {
    return this.words[(record + Field[field]) >> 2];
  }

  set(record: RecordId, field: keyof typeof Field, value: number): void {
    this.words[(record + Field[field]) >> 2] = value;
  }

  wide(record: RecordId, field: keyof typeof WideField): bigint {
    return this.quads[(record + WideField[field]) >> 3];
  }

  setWide(record: RecordId, field: keyof typeof WideField, value: bigint): void {
    this.quads[(record + WideField[field]) >> 3] = value;
  }
}
