/** Traces a region's runs, and settles what they can rely on from each other. */
import { FLAG_RECIPE } from '../layout.js';
import type { Node } from './region-graph.js';
import { LONGEST_RUN, type Run, type Unit } from './region-order.js';
import { Trace, type TraceContext } from './trace.js';

export class Block {
  readonly start: Node;
  readonly trace: Trace;
  /** The run once more, in pieces that start where a shared look-up may fail. */
  readonly fallbacks: readonly Trace[];
  /** The budget that it needs, together with the blocks that it covers. */
  need: number;
  /** The blocks that it goes on to without another check of the budget. */
  readonly covered = new Map<Node, Block>();

  constructor(context: TraceContext, run: Run, sharesLookUps: boolean) {
    this.start = run[0];
    this.need = run.length;
    this.trace = new Trace(context, run, { sharesLookUps });
    const starts = Array.from(this.trace.fallbacks, (node) => run.indexOf(node));
    this.fallbacks = starts.map(
      (start, i) => new Trace(context, run.slice(start, starts[i + 1]), { following: run[starts[i + 1]] }),
    );
  }
}

export interface PlannedUnit {
  readonly blocks: readonly Block[];
  readonly isLoop: boolean;
}

export function planRegion(
  units: readonly Unit[],
  context: TraceContext,
  sharesLookUps: boolean,
): PlannedUnit[] {
  const planned = units.map(({ runs, isLoop }) => ({
    blocks: runs.map((run) => new Block(context, run, sharesLookUps)),
    isLoop,
  }));
  const ahead = new Map<Node, Block>();
  for (const { blocks, isLoop } of planned.toReversed()) {
    for (const block of blocks.toReversed()) {
      cover(block, ahead);
      if (!isLoop || block !== blocks[0]) ahead.set(block.start, block);
    }
  }
  return planned;
}

function cover(block: Block, ahead: ReadonlyMap<Node, Block>): void {
  const { statements } = block.trace;
  if (statements.some(({ kind }) => kind === 'charge')) return;
  for (const statement of statements) {
    if (statement.kind !== 'leave' || statement.to.kind !== 'node') continue;
    const next = ahead.get(statement.to.node);
    if (!next || block.trace.run.length + next.need > LONGEST_RUN) continue;
    block.covered.set(next.start, next);
    block.need = Math.max(block.need, statement.count + next.need);
  }
}

/** The slots of the general and mask registers that some blocks use, the busiest first. */
export function registersOf(blocks: readonly Block[]): number[] {
  const uses = new Map<number, number>();
  for (const { trace, start } of blocks) {
    for (const slot of [...trace.inputs, ...trace.outputs]) {
      if (slot < FLAG_RECIPE) uses.set(slot, (uses.get(slot) ?? 0) + start.heat);
    }
  }
  return [...uses].sort(([, a], [, b]) => b - a).map(([slot]) => slot);
}
