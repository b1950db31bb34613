/**
 * The tables through which WebAssembly code translates addresses. An entry only repeats what the same slot of
 * the thread's real TLB says, so dropping one at any time is invisible to the guest.
 */
import { fromHalves, highHalf, lowHalf } from '../halves.js';
import { Access, PAGE_SHIFT, PAGE_SIZE } from '../memory/access.js';
import { Tlb } from '../memory/tlb.js';
import type { Expressions } from './ir/expressions.js';
import { LOADS } from './ir/ops.js';
import { type Scalar, Value } from './ir/value.js';
import { TLBS } from './layout.js';

export const CODE_SLOTS = 1024;
/** Enough for 64 MiB of small pages. */
export const DATA_SLOTS = 16384;

/**
 * A code entry is one word: the address bits above those that chose the slot, a valid bit, and the frame. One
 * comparison thus shows that an address still leads to the code that was translated for it.
 */
const CODE_ENTRY_SIZE = 8;
const CODE_VALID = 1 << 20;
export const CODE_FRAME_MASK = CODE_VALID - 1;
/** A data entry is the page's address, then what to add to an address to get the host's. */
const DATA_ENTRY_SHIFT = 4;
const ADDEND = 8;

const CODE_TABLE_SIZE = CODE_SLOTS * CODE_ENTRY_SIZE;
// The odd size keeps the tables' entries for one page out of the same set of the host's cache.
const DATA_TABLE_SIZE = (DATA_SLOTS << DATA_ENTRY_SHIFT) + 1024;
const DATA_TABLES = TLBS + 2 * CODE_TABLE_SIZE;

export const CODE_TLB = DATA_TABLES + 4 * DATA_TABLE_SIZE;
export const DATA_TLB = CODE_TLB + CODE_SLOTS * Tlb.BYTES_PER_ENTRY;
export const THREAD_BLOCK_SIZE = DATA_TLB + DATA_SLOTS * Tlb.BYTES_PER_ENTRY;

export const codeTable = (user: boolean): number => TLBS + (user ? CODE_TABLE_SIZE : 0);

export const dataTable = (access: number): number =>
  DATA_TABLES + ((access & Access.WRITE ? 1 : 0) + (access & Access.USER ? 2 : 0)) * DATA_TABLE_SIZE;

const codeEntryLow = (address: number, frame: number): number =>
  (address & -(CODE_SLOTS * PAGE_SIZE)) | CODE_VALID | frame;

export const codeEntry = (linear: bigint, frame: number): bigint =>
  fromHalves(highHalf(linear), codeEntryLow(lowHalf(linear), frame));

/** The offset of the entry for a linear address from the start of a code table. */
export const codeEntryOffset = (b: Expressions, address: Scalar): Value =>
  b.mul(b.and(b.shr(address, PAGE_SHIFT), CODE_SLOTS - 1), CODE_ENTRY_SIZE);

/** Looks up `size` bytes in the data table at `thread + table`. Bytes that straddle two pages miss. */
export function probe(
  b: Expressions,
  thread: Value,
  table: number,
  address: Value,
  size: Scalar,
): { miss: Value; host: Value } {
  const slot = b.and(b.shr(address, PAGE_SHIFT - DATA_ENTRY_SHIFT), (DATA_SLOTS - 1) << DATA_ENTRY_SHIFT);
  const entry = slot.isConstant ? thread : b.op('i32.add', thread, slot);
  const offset = table + (slot.isConstant ? slot.low : 0);
  return {
    miss: b.below(b.sub(PAGE_SIZE, size), b.xor(new Value(LOADS['i64.load'], [entry], 64, offset), address)),
    host: b.op('i32.add', address, new Value(LOADS['i32.load'], [entry], 32, offset + ADDEND)),
  };
}

const DATA_ACCESSES = [Access.READ, Access.WRITE, Access.READ | Access.USER, Access.WRITE | Access.USER];

/** One thread's tables. */
export class FastTlb {
  private readonly words: Int32Array;
  /** By data slot, a bit for each table that has an entry, so that the others' host pages stay untouched. */
  private readonly filled = new Uint8Array(DATA_SLOTS);

  constructor(buffer: ArrayBuffer, block: number) {
    this.words = new Int32Array(buffer, block, CODE_TLB / 4);
    // Elsewhere the zeros of new memory are the address of a page that belongs in another slot.
    for (const access of DATA_ACCESSES) this.emptyData(access, 0);
  }

  hasCode(user: boolean, slot: number): boolean {
    return this.words[(codeTable(user) + slot * CODE_ENTRY_SIZE) >> 2] !== 0;
  }

  setCode(user: boolean, slot: number, page: number, frame: number): void {
    const at = (codeTable(user) + slot * CODE_ENTRY_SIZE) >> 2;
    this.words[at] = codeEntryLow(page << PAGE_SHIFT, frame);
    this.words[at + 1] = highWord(page);
  }

  dropCode(slot: number): void {
    this.words[(codeTable(false) + slot * CODE_ENTRY_SIZE) >> 2] = 0;
    this.words[(codeTable(true) + slot * CODE_ENTRY_SIZE) >> 2] = 0;
  }

  setData(access: number, slot: number, page: number, hostPage: number): void {
    const at = (dataTable(access) + (slot << DATA_ENTRY_SHIFT)) >> 2;
    this.words[at] = page << PAGE_SHIFT;
    this.words[at + 1] = highWord(page);
    this.words[at + ADDEND / 4] = hostPage - (page << PAGE_SHIFT);
    this.filled[slot] |= 1 << ((access & Access.WRITE ? 1 : 0) + (access & Access.USER ? 2 : 0));
  }

  dropData(slot: number): void {
    const filled = this.filled[slot];
    for (let table = 0; filled >> table; table++) {
      if (filled & (1 << table)) this.emptyData(DATA_ACCESSES[table], slot);
    }
    this.filled[slot] = 0;
  }

  private emptyData(access: number, slot: number): void {
    this.words[(dataTable(access) + (slot << DATA_ENTRY_SHIFT)) >> 2] = (slot ^ 1) << PAGE_SHIFT;
  }
}

const PAGES_IN_LOW_WORD = 2 ** (32 - PAGE_SHIFT);
const highWord = (page: number): number => Math.floor(page / PAGES_IN_LOW_WORD);
