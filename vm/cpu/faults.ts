export const Vector = {
  DE: 0,
  DB: 1,
  NMI: 2,
  BP: 3,
  OF: 4,
  BR: 5,
  UD: 6,
  NM: 7,
  DF: 8,
  TS: 10,
  NP: 11,
  SS: 12,
  GP: 13,
  PF: 14,
  MF: 16,
  AC: 17,
  XM: 19,
} as const;

/** A guest exception. It is thrown, but is no Error: a stack trace would cost more than the fault. */
export class Fault {
  constructor(
    readonly vector: number,
    /** In words, for crash reports and logs: "selector 0x28 is beyond the GDT's limit". */
    readonly cause: string,
    /** Pushed only for the vectors that have one. */
    readonly errorCode = 0,
    /** The linear address, for a page fault. */
    readonly address?: bigint,
  ) {}
}
