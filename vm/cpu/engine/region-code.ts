/**
 * Writes a region as one WebAssembly function. A branch table at the top leads to each unit. Forward edges are
 * plain branches, an innermost loop is a loop that keeps its registers in locals, and other backward edges go
 * through the table. Nothing here calls out: whatever is unusual returns to the interpreter.
 */
import { BUCKETS } from '../arena-layout.js';
import { codeEntryOffset, codeTable } from '../fast-tlb.js';
import { GET, OPS, STORES } from '../ir/ops.js';
import type { Scalar, Value } from '../ir/value.js';
import { type Label, moduleBytes, Opcode } from '../ir/wasm.js';
import { BUDGET, RIP } from '../layout.js';
import { Survey } from './emitter.js';
import { HandCode } from './hand-code.js';
import { REGION_TYPE } from './interpreter.js';
import { bucketOf, Exit, Field, WideField } from './record.js';
import type { Node } from './region-graph.js';
import type { Unit } from './region-order.js';
import { type Block, type PlannedUnit, planRegion, registersOf } from './region-plan.js';
import type { Destination, Leave, Statement, Trace, TraceContext, Writes } from './trace.js';

const ENTRY_LOCAL = 1;
/** How many of its busiest registers a thorough region keeps in locals throughout. With more, V8 spills. */
const RESIDENTS = 3;

/** A block can be entered at its check of the budget, or just after it. */
interface Doors {
  readonly checked: Label;
  readonly unchecked: Label;
}

interface Loop {
  readonly starts: ReadonlySet<Node>;
  /** The slots that are in locals only during the loop, and that it changes. */
  readonly changed: readonly number[];
  /** Writes those back, and leaves the region. */
  readonly exit: Label;
}

const isUnusual = (to: Destination): boolean =>
  to.kind === 'look-up' ? to.guesses.length === 0 : to.kind !== 'node';

export class RegionCode extends HandCode {
  private readonly entry = this.emitter.variable(ENTRY_LOCAL);
  private readonly budget = this.local('i64');
  private readonly rip = this.local('i64');
  private readonly result = this.local('i32');
  /** By slot, the locals that stand in for the thread's block. */
  private readonly homes = new Map<number, Value>();
  private readonly spareLocals: Value[] = [];
  private readonly entries: Map<Node, number>;
  /** Of the blocks that lie ahead, and of the current loop. */
  private readonly doors = new Map<Node, Doors>();
  private fallbacks = new Map<Node, Label>();
  private block!: Block;
  private loop: Loop | undefined;
  private readonly exit: Label;
  private readonly dispatch: Label;
  private readonly lookUp: Label;

  constructor(
    ordered: readonly Unit[],
    private readonly source: Omit<TraceContext, 'thread' | 'budget'>,
    slot: number,
    isThorough: boolean,
  ) {
    super(REGION_TYPE);
    const { code, thread, budget } = this;
    const units = planRegion(ordered, { ...source, thread, budget }, isThorough);
    const starts = units.map(({ blocks }) => blocks[0].start);
    const residents = registersOf(units.flatMap(({ blocks }) => blocks)).slice(0, isThorough ? RESIDENTS : 0);
    this.entries = new Map(starts.map((node, i) => [node, i]));
    this.assign(budget, this.peek(8, thread, BUDGET));
    this.bringIn(residents);
    this.exit = code.open('block');
    this.dispatch = code.open('loop');
    this.lookUp = code.open('block');
    const labels = this.openDoors(starts);
    this.emitter.evaluate('i32', this.entry).branchTable(labels);
    for (const unit of units) this.unit(unit);
    code.close();
    this.followIndirectJump(slot);
    code.close().close();
    this.writeBack(residents);
    this.poke(8, thread, RIP, this.rip);
    this.poke(8, thread, BUDGET, budget);
    this.emitter.evaluate('i32', this.result);
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    return moduleBytes({ usesMemory: true, functions: { run: this.code } });
  }

  private bringIn(slots: readonly number[]): void {
    for (const slot of slots) {
      const local = this.spareLocals.pop() ?? this.local('i64');
      this.homes.set(slot, local);
      this.assign(local, this.peek(8, this.thread, slot));
    }
  }

  private writeBack(slots: readonly number[]): void {
    for (const slot of slots) this.poke(8, this.thread, slot, this.homes.get(slot) as Value);
  }

  /** Gives the checked ones. */
  private openDoors(starts: readonly Node[]): Label[] {
    const { code } = this;
    const labels = starts.toReversed().map((node) => {
      const doors = { unchecked: code.open('block'), checked: code.open('block') };
      this.doors.set(node, doors);
      return doors.checked;
    });
    return labels.reverse();
  }

  private unit({ blocks, isLoop }: PlannedUnit): void {
    if (!isLoop) return this.enter(blocks[0]);
    const { code } = this;
    const [header, ...others] = blocks;
    const slots = registersOf(blocks).filter((slot) => !this.homes.has(slot));
    const changed = slots.filter((slot) => blocks.some(({ trace }) => trace.outputs.has(slot)));
    code.close().close();
    this.bringIn(slots);
    this.loop = { starts: new Set(blocks.map(({ start }) => start)), changed, exit: code.open('block') };
    const top = code.open('loop');
    this.doors.set(header.start, { checked: top, unchecked: top });
    this.openDoors(others.map(({ start }) => start));
    this.checkBudget(header);
    this.body(header);
    for (const block of others) this.enter(block);
    this.doors.delete(header.start);
    code.close().close();
    this.writeBack(changed);
    code.branch(this.exit);
    this.loop = undefined;
    for (const slot of slots) {
      this.spareLocals.push(this.homes.get(slot) as Value);
      this.homes.delete(slot);
    }
  }

  private enter(block: Block): void {
    this.doors.delete(block.start);
    this.code.close();
    this.checkBudget(block);
    this.code.close();
    this.body(block);
  }

  private checkBudget({ start, need }: Block): void {
    this.emitter.evaluate('i32', this.below(this.budget, need)).rarely().open('if');
    this.leaveRegion(start.rip, Exit.budget);
    this.code.close();
  }

  private body(block: Block): void {
    const { code } = this;
    this.block = block;
    this.fallbacks = new Map(block.fallbacks.toReversed().map(({ run }) => [run[0], code.open('block')]));
    this.trace(block.trace);
    for (const fallback of block.fallbacks) {
      code.close();
      this.trace(fallback);
    }
  }

  private trace({ statements }: Trace): void {
    const survey = new Survey();
    statements.forEach((statement, i) => {
      survey.statement = i;
      this.rehearse(survey, statement);
    });
    statements.forEach((statement, i) => {
      this.statement(statement);
      this.emitter.finishStatement(i);
    });
  }

  /** Visits what `statement` will evaluate, in the same order. */
  private rehearse(survey: Survey, statement: Statement): void {
    const visitAll = (values: readonly Value[]): void => values.forEach((value) => survey.visit(value));
    const visitWrites = (writes: Writes): void => writes.forEach(([, value]) => survey.visit(value));
    switch (statement.kind) {
      case 'pin':
        visitAll(statement.source === statement.value ? statement.value.args : [statement.source]);
        statement.value.evaluated = true;
        return;
      case 'store':
        return visitAll(statement.store.args);
      case 'write':
        return visitWrites(statement.writes);
      case 'charge':
        return survey.visit(statement.count);
      case 'leave':
        survey.visit(statement.condition);
        return survey.scopes.within(() => {
          visitWrites(this.liveFlags(statement));
          if ('rip' in statement.to) survey.visit(statement.to.rip);
        });
    }
  }

  private statement(statement: Statement): void {
    const { emitter, code } = this;
    switch (statement.kind) {
      case 'pin': {
        const { value, source } = statement;
        if (source.op !== GET) emitter.pin(value, source);
        else if (value.lastReuse >= 0) emitter.pin(value, this.homes.get(value.offset) ?? source);
        return;
      }
      case 'store':
        return emitter.store(statement.store);
      case 'write':
        return this.write(statement.writes);
      case 'charge':
        code.op(Opcode.localGet, this.budget.home);
        emitter.push(statement.count, 'i64');
        emitter.apply(OPS['i64.sub'], 0);
        return this.receive(this.budget);
      case 'leave':
        return emitter.branchOn(statement.condition, isUnusual(statement.to), () => this.leave(statement));
    }
  }

  private write(writes: Writes): void {
    for (const [offset, value] of writes) {
      const home = this.homes.get(offset);
      if (home) {
        this.emitter.push(value, 'i64');
        this.receive(home);
      } else this.emitter.store({ op: STORES['i64.store'], args: [this.thread, value], offset });
    }
  }

  private liveFlags({ flags, to }: Leave): Writes {
    return to.kind === 'node' && this.block.covered.get(to.node)?.trace.ignoresFlags ? [] : flags;
  }

  private leave(statement: Leave): void {
    const { count, to } = statement;
    this.write(this.liveFlags(statement));
    if (count) this.assign(this.budget, this.sub(this.budget, count));
    if ('rip' in to) {
      this.emitter.push(to.rip, 'i64');
      this.receive(this.rip);
      if (to.kind === 'look-up') this.search(to.guesses);
      this.assign(this.result, to.kind === 'exit' ? to.reason : to.source);
    }
    this.go(to, to.kind === 'node' && this.block.covered.has(to.node));
  }

  /** Goes to the node that is at RIP, if any is. */
  private search(nodes: readonly Node[]): void {
    const half = nodes.length >> 1;
    if (nodes.length <= 2) {
      for (const node of nodes)
        this.when(this.equal(this.rip, node.rip), () => this.go({ kind: 'node', node }, false));
      return;
    }
    this.when(this.below(this.rip, nodes[half].rip), () => this.search(nodes.slice(0, half)));
    this.search(nodes.slice(half));
  }

  private go(to: Destination, isCovered: boolean): void {
    if (this.loop && this.leavesLoop(this.loop, to)) this.writeBack(this.loop.changed);
    this.code.branch(this.labelOf(to, isCovered));
  }

  private leavesLoop({ starts }: Loop, to: Destination): boolean {
    return to.kind === 'look-up' || (to.kind === 'node' && !starts.has(to.node));
  }

  private leaveRegion(rip: Scalar, reason: number): void {
    this.assign(this.rip, rip);
    this.assign(this.result, reason);
    this.code.branch(this.loop?.exit ?? this.exit);
  }

  private labelOf(to: Destination, isCovered: boolean): Label {
    if (to.kind === 'exit') return this.loop?.exit ?? this.exit;
    if (to.kind === 'look-up') return this.lookUp;
    if (to.kind === 'fallback') return this.fallbacks.get(to.node) as Label;
    const doors = this.doors.get(to.node);
    if (doors) return isCovered ? doors.unchecked : doors.checked;
    this.assign(this.entry, this.entries.get(to.node) as number);
    return this.dispatch;
  }

  /** Stays in the region if RIP is one of its entries. */
  private followIndirectJump(slot: number): void {
    const { rip, entry: record, exit } = this;
    const { privilege, codeBase } = this.source.mode;
    this.assign(record, this.peek(4, bucketOf(this, rip), BUCKETS));
    this.branchIf(this.notEqual(this.peek(4, record, Field.region), slot), exit);
    this.branchIf(this.notEqual(this.peek(8, record, WideField.rip), rip), exit);
    const entry = this.add(this.thread, codeEntryOffset(this, this.add(rip, codeBase)));
    const page = this.peek(8, entry, codeTable(privilege === 3));
    this.branchIf(this.notEqual(this.peek(8, record, WideField.page), page), exit);
    this.assign(this.entry, this.peek(4, record, Field.entry));
    this.code.branch(this.dispatch);
  }
}
