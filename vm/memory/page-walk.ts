import { fromHalves, highHalf, lowHalf } from '../halves.js';
import { Access, PAGE_MASK, PAGE_SHIFT, PAGE_SIZE } from './access.js';
import type { Ram } from './ram.js';

export const PHYSICAL_ADDRESS_BITS = 40;

/** How the control registers say that addresses are translated. */
export interface Paging {
  readonly format: 'off' | '32-bit' | 'pae' | '4-level';
  /** CR3. */
  readonly root: number;
  /** PAE's four top entries as the processor last loaded them. It does not look at memory for them. */
  readonly pdptes: readonly bigint[];
  readonly writeProtect: boolean;
  readonly noExecute: boolean;
  /** CR4.PSE, which matters to 32-bit paging alone. */
  readonly largePages: boolean;
  readonly globalPages: boolean;
  /** The card's mark of a 64 KiB page in bit 51, which changes nothing else. */
  readonly mediumPages: boolean;
}

/** What a translation allows. The bits that a page-table entry has are at their places there. */
export const Rights = {
  PRESENT: 1,
  WRITABLE: 2,
  USER: 4,
  NO_EXECUTE: 8,
  DIRTY: 0x40,
  LARGE: 0x80,
  GLOBAL: 0x100,
} as const;

const ACCESSED = 0x20;
const FaultCode = { PRESENT: 1, WRITE: 2, USER: 4, RESERVED: 8, FETCH: 16 } as const;

export interface WalkEntry {
  readonly level: string;
  readonly address: number;
  readonly low: number;
  readonly high: number;
}

export type Walk = { readonly entries: readonly WalkEntry[] } & (
  | { readonly frame: number; readonly rights: number; readonly failure?: undefined }
  | { readonly failure: string; readonly errorCode: number; readonly failedEntry: number }
);

interface Level {
  readonly name: string;
  /** How many 4 KiB pages one entry covers. */
  readonly span: number;
  /** Its inverse, since multiplying is quicker. */
  readonly entriesPerPage: number;
}

const levelOf = (name: string, span: number): Level => ({ name, span, entriesPerPage: 1 / span });
const PTE = levelOf('PTE', 1);
const NARROW_LEVELS = [levelOf('PDE', 1 << 10), PTE];
const PAE_LEVELS = [levelOf('PDPTE', 1 << 18), levelOf('PDE', 1 << 9), PTE];
const LONG_LEVELS = [levelOf('PML4E', 1 << 27), ...PAE_LEVELS];

const levelsOf = ({ format }: Paging): readonly Level[] =>
  format === '4-level' ? LONG_LEVELS : format === 'pae' ? PAE_LEVELS : format === 'off' ? [] : NARROW_LEVELS;

const HIGH_ADDRESS_MASK = (1 << (PHYSICAL_ADDRESS_BITS - 32)) - 1;
const HIGH_NO_EXECUTE = 1 << 31;
const HIGH_IGNORED = 0x7ff00000;
const HIGH_MEDIUM_PAGE = 1 << 19;
const LARGE_PAGE_PAT = 1 << 12;
const PAE_POINTER_RESERVED = 0x1e6;

/** PAE's four top entries hold no rights and no accessed bit. */
const isPaePointer = (paging: Paging, depth: number): boolean => paging.format === 'pae' && depth === 0;

export const isValidPdpte = (entry: bigint): boolean =>
  !(lowHalf(entry) & Rights.PRESENT) ||
  !((lowHalf(entry) & PAE_POINTER_RESERVED) | (highHalf(entry) & ~HIGH_ADDRESS_MASK));

export const NO_PDPTES: readonly bigint[] = [0n, 0n, 0n, 0n];

export const readPdptes = (ram: Ram, root: number): bigint[] =>
  NO_PDPTES.map((_, index) => {
    const address = root - (root % 32) + 8 * index;
    return fromHalves(ram.readWord(address + 4), ram.readWord(address));
  });

function hasReservedBits(paging: Paging, level: Level, low: number, high: number, large: boolean): boolean {
  let allowed = HIGH_ADDRESS_MASK;
  if (paging.format === '4-level') allowed |= HIGH_IGNORED;
  if (paging.noExecute) allowed |= HIGH_NO_EXECUTE;
  if (paging.mediumPages && level === PTE) allowed |= HIGH_MEDIUM_PAGE;
  if (high & ~allowed) return true;
  return large && (level.name !== 'PDE' || (low & ((level.span - 1) << PAGE_SHIFT) & ~LARGE_PAGE_PAT) !== 0);
}

/** The right whose absence, or for `NO_EXECUTE` presence, forbids the access; 0 if it is allowed. */
export function violatedRight(paging: Paging, rights: number, access: number): number {
  const user = access & Access.USER;
  if (user && !(rights & Rights.USER)) return Rights.USER;
  if (access & Access.WRITE && !(rights & Rights.WRITABLE) && (user || paging.writeProtect))
    return Rights.WRITABLE;
  return access & Access.EXECUTE ? rights & Rights.NO_EXECUTE : 0;
}

const VIOLATIONS: Record<number, string> = {
  [Rights.USER]: 'is for the supervisor only',
  [Rights.WRITABLE]: 'is read-only',
  [Rights.NO_EXECUTE]: 'forbids execution',
};

const MOST_LEVELS = 4;
const NOT_PRESENT = 'is not present';
const RESERVED_BITS = 'has reserved bits set';

/** Walks page tables. A TLB miss waits for it, so it keeps its findings in itself, until the next walk. */
export class PageWalker {
  frame = 0;
  rights = 0;
  /** Of the entries that it has read. */
  private count = 0;
  private readonly addresses = new Float64Array(MOST_LEVELS);
  private readonly lows = new Int32Array(MOST_LEVELS);
  private readonly highs = new Int32Array(MOST_LEVELS);
  private failure: { readonly depth: number; readonly why: string } | undefined;

  constructor(private readonly ram: Ram) {}

  /** Translates a page number, which is negative in the upper half. It changes nothing: see `markUsed`. */
  walk(paging: Paging, page: number, access: number): boolean {
    const { ram } = this;
    const levels = levelsOf(paging);
    const isWide = paging.format !== '32-bit';
    let rights: number = Rights.PRESENT | Rights.WRITABLE | Rights.USER;
    let table = paging.root - (paging.root & (paging.format === 'pae' ? 31 : PAGE_MASK));
    this.failure = undefined;
    this.count = 0;
    for (let depth = 0; depth < levels.length; depth++) {
      const level = levels[depth];
      const index = Math.floor(page * level.entriesPerPage) & (isWide ? 511 : 1023);
      const address = table + index * (isWide ? 8 : 4);
      const isPointer = isPaePointer(paging, depth);
      const low = isPointer ? lowHalf(paging.pdptes[index & 3]) : ram.readWord(address);
      const high = isPointer ? highHalf(paging.pdptes[index & 3]) : isWide ? ram.readWord(address + 4) : 0;
      this.addresses[depth] = address;
      this.lows[depth] = low;
      this.highs[depth] = high;
      this.count++;
      if (!(low & Rights.PRESENT)) return this.fail(depth, NOT_PRESENT);
      const large = level !== PTE && (low & Rights.LARGE) !== 0 && (isWide || paging.largePages);
      if (hasReservedBits(paging, level, low, high, large)) return this.fail(depth, RESERVED_BITS);
      if (!isPointer) rights &= low | ~(Rights.WRITABLE | Rights.USER);
      if (high & HIGH_NO_EXECUTE) rights |= Rights.NO_EXECUTE;
      const frame = ((high & HIGH_ADDRESS_MASK) << (32 - PAGE_SHIFT)) | (low >>> PAGE_SHIFT);
      table = frame * PAGE_SIZE;
      if (level !== PTE && !large) continue;

      const violated = violatedRight(paging, rights, access);
      if (violated) return this.fail(this.culprit(paging, violated), VIOLATIONS[violated]);
      rights |= (large ? Rights.LARGE : 0) | (paging.globalPages ? low & Rights.GLOBAL : 0);
      this.rights = rights | (access & Access.WRITE ? Rights.DIRTY : low & Rights.DIRTY);
      this.frame = (frame & -level.span) | (page & (level.span - 1));
      return true;
    }
    this.frame = page | 0;
    this.rights = rights | Rights.DIRTY;
    return true;
  }

  /** Sets the accessed and dirty bits that a successful walk has earned. */
  markUsed(paging: Paging, access: number): void {
    const { count, lows } = this;
    for (let depth = isPaePointer(paging, 0) ? 1 : 0; depth < count; depth++) {
      const bits = depth === count - 1 && access & Access.WRITE ? ACCESSED | Rights.DIRTY : ACCESSED;
      if ((lows[depth] & bits) !== bits)
        this.ram.write(this.addresses[depth], Uint8Array.of(lows[depth] | bits));
    }
  }

  /** The last walk in full, given its own arguments. */
  describe(paging: Paging, access: number): Walk {
    const entries = levelsOf(paging)
      .slice(0, this.count)
      .map(({ name }, i) => ({
        level: name,
        address: this.addresses[i],
        low: this.lows[i],
        high: this.highs[i],
      }));
    if (!this.failure) return { entries, frame: this.frame, rights: this.rights };
    const { depth, why } = this.failure;
    const errorCode =
      (why === NOT_PRESENT ? 0 : FaultCode.PRESENT) |
      (why === RESERVED_BITS ? FaultCode.RESERVED : 0) |
      (access & Access.WRITE ? FaultCode.WRITE : 0) |
      (access & Access.USER ? FaultCode.USER : 0) |
      (access & Access.EXECUTE && paging.noExecute && paging.format !== '32-bit' ? FaultCode.FETCH : 0);
    return { entries, failure: `the ${entries[depth].level} ${why}`, errorCode, failedEntry: depth };
  }

  private fail(depth: number, why: string): false {
    this.failure = { depth, why };
    return false;
  }

  private culprit(paging: Paging, violated: number): number {
    return violated === Rights.NO_EXECUTE
      ? this.highs.findIndex((high) => high < 0)
      : this.lows.findIndex((low, depth) => !(low & violated) && !isPaePointer(paging, depth));
  }
}
