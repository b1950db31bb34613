import { MIB, PAGE_SIZE } from './bytes.js';
import type { RamLayout } from './ram-layout.js';

export const LARGE_PAGE_SIZE = 2 * MIB;

const ENTRIES = 512;
const PRESENT_WRITABLE = 0x03;
const UNCACHED = 0x18;
const LARGE = 0x80;

/** An entry is a table, or a page's frame and flags. */
type Table = (Table | number | undefined)[];

/** Four-level page tables, with 2 MiB pages wherever they fit. A later mapping replaces an earlier one. */
export class PageTables {
  private readonly root: Table = [];
  private readonly tables = [this.root];

  /** Maps every page that the range touches. Both addresses have the same offset in their pages. */
  map(virtual: bigint, physical: number, size: number, kind: 'ram' | 'device' = 'ram'): void {
    const flags = PRESENT_WRITABLE | (kind === 'device' ? UNCACHED : 0);
    const end = physical + size;
    let page = Number(BigInt.asUintN(48, virtual) / BigInt(PAGE_SIZE));
    for (let frame = physical - (physical % PAGE_SIZE); frame < end;) {
      const large = page % ENTRIES === 0 && frame % LARGE_PAGE_SIZE === 0 && frame + LARGE_PAGE_SIZE <= end;
      if (large) this.tableFor(page, 1)[indexAt(page, 1)] = frame + (flags | LARGE);
      else this.tableFor(page, 0)[indexAt(page, 0)] = frame + flags;
      page += large ? ENTRIES : 1;
      frame += large ? LARGE_PAGE_SIZE : PAGE_SIZE;
    }
  }

  /** Puts the tables into RAM and returns the value for CR3. */
  install(ram: RamLayout): number {
    const offsets = new Map(this.tables.map((table, i) => [table, i * PAGE_SIZE]));
    const size = this.tables.length * PAGE_SIZE;
    return ram.addLater('the page tables', size, ram.bootData(PAGE_SIZE), (_, base) => {
      const entries = new DataView(new ArrayBuffer(size));
      for (const [table, offset] of offsets) {
        table.forEach((entry = 0, i) => {
          const value =
            typeof entry === 'number' ? entry : base + (offsets.get(entry) ?? 0) + PRESENT_WRITABLE;
          entries.setBigUint64(offset + 8 * i, BigInt(value), true);
        });
      }
      return new Uint8Array(entries.buffer);
    });
  }

  /** Level 0 holds the 4 KiB pages. A large page on the way there is split. */
  private tableFor(page: number, level: number): Table {
    let table = this.root;
    for (let above = 3; above > level; above--) {
      const index = indexAt(page, above);
      let entry = table[index];
      if (!Array.isArray(entry)) {
        entry = table[index] = entry === undefined ? [] : split(entry);
        this.tables.push(entry);
      }
      table = entry;
    }
    return table;
  }
}

const indexAt = (page: number, level: number): number => Math.floor(page / ENTRIES ** level) % ENTRIES;

const split = (largePage: number): Table =>
  Array.from({ length: ENTRIES }, (_, i) => largePage - LARGE + i * PAGE_SIZE);
