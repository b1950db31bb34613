import { PAGE_MASK, PAGE_SHIFT, PAGE_SIZE } from './access.js';
import type { Arena } from './arena.js';
import type { PhysicalMemory } from './bus.js';
import { RamImage, ZERO_PAGE } from './ram-image.js';

/** The frame's bytes are in the arena. Until its first use they are only in the baseline. */
const LOADED = 1;
/** Written since the last `save` or `restore`. */
const DIRTY = 2;
const GUARDED = 4;
/** A TLB may let stores through unseen. */
const OPEN = 8;

export interface RamObserver {
  /** Bytes of a guarded frame are about to change. */
  guardedWrite(address: number, length: number): void;
  /** Stores to this frame, or to every frame, must no longer bypass `write`. */
  close(frame: number | undefined): void;
}

/** Guest RAM. It sees the first store to each frame, and every store to a frame that holds translated code. */
export class Ram implements PhysicalMemory {
  private readonly bytes: Uint8Array;
  private readonly view: DataView;
  private readonly states: Uint8Array;
  private dirty: number[] = [];
  /** What the frames that are not dirty hold. */
  private baseline = RamImage.EMPTY;

  constructor(
    arena: Arena,
    /** The host address of physical address 0. */
    private readonly base: number,
    readonly size: number,
    private readonly observer: RamObserver,
  ) {
    this.bytes = arena.bytes.subarray(base, base + size);
    this.view = new DataView(arena.memory.buffer, base, size);
    this.states = new Uint8Array(size / PAGE_SIZE);
  }

  read(address: number, length: number): Uint8Array {
    const copy = new Uint8Array(length);
    copy.set(this.window(address, length));
    return copy;
  }

  /** For a range within RAM. */
  readInto(address: number, bytes: Uint8Array): void {
    // A view costs more than copying a few bytes does.
    if (bytes.length > 32) bytes.set(this.window(address, bytes.length));
    else {
      this.loadRange(address, bytes.length);
      for (let i = 0; i < bytes.length; i++) bytes[i] = this.bytes[address + i];
    }
  }

  /** The bytes themselves, for reading only, and cut short at the end of RAM. */
  window(address: number, length: number): Uint8Array {
    this.loadRange(address, length);
    return this.bytes.subarray(address, address + length);
  }

  /** Where a frame lies in the arena. Stores to it need `open`. */
  hostAddress(frame: number): number {
    this.load(frame);
    return this.base + frame * PAGE_SIZE;
  }

  /** For an aligned address. */
  readWord(address: number): number {
    if (address >= this.size) return 0;
    this.load(address >>> PAGE_SHIFT);
    return this.view.getInt32(address, true);
  }

  write(address: number, bytes: Uint8Array): void {
    const end = Math.min(address + bytes.length, this.size);
    for (let at = address; at < end;) {
      const length = Math.min(end - at, PAGE_SIZE - (at & PAGE_MASK));
      const part = length === bytes.length ? bytes : bytes.subarray(at - address, at - address + length);
      this.markDirty(at >>> PAGE_SHIFT);
      this.overwrite(at, part);
      at += length;
    }
  }

  /** Asks whether stores may go straight to the frame from now on. */
  open(frame: number): boolean {
    if (this.states[frame] & GUARDED) return false;
    this.markDirty(frame);
    this.states[frame] |= OPEN;
    return true;
  }

  isOpen(frame: number): boolean {
    return (this.states[frame] & OPEN) !== 0;
  }

  guard(frame: number): void {
    if (this.states[frame] & OPEN) this.observer.close(frame);
    this.states[frame] = (this.states[frame] | GUARDED) & ~OPEN;
  }

  unguard(frame: number): void {
    this.states[frame] &= ~GUARDED;
  }

  /** The frames that are not all zero, in order, and their bytes, which the next store may change. */
  *pages(): Generator<[frame: number, bytes: Uint8Array]> {
    const frames = new Set([...this.baseline.differingFrames(RamImage.EMPTY), ...this.dirty]);
    for (const frame of Uint32Array.from(frames).sort()) {
      const isDirty = this.states[frame] & DIRTY;
      const bytes = isDirty ? this.window(frame * PAGE_SIZE, PAGE_SIZE) : this.baseline.page(frame);
      if (Buffer.compare(bytes, ZERO_PAGE)) yield [frame, bytes];
    }
  }

  /** Copies only the dirty frames, and shares the others with earlier images. */
  save(): RamImage {
    const changes = this.dirty.map((frame) => [frame, this.read(frame * PAGE_SIZE, PAGE_SIZE)] as const);
    return this.rebase(this.baseline.with(changes));
  }

  /** Copies only the frames that have been used and may differ. Code whose bytes stay the same stays translated. */
  restore(image: RamImage): void {
    for (const frame of this.baseline.differingFrames(image))
      if (this.states[frame] & LOADED) this.markDirty(frame);
    for (const frame of this.dirty) this.overwrite(frame * PAGE_SIZE, image.page(frame));
    this.rebase(image);
  }

  private rebase(image: RamImage): RamImage {
    for (const frame of this.dirty) this.states[frame] &= ~(DIRTY | OPEN);
    this.dirty = [];
    this.observer.close(undefined);
    return (this.baseline = image);
  }

  private markDirty(frame: number): void {
    if (this.states[frame] & DIRTY) return;
    this.load(frame);
    this.dirty.push(frame);
    this.states[frame] |= DIRTY;
  }

  private load(frame: number): void {
    if (this.states[frame] & LOADED) return;
    this.states[frame] |= LOADED;
    const page = this.baseline.page(frame);
    if (page !== ZERO_PAGE) this.bytes.set(page, frame * PAGE_SIZE);
  }

  private loadRange(address: number, length: number): void {
    const end = Math.min(address + length, this.size);
    for (let frame = Math.floor(address / PAGE_SIZE); frame * PAGE_SIZE < end; frame++) this.load(frame);
  }

  /** Within one frame. */
  private overwrite(address: number, bytes: Uint8Array): void {
    if (this.states[address >>> PAGE_SHIFT] & GUARDED) {
      for (let start = 0; start < bytes.length; start++) {
        let end = start;
        while (end < bytes.length && this.bytes[address + end] !== bytes[end]) end++;
        if (end > start) this.observer.guardedWrite(address + start, end - start);
        start = end;
      }
    }
    this.bytes.set(bytes, address);
  }
}
