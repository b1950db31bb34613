import { Rights } from './page-walk.js';

export interface TlbEntry {
  /** The linear address over 4096, negative in the upper half. */
  readonly page: number;
  readonly frame: number;
  readonly rights: number;
}

/** A large page is cached in 4 KiB pieces, and the largest has this many. */
const LARGE_SPAN = 1024;
const LOCAL = 0;
const GLOBAL = 1;

/**
 * A direct-mapped TLB. Guests can see a stale entry, so its contents are part of the machine's state: both
 * engines fill it alike, and snapshots keep it.
 */
export class Tlb {
  static readonly BYTES_PER_ENTRY = 16;

  readonly pages: Float64Array;
  readonly frames: Uint32Array;
  /** 0 in an empty slot. */
  readonly rights: Uint16Array;
  /** The slots that have held local and global entries, so that a flush costs only as much as was filled. */
  private readonly used: [number[], number[]] = [[], []];
  private readonly listed: Uint8Array;
  private readonly largePages = new Set<number>();

  constructor(
    buffer: ArrayBuffer,
    offset: number,
    private readonly size: number,
    private readonly evicted: (slot: number) => void,
  ) {
    this.pages = new Float64Array(buffer, offset, size);
    this.frames = new Uint32Array(buffer, offset + 8 * size, size);
    this.rights = new Uint16Array(buffer, offset + 12 * size, size);
    this.listed = new Uint8Array(buffer, offset + 14 * size, size);
  }

  slotOf(page: number): number {
    return page & (this.size - 1);
  }

  holds(slot: number, page: number): boolean {
    return this.rights[slot] !== 0 && this.pages[slot] === page;
  }

  insert(page: number, frame: number, rights: number): void {
    const slot = this.slotOf(page);
    this.evict(slot);
    this.pages[slot] = page;
    this.frames[slot] = frame;
    this.rights[slot] = rights;
    const list = rights & Rights.GLOBAL ? GLOBAL : LOCAL;
    if (!(this.listed[slot] & (1 << list))) this.used[list].push(slot);
    this.listed[slot] |= 1 << list;
    if (rights & Rights.LARGE) this.largePages.add(largePageOf(page));
  }

  invalidate(page: number): void {
    if (this.holds(this.slotOf(page), page)) this.evict(this.slotOf(page));
    const large = largePageOf(page);
    if (!this.largePages.delete(large)) return;
    for (let piece = large * LARGE_SPAN; piece < (large + 1) * LARGE_SPAN; piece++) {
      const slot = this.slotOf(piece);
      if (this.holds(slot, piece) && this.rights[slot] & Rights.LARGE) this.evict(slot);
    }
  }

  flush(includingGlobal: boolean): void {
    this.flushList(LOCAL);
    if (includingGlobal) this.flushList(GLOBAL);
    if (this.used[GLOBAL].length === 0 && this.largePages.size) this.largePages.clear();
  }

  /** May visit a slot twice. */
  forEachSlot(visit: (slot: number) => void): void {
    for (const list of this.used) for (const slot of list) if (this.rights[slot]) visit(slot);
  }

  /** In the order of their slots. */
  save(): TlbEntry[] {
    const slots = new Set<number>();
    this.forEachSlot((slot) => slots.add(slot));
    return Array.from(Uint32Array.from(slots).sort(), (slot) => ({
      page: this.pages[slot],
      frame: this.frames[slot],
      rights: this.rights[slot],
    }));
  }

  restore(entries: readonly TlbEntry[]): void {
    this.flush(true);
    for (const { page, frame, rights } of entries) this.insert(page, frame, rights);
  }

  private flushList(list: typeof LOCAL | typeof GLOBAL): void {
    const slots = this.used[list];
    for (let slot = slots.pop(); slot !== undefined; slot = slots.pop()) {
      this.listed[slot] &= ~(1 << list);
      if (list === GLOBAL || !(this.rights[slot] & Rights.GLOBAL)) this.evict(slot);
    }
  }

  private evict(slot: number): void {
    if (!this.rights[slot]) return;
    this.rights[slot] = 0;
    this.evicted(slot);
  }
}

const largePageOf = (page: number): number => Math.floor(page / LARGE_SPAN);
