import { BLOCK_SIZE } from '../../vm/console.js';
import { PAGE_SIZE } from '../../vm/memory/access.js';
import { RamImage, ZERO_PAGE } from '../../vm/memory/ram-image.js';
import type { Snapshot } from '../../vm/snapshot.js';

export interface Checkpoint {
  /** Instructions since power-on. */
  readonly position: number;
  readonly snapshot: Snapshot;
  /**
   * Present if the host changed the machine here, with what it typed. Running cannot lead to such a state, so a
   * replay loads it, and it cannot be given up without all that came before.
   */
  readonly intervention?: { readonly typed: readonly Uint8Array[] };
}

interface Entry {
  readonly checkpoint: Checkpoint;
  /** The bytes that it does not share with the one before. */
  size: number;
}

/** Each costs a little that is not counted, and looking through them must stay cheap. */
const MOST_CHECKPOINTS = 4096;
const MOST_PERIODIC = 128;
/** Generous allowances for what is not a byte array. */
const THREAD_OVERHEAD = 8192;
const DEVICE_OVERHEAD = 32_768;
const PAGE_OVERHEAD = 256;

function sizeAfter(previous: Checkpoint | undefined, { snapshot, intervention }: Checkpoint): number {
  const { ram, state, console } = snapshot;
  const frames = ram.differingFrames(previous?.snapshot.ram ?? RamImage.EMPTY);
  const pages = frames.filter((frame) => ram.page(frame) !== ZERO_PAGE).length;
  const oldBlocks = new Set(previous?.snapshot.console.output.blocks);
  const blocks = console.output.blocks.filter((block) => !oldBlocks.has(block)).length;
  let size = DEVICE_OVERHEAD + pages * (PAGE_SIZE + PAGE_OVERHEAD) + blocks * BLOCK_SIZE;
  for (const { codeTlb, dataTlb } of state.threads) size += THREAD_OVERHEAD + codeTlb.length + dataTlb.length;
  for (const bytes of intervention?.typed ?? []) size += bytes.length;
  return size;
}

/** Snapshots in order, within a budget. They thin out with their distance from the newest arrival. */
export class Checkpoints {
  private readonly entries: Entry[];

  constructor(
    first: Checkpoint,
    /** In bytes. */
    private readonly budget: number,
  ) {
    this.entries = [{ checkpoint: first, size: sizeAfter(undefined, first) }];
  }

  get oldest(): Checkpoint {
    return this.entries[0].checkpoint;
  }

  get count(): number {
    return this.entries.length;
  }

  /** In bytes. */
  get size(): number {
    return totalSize(this.entries);
  }

  /** The last one that is not after `position`, or else the oldest. */
  upTo(position: number): Checkpoint {
    return this.entries[Math.max(0, this.countUpTo(position) - 1)].checkpoint;
  }

  interventionAfter(position: number): Checkpoint | undefined {
    const { entries } = this;
    let index = this.countUpTo(position);
    while (index < entries.length && !entries[index].checkpoint.intervention) index++;
    return entries[index]?.checkpoint;
  }

  /** Replaces one at the same position. */
  add(checkpoint: Checkpoint): void {
    const isReplacing = this.upTo(checkpoint.position).position === checkpoint.position;
    const index = this.countUpTo(checkpoint.position) - Number(isReplacing);
    this.entries.splice(index, Number(isReplacing), { checkpoint, size: 0 });
    this.measure(index);
    this.measure(index + 1);
    while (this.entries.length > 1 && this.isOverfull()) this.giveUpOne(checkpoint.position);
  }

  /** Removes those after `position`, and returns them. */
  cutAfter(position: number): Checkpoint[] {
    return this.entries.splice(this.countUpTo(position)).map(({ checkpoint }) => checkpoint);
  }

  private isOverfull(): boolean {
    const periodic = this.entries.filter(({ checkpoint }) => !checkpoint.intervention).length;
    return this.size > this.budget || periodic > MOST_PERIODIC || this.count > MOST_CHECKPOINTS;
  }

  /** History loses its beginning only when interventions crowd out the checkpoints that keep replays short. */
  private giveUpOne(focus: number): void {
    const { entries } = this;
    const interventions = entries.slice(1).filter(({ checkpoint }) => checkpoint.intervention);
    const isCrowded =
      totalSize(interventions) > (this.budget - entries[0].size) / 2 ||
      interventions.length >= MOST_CHECKPOINTS - MOST_PERIODIC;
    const mayLoseBeginning = interventions.length > 0 && entries[1].checkpoint.position <= focus;
    const index = isCrowded && mayLoseBeginning ? 0 : this.leastMissed(focus);
    entries.splice(index, 1);
    this.measure(index);
  }

  /** The one that leaves the smallest gap for its distance from `focus`; the oldest if no other may go. */
  private leastMissed(focus: number): number {
    const positions = this.entries.map(({ checkpoint }) => checkpoint.position);
    let [best, leastLoss] = [0, Infinity];
    for (let i = 1; i < positions.length; i++) {
      if (this.entries[i].checkpoint.intervention) continue;
      const gap = (positions[i + 1] ?? Math.max(focus, positions[i])) - positions[i - 1];
      const loss = gap / (Math.abs(focus - positions[i]) + 1);
      if (loss < leastLoss) [best, leastLoss] = [i, loss];
    }
    return best;
  }

  private measure(index: number): void {
    const entry = this.entries[index];
    if (entry) entry.size = sizeAfter(this.entries[index - 1]?.checkpoint, entry.checkpoint);
  }

  private countUpTo(position: number): number {
    return this.entries.findLastIndex(({ checkpoint }) => checkpoint.position <= position) + 1;
  }
}

const totalSize = (entries: readonly Entry[]): number => entries.reduce((sum, { size }) => sum + size, 0);
