import { PAGE_MASK, PAGE_SHIFT, PAGE_SIZE } from '../../memory/access.js';
import type { Arena } from '../../memory/arena.js';
import type { Ram } from '../../memory/ram.js';
import { BUCKETS } from '../arena-layout.js';
import { Expressions } from '../ir/expressions.js';
import { NO_FRAME } from '../mmu.js';
import { BytecodeWriter } from './bytecode.js';
import { REGION_SLOTS } from './interpreter.js';
import { bucketOf, type RecordId, Records } from './record.js';

/** What identifies a record. */
export interface Key {
  readonly rip: bigint;
  /** The code TLB's entry. */
  readonly page: bigint;
  readonly mode: bigint;
}

/** Guest bytes, within one frame, that a record was made from. */
export interface Source {
  readonly frame: number;
  readonly offset: number;
  readonly length: number;
}

interface Region {
  readonly slot: number;
  readonly isSecondTier: boolean;
  readonly records: readonly RecordId[];
  readonly frames: readonly CodeFrame[];
  entries: number;
}

/** Stores near code are checked against a coarse map first. */
const GRANULE_SHIFT = 3;

class CodeFrame {
  /** Triples: a record, and the start and end of its bytes. */
  spans: number[] = [];
  readonly granules = new Uint8Array(PAGE_SIZE >> GRANULE_SHIFT);
  readonly regions = new Set<Region>();
  /** Stores since code was last translated here. */
  stores = 0;
  /** How many regions were lost to stores. */
  rewrites = 0;
}

const LONGEST_CHAIN = 16;
/** After this many stores that hit code, the frame is taken to hold something else now. */
const STORES_TO_RETIRE = 24;
/** The space of dead records is won back by starting afresh, once they outnumber the living by this much. */
const DEAD_RECORDS_ALLOWED = 20_000;
const COMPILED_INSTRUCTIONS_ALLOWED = 400_000;

const folding = new Expressions(true);
const bucketIndex = (rip: bigint): number => (BUCKETS + bucketOf(folding, rip).low) >> 2;

/** Keeps records and compiled regions, and drops them when the guest's bytes change. */
export class CodeCache {
  readonly records: Records;
  readonly writer: BytecodeWriter;
  /** Where each indirect jump has been seen to lead. */
  readonly indirectTargets = new Map<RecordId, Set<RecordId>>();
  private readonly words: Int32Array;
  private readonly frames = new Map<number, CodeFrame>();
  private readonly regions: (Region | undefined)[] = [];
  private readonly freeSlots: number[] = [];
  private nextSlot = 1;
  private live = 0;
  private dead = 0;
  private compiledInstructions = 0;

  constructor(
    arena: Arena,
    private readonly ram: Ram,
    private readonly table: WebAssembly.Table,
    /** How often a record runs before the compiler hears of it. */
    private readonly threshold: number,
  ) {
    this.words = arena.words;
    this.records = new Records(arena);
    this.writer = new BytecodeWriter(arena);
  }

  /** 0 if there is none. */
  find({ rip, page, mode }: Key): RecordId {
    const { records } = this;
    let record = this.words[bucketIndex(rip)];
    while (record) {
      const isAtRip = records.wide(record, 'rip') === rip;
      if (isAtRip && records.wide(record, 'page') === page && records.wide(record, 'mode') === mode) break;
      record = records.get(record, 'next');
    }
    return record;
  }

  isLive(record: RecordId): boolean {
    return this.records.get(record, 'length') !== 0;
  }

  /** True if it dropped everything. Must not be called while a record is running. */
  makeRoom(): boolean {
    if (!this.writer.isFull && this.dead < this.live + DEAD_RECORDS_ALLOWED) return false;
    for (const frame of [...this.frames.keys()]) this.dropFrame(frame);
    this.indirectTargets.clear();
    this.writer.clear();
    this.dead = 0;
    return true;
  }

  /** Fills in the header of a record that has just been written. */
  add(record: RecordId, key: Key, sources: readonly Source[]): void {
    const { records } = this;
    for (const { frame, offset, length } of sources) {
      const code = this.frameAt(frame);
      code.spans.push(record, offset, offset + length);
      code.granules.fill(1, offset >> GRANULE_SHIFT, ((offset + length - 1) >> GRANULE_SHIFT) + 1);
      code.stores = 0;
    }
    records.setWide(record, 'rip', key.rip);
    records.setWide(record, 'page', key.page);
    records.setWide(record, 'mode', key.mode);
    records.set(record, 'length', sources[0].length + (sources[1]?.length ?? 0));
    records.set(record, 'successor', 0);
    this.cool(record);
    this.live++;
    this.link(record);
  }

  private drop(record: RecordId): void {
    if (!this.isLive(record)) return;
    this.unlink(record);
    this.records.set(record, 'length', 0);
    this.setEntry(record, 0, 0);
    this.live--;
    this.dead++;
  }

  /** Drops records with the regions that hold them, in one frame or in all. */
  dropWhere(matches: (record: RecordId) => boolean, frame?: number): void {
    for (const code of frame === undefined ? this.frames.values() : [this.frameAt(frame)])
      this.dropSpans(code, matches);
  }

  /** Bytes within one frame are about to change. */
  invalidate(address: number, length: number): void {
    const frame = address >>> PAGE_SHIFT;
    const code = this.frames.get(frame);
    const start = address & PAGE_MASK;
    const end = start + length;
    if (!code?.granules.subarray(start >> GRANULE_SHIFT, ((end - 1) >> GRANULE_SHIFT) + 1).includes(1))
      return;
    const regions = code.regions.size;
    const live = this.live;
    this.dropSpans(code, (_, from, to) => from < end && to > start);
    if (code.regions.size < regions) code.rewrites++;
    if (code.spans.length === 0 || (this.live < live && ++code.stores >= STORES_TO_RETIRE))
      this.dropFrame(frame);
  }

  /** How often regions in this frame have been lost to stores. */
  rewritesOf(frame: number): number {
    return this.frames.get(frame)?.rewrites ?? 0;
  }

  forgetRewrites(): void {
    for (const code of this.frames.values()) code.rewrites = 0;
  }

  /** The slot that the next region will have. */
  reserveSlot(): number {
    const isFull = this.freeSlots.length === 0 && this.nextSlot === REGION_SLOTS;
    if (isFull || this.compiledInstructions > COMPILED_INSTRUCTIONS_ALLOWED) {
      for (const region of this.regions) if (region) this.dropRegion(region);
    }
    return this.freeSlots.pop() ?? this.nextSlot++;
  }

  /** `frames` are all those that hold a byte of `records`. */
  addRegion(
    slot: number,
    run: unknown,
    isSecondTier: boolean,
    records: readonly RecordId[],
    frames: Iterable<number>,
  ): void {
    const region = {
      slot,
      isSecondTier,
      records,
      frames: Array.from(frames, (frame) => this.frameAt(frame)),
      entries: 0,
    };
    for (const code of region.frames) code.regions.add(region);
    this.regions[slot] = region;
    this.compiledInstructions += records.length;
    this.table.set(slot, run);
  }

  /** The instructions in a slot's region, or 0 unless it is of the second tier. */
  secondTierSize(slot: number): number {
    const region = this.regions[slot];
    return region?.isSecondTier ? region.records.length : 0;
  }

  /** Makes a record an entry of a region, or with slot 0 of none. A region that loses its last entry goes. */
  setEntry(record: RecordId, slot: number, entry: number): void {
    const former = this.regions[this.records.get(record, 'region')];
    const region = this.regions[slot];
    this.records.set(record, 'region', slot);
    this.records.set(record, 'entry', entry);
    if (region) {
      region.entries++;
      // Compiled code looks only at the head of a chain.
      this.unlink(record);
      this.link(record);
    }
    if (former && --former.entries === 0) this.dropRegion(former);
  }

  private cool(record: RecordId): void {
    this.records.set(record, 'region', 0);
    this.records.set(record, 'heat', 0);
    this.records.set(record, 'due', this.threshold);
  }

  private dropRegion(region: Region): void {
    const { records } = this;
    for (const record of region.records) {
      if (records.get(record, 'region') !== region.slot) continue;
      this.cool(record);
    }
    for (const code of region.frames) code.regions.delete(region);
    this.regions[region.slot] = undefined;
    this.compiledInstructions -= region.records.length;
    this.table.set(region.slot, null);
    this.freeSlots.push(region.slot);
  }

  private dropSpans(
    code: CodeFrame,
    matches: (record: RecordId, start: number, end: number) => boolean,
  ): void {
    const { spans } = code;
    let kept = 0;
    for (let i = 0; i < spans.length; i += 3) {
      const record = spans[i];
      if (matches(record, spans[i + 1], spans[i + 2])) {
        for (const region of code.regions) if (region.records.includes(record)) this.dropRegion(region);
        this.drop(record);
      } else for (let field = 0; field < 3; field++) spans[kept++] = spans[i + field];
    }
    spans.length = kept;
  }

  private dropFrame(frame: number): void {
    const code = this.frameAt(frame);
    for (const region of code.regions) this.dropRegion(region);
    this.dropSpans(code, () => true);
    this.frames.delete(frame);
    if (frame !== NO_FRAME) this.ram.unguard(frame);
  }

  private frameAt(frame: number): CodeFrame {
    let code = this.frames.get(frame);
    if (!code) {
      this.frames.set(frame, (code = new CodeFrame()));
      if (frame !== NO_FRAME) this.ram.guard(frame);
    }
    return code;
  }

  private link(record: RecordId): void {
    const { records } = this;
    const bucket = bucketIndex(records.wide(record, 'rip'));
    records.set(record, 'next', this.words[bucket]);
    this.words[bucket] = record;
    let last = record;
    for (let length = 0; last && length < LONGEST_CHAIN; length++) last = records.get(last, 'next');
    if (last) this.drop(last);
  }

  private unlink(record: RecordId): void {
    const { records } = this;
    const bucket = bucketIndex(records.wide(record, 'rip'));
    const next = records.get(record, 'next');
    let before = this.words[bucket];
    if (before === record) this.words[bucket] = next;
    else {
      while (records.get(before, 'next') !== record) before = records.get(before, 'next');
      records.set(before, 'next', next);
    }
  }
}
