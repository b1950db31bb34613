import { fromHalves, highHalf, lowHalf } from '../halves.js';
import { Access, PAGE_SIZE } from './access.js';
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
}

const PTE = { name: 'PTE', span: 1 };
const PAE_LEVELS = [{ name: 'PDPTE', span: 2 ** 18 }, { name: 'PDE', span: 2 ** 9 }, PTE];
const LEVELS: Record<Paging['format'], readonly Level[]> = {
  off: [],
  '32-bit': [{ name: 'PDE', span: 2 ** 10 }, PTE],
  pae: PAE_LEVELS,
  '4-level': [{ name: 'PML4E', span: 2 ** 27 }, ...PAE_LEVELS],
};

const HIGH_ADDRESS_MASK = 2 ** (PHYSICAL_ADDRESS_BITS - 32) - 1;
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

function hasReservedBits(paging: Paging, depth: number, { low, high }: WalkEntry, large: boolean): boolean {
  const level = LEVELS[paging.format][depth];
  let allowed = HIGH_ADDRESS_MASK;
  if (paging.format === '4-level') allowed |= HIGH_IGNORED;
  if (paging.noExecute) allowed |= HIGH_NO_EXECUTE;
  if (paging.mediumPages && level === PTE) allowed |= HIGH_MEDIUM_PAGE;
  if (high & ~allowed) return true;
  return large && (level.name !== 'PDE' || (low & ((level.span - 1) * PAGE_SIZE) & ~LARGE_PAGE_PAT) !== 0);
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

function failed(
  paging: Paging,
  access: number,
  entries: WalkEntry[],
  at: number,
  why: string,
  code: number,
): Walk {
  const errorCode =
    code |
    (access & Access.WRITE ? FaultCode.WRITE : 0) |
    (access & Access.USER ? FaultCode.USER : 0) |
    (access & Access.EXECUTE && paging.noExecute && paging.format !== '32-bit' ? FaultCode.FETCH : 0);
  return { entries, failure: `the ${entries[at].level} ${why}`, errorCode, failedEntry: at };
}

/** Translates a page number, which is negative in the upper half. It changes nothing: see `markUsed`. */
export function walkPageTables(ram: Ram, paging: Paging, page: number, access: number): Walk {
  const levels = LEVELS[paging.format];
  const entrySize = paging.format === '32-bit' ? 4 : 8;
  const entries: WalkEntry[] = [];
  let rights: number = Rights.PRESENT | Rights.WRITABLE | Rights.USER;
  let table = paging.root - (paging.root % (paging.format === 'pae' ? 32 : PAGE_SIZE));
  for (let depth = 0; depth < levels.length; depth++) {
    const level = levels[depth];
    const index = Math.floor(page / level.span) & (PAGE_SIZE / entrySize - 1);
    const address = table + index * entrySize;
    const loaded = isPaePointer(paging, depth) ? paging.pdptes[index & 3] : undefined;
    const low = loaded === undefined ? ram.readWord(address) : lowHalf(loaded);
    const high = loaded !== undefined ? highHalf(loaded) : entrySize === 8 ? ram.readWord(address + 4) : 0;
    entries.push({ level: level.name, address, low, high });
    if (!(low & Rights.PRESENT)) return failed(paging, access, entries, depth, 'is not present', 0);
    const large = level !== PTE && (low & Rights.LARGE) !== 0 && (entrySize === 8 || paging.largePages);
    if (hasReservedBits(paging, depth, entries[depth], large)) {
      return failed(
        paging,
        access,
        entries,
        depth,
        'has reserved bits set',
        FaultCode.PRESENT | FaultCode.RESERVED,
      );
    }
    if (!isPaePointer(paging, depth)) rights &= low | ~(Rights.WRITABLE | Rights.USER);
    if (high & HIGH_NO_EXECUTE) rights |= Rights.NO_EXECUTE;
    table = (high & HIGH_ADDRESS_MASK) * 2 ** 32 + ((low & -PAGE_SIZE) >>> 0);
    if (level !== PTE && !large) continue;

    const violated = violatedRight(paging, rights, access);
    if (violated) {
      const culprit = entries.findIndex((entry, at) =>
        violated === Rights.NO_EXECUTE
          ? entry.high < 0
          : !(entry.low & violated) && !isPaePointer(paging, at),
      );
      return failed(paging, access, entries, culprit, VIOLATIONS[violated], FaultCode.PRESENT);
    }
    rights |= (large ? Rights.LARGE : 0) | (paging.globalPages ? low & Rights.GLOBAL : 0);
    rights |= access & Access.WRITE ? Rights.DIRTY : low & Rights.DIRTY;
    return { entries, frame: ((table / PAGE_SIZE) & -level.span) | (page & (level.span - 1)), rights };
  }
  return { entries, frame: page, rights: rights | Rights.DIRTY };
}

/** Sets the accessed and dirty bits that a successful walk has earned. */
export function markUsed(ram: Ram, paging: Paging, entries: readonly WalkEntry[], access: number): void {
  for (let depth = isPaePointer(paging, 0) ? 1 : 0; depth < entries.length; depth++) {
    const { address, low } = entries[depth];
    const bits = depth === entries.length - 1 && access & Access.WRITE ? ACCESSED | Rights.DIRTY : ACCESSED;
    if ((low & bits) !== bits) ram.write(address, Uint8Array.of(low | bits));
  }
}
