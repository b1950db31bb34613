/**
 * Joins the IR of a run's instructions into one list of statements. Registers are read once and then passed
 * on as values. They are written back before anything that may leave; the flags, which are seldom read,
 * only on the way out.
 */
import { dataTable, probe } from '../fast-tlb.js';
import { Builder, type Jump, type Step, type Store } from '../ir/builder.js';
import { Expressions } from '../ir/expressions.js';
import { Knowledge } from '../ir/knowledge.js';
import { GET } from '../ir/ops.js';
import { type Scalar, toValue, type Value } from '../ir/value.js';
import { BUDGET, FLAG_LEFT, FLAG_RECIPE, FLAG_RIGHT, SELF, SINK } from '../layout.js';
import type { Lifter } from '../lift/lifter.js';
import type { Mode } from '../mode.js';
import { Exit, Flow, type Records } from './record.js';
import type { Node } from './region-graph.js';
import type { Run } from './region-order.js';
import { linearAddress, pageMoved, type Translator } from './translator.js';
import { type Window, Windows } from './windows.js';

export type Destination =
  | { readonly kind: 'node'; readonly node: Node }
  /** The same run goes on at this node, with a look-up for each access. */
  | { readonly kind: 'fallback'; readonly node: Node }
  | { readonly kind: 'exit'; readonly rip: Value; readonly reason: number }
  /** `guesses` are searched first, and lie in the order of their addresses. */
  | {
      readonly kind: 'look-up';
      readonly rip: Value;
      readonly source: number;
      readonly guesses: readonly Node[];
    };

/** Values for slots of the thread's block. */
export type Writes = readonly (readonly [slot: number, value: Value])[];

export interface Leave {
  readonly kind: 'leave';
  readonly condition: Value;
  readonly flags: Writes;
  /** The instructions that have run by then. */
  readonly count: number;
  readonly to: Destination;
}

export type Statement =
  /** From here on `value` is what `source` is now. */
  | { readonly kind: 'pin'; readonly value: Value; readonly source: Value }
  | { readonly kind: 'store'; readonly store: Store }
  | { readonly kind: 'write'; readonly writes: Writes }
  | { readonly kind: 'charge'; readonly count: Value }
  | Leave;

export interface TraceContext {
  readonly translator: Translator;
  readonly records: Records;
  readonly mode: Mode;
  readonly thread: Value;
  /** As it was when the run began. */
  readonly budget: Value;
}

export interface TraceOptions {
  readonly sharesLookUps?: boolean;
  /** For a piece of a run: the instruction that comes after it. */
  readonly following?: Node;
}

/** A look-up whose extent is known only when the trace is complete. */
interface OpenWindow {
  readonly window: Window;
  readonly node: Node;
  /** Of its two statements. */
  readonly position: number;
}

export const FLAG_SLOTS = [FLAG_RECIPE, FLAG_LEFT, FLAG_RIGHT];

const expressions = new Expressions(true);
/** Up to this many guesses at a jump's target are tried from the likeliest down. */
const TRIED_IN_TURN = 4;
const UNDECIDED = toValue(0);

export class Trace {
  readonly statements: Statement[] = [];
  /** The slots that it reads before it writes them, and those that it writes. */
  readonly inputs = new Set<number>();
  readonly outputs = new Set<number>();
  /** Where a shared look-up may fail, in order. */
  readonly fallbacks = new Set<Node>();
  private readonly windows: Windows | undefined;
  private readonly openWindows: OpenWindow[] = [];
  private readonly known: Knowledge;
  private readonly unsaved = new Map<number, Value>();
  private readonly flags = new Map<number, Value>();
  private readonly knownFalse = new Set<Value>();
  private readonly checkedPages = new Set<bigint>();
  private count = 0;

  constructor(
    private readonly context: TraceContext,
    readonly run: Run,
    { sharesLookUps, following }: TraceOptions,
  ) {
    const { thread, translator, mode } = context;
    const [first] = run;
    this.windows = sharesLookUps ? new Windows() : undefined;
    this.known = new Knowledge(this.windows);
    this.known.slots.set(SELF, thread);
    if (first.predecessors.every((from) => this.pageOf(from) === this.pageOf(first))) {
      this.checkedPages.add(this.pageOf(first));
    }
    run.forEach((node, i) => {
      this.checkPage(node);
      const b = translator.liftAgain(node.record, mode, this.known);
      for (const step of b.steps) this.step(b, step, node);
      this.commit(b);
      this.branch(b, node, run[i + 1] ?? following);
    });
    if (following) this.leaveIf(1, { kind: 'fallback', node: following });
    for (const window of this.openWindows) this.closeWindow(window);
  }

  /** Whether it replaces the flags before it reads them or may leave. */
  get ignoresFlags(): boolean {
    const leave = this.statements.find((statement) => statement.kind === 'leave');
    return leave?.flags.length === FLAG_SLOTS.length && !FLAG_SLOTS.some((slot) => this.inputs.has(slot));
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

  private step(b: Builder, step: Step, node: Node): void {
    const { thread, budget } = this.context;
    if (step.kind === 'read') {
      const { value } = step;
      const isBudget = value.op === GET && value.offset === BUDGET;
      if (value.op === GET) this.inputs.add(value.offset);
      this.statements.push({ kind: 'pin', value, source: isBudget ? b.sub(budget, this.count) : value });
    } else if (step.kind === 'translate') {
      const { address, size, access, enabled, result } = step;
      const window = this.windows?.at(result);
      if (window) return this.openWindow(window, node);
      const { miss, host } = probe(b, thread, dataTable(access), address, size);
      this.exitIf(b.and(miss, enabled), node.rip, Exit.tlbMiss);
      this.statements.push({
        kind: 'pin',
        value: result,
        source: b.select(enabled, host, b.add(thread, SINK)),
      });
    } else this.exitIf(step.condition, node.rip, Exit.helper);
  }

  private openWindow(window: Window, node: Node): void {
    this.addLeave(UNDECIDED, { kind: 'exit', rip: toValue(node.rip), reason: Exit.tlbMiss });
    this.openWindows.push({ window, node, position: this.statements.length - 1 });
    this.statements.push({ kind: 'pin', value: window.host, source: UNDECIDED });
  }

  private closeWindow({ window, node, position }: OpenWindow): void {
    const { address, size, toHost } = window.extent(expressions);
    const { miss, host } = probe(expressions, this.context.thread, dataTable(window.access), address, size);
    const leave = this.statements[position] as Leave;
    const source = expressions.op('i32.add', host, toHost);
    if (window.isShared) this.fallbacks.add(node);
    const to = window.isShared ? ({ kind: 'fallback', node } as const) : leave.to;
    this.statements[position] = { ...leave, condition: miss, to };
    this.statements[position + 1] = { kind: 'pin', value: window.host, source };
  }

  private commit(b: Lifter): void {
    for (const store of b.stores) {
      this.statements.push({ kind: 'store', store });
      this.known.noteStore(store);
    }
    for (const [slot, value] of b.writes) {
      if (value === this.known.slots.get(slot)) continue;
      this.known.slots.set(slot, value);
      this.outputs.add(slot);
      (FLAG_SLOTS.includes(slot) ? this.flags : this.unsaved).set(slot, value);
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
    if (node.flow & Flow.INDIRECT) return this.guess(exit, node, following);
    const [taken] = node.targets;
    if (following && following === taken)
      return node.next === taken ? undefined : toNext(b.isZero(exit.condition));
    this.goIf(exit.condition, taken, exit.target.literal);
    if (!following && node.flow & Flow.FALLS_THROUGH) toNext(1);
  }

  private guess({ target }: Jump, node: Node, following: Node | undefined): void {
    const others = node.targets.filter((guess) => guess !== following);
    const guesses = others.length > TRIED_IN_TURN ? others.sort((a, b) => Number(a.rip - b.rip)) : [];
    if (!guesses.length)
      for (const guess of others) this.goIf(expressions.equal(target, guess.rip), guess, guess.rip);
    const missed = following ? expressions.notEqual(target, following.rip) : 1;
    this.leaveIf(missed, { kind: 'look-up', rip: target, source: node.record, guesses });
  }

  private goIf(condition: Scalar, node: Node | undefined, rip: bigint): void {
    if (node) this.leaveIf(condition, { kind: 'node', node });
    else this.exitIf(condition, rip, Exit.direct);
  }

  private exitIf(condition: Scalar, rip: bigint, reason: number): void {
    this.leaveIf(condition, { kind: 'exit', rip: toValue(rip), reason });
  }

  private leaveIf(scalar: Scalar, to: Destination): void {
    const condition = toValue(scalar);
    if (condition.bits === 0 || this.knownFalse.has(condition)) return;
    this.knownFalse.add(condition);
    this.addLeave(condition, to);
  }

  private addLeave(condition: Value, to: Destination): void {
    if (this.unsaved.size) this.statements.push({ kind: 'write', writes: [...this.unsaved] });
    this.unsaved.clear();
    this.statements.push({ kind: 'leave', condition, flags: [...this.flags], count: this.count, to });
  }
}
