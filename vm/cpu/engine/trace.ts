/**
 * Joins the IR of a run's instructions into one list of statements. Registers are read once and then passed
 * on as values. They are written back before anything that may leave; the flags, which are seldom read,
 * only on the way out.
 */
import { dataTable, probe } from '../fast-tlb.js';
import { Builder, type Knowledge, type Step, type Store } from '../ir/builder.js';
import { GET, STORES } from '../ir/ops.js';
import { type Scalar, toValue, type Value } from '../ir/value.js';
import { BUDGET, FLAG_LEFT, FLAG_RECIPE, FLAG_RIGHT, SELF, SINK } from '../layout.js';
import type { Lifter } from '../lift/lifter.js';
import type { Mode } from '../mode.js';
import { Exit, Flow, type Records } from './record.js';
import type { Node } from './region-graph.js';
import type { Run } from './region-order.js';
import { linearAddress, pageMoved, type Translator } from './translator.js';

export type Destination =
  | { readonly kind: 'node'; readonly node: Node; readonly registers: ReadonlyMap<number, Value> }
  | { readonly kind: 'exit'; readonly rip: Value; readonly reason: number }
  | { readonly kind: 'look-up'; readonly rip: Value; readonly source: number };

export type Statement =
  /** From here on `value` is what `source` is now. */
  | { readonly kind: 'pin'; readonly value: Value; readonly source: Value }
  | { readonly kind: 'store'; readonly store: Store }
  | { readonly kind: 'charge'; readonly count: Value }
  | {
      readonly kind: 'leave';
      readonly condition: Value;
      readonly stores: readonly Store[];
      /** The instructions that have run by then. */
      readonly count: number;
      readonly to: Destination;
    };

export interface TraceContext {
  readonly translator: Translator;
  readonly records: Records;
  readonly mode: Mode;
  readonly thread: Value;
  /** As it was when the run began. */
  readonly budget: Value;
}

const isFlagSlot = (slot: number): boolean =>
  slot === FLAG_RECIPE || slot === FLAG_LEFT || slot === FLAG_RIGHT;

export class Trace {
  readonly statements: Statement[] = [];
  /** The slots that it reads before it writes them. */
  readonly inputs = new Set<number>();
  private readonly known: Knowledge = { slots: new Map(), invariants: new Map() };
  private readonly written = new Map<number, Value>();
  private readonly unsaved = new Map<number, Value>();
  private readonly flags = new Map<number, Value>();
  private readonly knownFalse = new Set<Value>();
  private readonly checkedPages = new Set<bigint>();
  private count = 0;

  constructor(
    private readonly context: TraceContext,
    readonly run: Run,
  ) {
    const { thread, budget, translator, mode } = context;
    const [first] = run;
    this.known.slots.set(SELF, thread);
    if (first.predecessors.every((from) => this.pageOf(from) === this.pageOf(first))) {
      this.checkedPages.add(this.pageOf(first));
    }
    this.exitIf(new Builder(true).below(budget, run.length), first.rip, Exit.budget);
    run.forEach((node, i) => {
      this.checkPage(node);
      const b = translator.liftAgain(node.record, mode, this.known);
      for (const step of b.steps) this.step(b, step, node);
      this.commit(b);
      this.branch(b, node, run[i + 1]);
    });
  }

  /** Tells pages apart by their addresses and their frames. */
  private pageOf(node: Node): bigint {
    const page = this.context.records.wide(node.record, 'page');
    return (page << 52n) | (linearAddress(node.rip, this.context.mode) >> 12n);
  }

  private checkPage(node: Node): void {
    const { records, mode } = this.context;
    if (this.checkedPages.has(this.pageOf(node))) return;
    this.checkedPages.add(this.pageOf(node));
    const b = new Builder(true, this.known);
    const moved = pageMoved(b, mode, linearAddress(node.rip, mode), records.wide(node.record, 'page'));
    for (const step of b.steps) this.step(b, step, node);
    this.exitIf(moved, node.rip, Exit.direct);
  }

  private step(b: Builder, step: Step, { rip }: Node): void {
    const { thread, budget } = this.context;
    if (step.kind === 'read') {
      const { value } = step;
      const isBudget = value.op === GET && value.offset === BUDGET;
      if (value.op === GET) this.inputs.add(value.offset);
      this.statements.push({ kind: 'pin', value, source: isBudget ? b.sub(budget, this.count) : value });
    } else if (step.kind === 'translate') {
      const { address, size, access, enabled, result } = step;
      const { miss, host } = probe(b, thread, dataTable(access), address, b.add(address, size - 1));
      this.exitIf(b.and(miss, enabled), rip, Exit.tlbMiss);
      this.statements.push({
        kind: 'pin',
        value: result,
        source: b.select(enabled, host, b.add(thread, SINK)),
      });
    } else this.exitIf(step.condition, rip, Exit.helper);
  }

  private commit(b: Lifter): void {
    for (const store of b.stores) this.statements.push({ kind: 'store', store });
    for (const [slot, value] of b.writes) {
      if (value === this.known.slots.get(slot)) continue;
      this.known.slots.set(slot, value);
      this.written.set(slot, value);
      (isFlagSlot(slot) ? this.flags : this.unsaved).set(slot, value);
    }
    this.known.slots.delete(BUDGET);
    if (b.surcharge) this.statements.push({ kind: 'charge', count: b.surcharge });
    this.count++;
  }

  /** Leaves the trace unless control goes on to `following`. */
  private branch(b: Lifter, node: Node, following: Node | undefined): void {
    const { exit, instruction } = b;
    const toNext = (condition: Scalar): void => this.goIf(condition, node.next, instruction.next);
    if (typeof exit !== 'object') return following ? undefined : toNext(1);
    const { target, condition } = exit;
    if (node.flow & Flow.INDIRECT) {
      const others = node.targets.filter((guess) => guess !== following);
      for (const guess of others) this.goIf(b.equal(target, guess.rip), guess, guess.rip);
      const missed = following ? b.notEqual(target, following.rip) : 1;
      return this.leaveIf(missed, { kind: 'look-up', rip: target, source: node.record });
    }
    const [taken] = node.targets;
    if (following && following === taken)
      return node.next === taken ? undefined : toNext(b.isZero(condition));
    this.goIf(condition, taken, target.literal);
    if (!following && node.flow & Flow.FALLS_THROUGH) toNext(1);
  }

  private goIf(condition: Scalar, node: Node | undefined, rip: bigint): void {
    if (node) this.leaveIf(condition, { kind: 'node', node, registers: new Map(this.written) });
    else this.exitIf(condition, rip, Exit.direct);
  }

  private exitIf(condition: Scalar, rip: bigint, reason: number): void {
    this.leaveIf(condition, { kind: 'exit', rip: toValue(rip), reason });
  }

  private leaveIf(scalar: Scalar, to: Destination): void {
    const condition = toValue(scalar);
    if (condition.bits === 0 || this.knownFalse.has(condition)) return;
    this.knownFalse.add(condition);
    for (const store of this.storesOf(this.unsaved)) this.statements.push({ kind: 'store', store });
    this.unsaved.clear();
    this.statements.push({
      kind: 'leave',
      condition,
      stores: this.storesOf(this.flags),
      count: this.count,
      to,
    });
  }

  private storesOf(slots: ReadonlyMap<number, Value>): Store[] {
    return Array.from(slots, ([offset, value]) => ({
      op: STORES['i64.store'],
      args: [this.context.thread, value],
      offset,
    }));
  }
}
