import { PAGE_SIZE } from './access.js';

export const ZERO_PAGE: Uint8Array = new Uint8Array(PAGE_SIZE);

const CHUNK_SHIFT = 8;
const CHUNK_FRAMES = 1 << CHUNK_SHIFT;

type Chunk = readonly (Uint8Array | undefined)[];

/** The contents of RAM at one moment. It never changes, so images share the pages that they have in common. */
export class RamImage {
  static readonly EMPTY = new RamImage([]);

  private constructor(private readonly chunks: readonly (Chunk | undefined)[]) {}

  page(frame: number): Uint8Array {
    return this.chunks[frame >> CHUNK_SHIFT]?.[frame % CHUNK_FRAMES] ?? ZERO_PAGE;
  }

  /** The new image keeps the given pages, which must not change afterwards. */
  with(pages: Iterable<readonly [frame: number, bytes: Uint8Array]>): RamImage {
    const chunks = this.chunks.slice();
    const copies = new Map<number, (Uint8Array | undefined)[]>();
    for (const [frame, bytes] of pages) {
      const index = frame >> CHUNK_SHIFT;
      let copy = copies.get(index);
      if (!copy) copies.set(index, (chunks[index] = copy = chunks[index]?.slice() ?? []));
      copy[frame % CHUNK_FRAMES] = Buffer.compare(bytes, ZERO_PAGE) ? bytes : undefined;
    }
    return new RamImage(chunks);
  }

  /** The frames that are not all zero, in order. */
  *pages(): Generator<[frame: number, bytes: Uint8Array]> {
    for (const frame of this.differingFrames(RamImage.EMPTY)) yield [frame, this.page(frame)];
  }

  /** In order, the frames whose pages are not shared. Their bytes may still be equal. */
  differingFrames(other: RamImage): number[] {
    const frames = [];
    for (let index = 0; index < Math.max(this.chunks.length, other.chunks.length); index++) {
      const mine = this.chunks[index];
      const theirs = other.chunks[index];
      for (let i = 0; mine !== theirs && i < CHUNK_FRAMES; i++) {
        if (mine?.[i] !== theirs?.[i]) frames.push(index * CHUNK_FRAMES + i);
      }
    }
    return frames;
  }
}
