/**
 * A TLB's contents as bytes. An entry is two little-endian quadwords: the page's linear address, then its
 * physical address with the `Rights` in the low bits.
 */
import { PAGE_MASK, PAGE_SHIFT } from './access.js';
import { PHYSICAL_ADDRESS_BITS, Rights } from './page-walk.js';
import type { TlbEntry } from './tlb.js';

const ENTRY_SIZE = 16;
const PAGES_IN_LOW_WORD = 2 ** (32 - PAGE_SHIFT);
const CANONICAL_PAGES = 2 ** (47 - PAGE_SHIFT);
const FRAMES = 2 ** (PHYSICAL_ADDRESS_BITS - PAGE_SHIFT);
const ALL_RIGHTS = Object.values(Rights).reduce<number>((all, right) => all | right, 0);

export function packTlb(entries: readonly TlbEntry[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(entries.length * ENTRY_SIZE));
  const put = (at: number, page: number, low: number): void => {
    view.setInt32(at, (page << PAGE_SHIFT) | low, true);
    view.setInt32(at + 4, Math.floor(page / PAGES_IN_LOW_WORD), true);
  };
  entries.forEach(({ page, frame, rights }, i) => {
    put(i * ENTRY_SIZE, page, 0);
    put(i * ENTRY_SIZE + 8, frame, rights);
  });
  return new Uint8Array(view.buffer);
}

export function unpackTlb(image: Uint8Array): TlbEntry[] {
  const view = new DataView(image.buffer, image.byteOffset, image.length);
  const pageAt = (at: number): number =>
    view.getInt32(at + 4, true) * PAGES_IN_LOW_WORD + (view.getUint32(at, true) >>> PAGE_SHIFT);
  const entries = [];
  for (let at = 0; at < image.length; at += ENTRY_SIZE)
    entries.push({
      page: pageAt(at),
      frame: pageAt(at + 8),
      rights: view.getUint16(at + 8, true) & PAGE_MASK,
    });
  return entries;
}

const isPossible = ({ page, frame, rights }: TlbEntry): boolean =>
  page >= -CANONICAL_PAGES &&
  page < CANONICAL_PAGES &&
  frame >= 0 &&
  frame < FRAMES &&
  (rights & (~ALL_RIGHTS | Rights.PRESENT)) === Rights.PRESENT;

export const isValidTlbImage = (image: Uint8Array, slots: number): boolean =>
  image.length % ENTRY_SIZE === 0 && image.length <= slots * ENTRY_SIZE && unpackTlb(image).every(isPossible);
