/**
 * Writes a region as one WebAssembly function. A branch table at the top leads to each unit. Forward edges are
 * plain branches, an innermost loop is a loop that keeps its registers in locals, and other backward edges go
 * through the table. Nothing here calls out: whatever is unusual returns to the interpreter.
 */
import { BUCKETS } from '../arena-layout.js';
import { codeEntryOffset, codeTable } from '../fast-tlb.js';
import { GET, OPS } from '../ir/ops.js';
import type { Value } from '../ir/value.js';
import { type Label, moduleBytes, Opcode } from '../ir/wasm.js';
import { BUDGET, FLAG_RECIPE, RIP } from '../layout.js';
import type { Mode } from '../mode.js';
import { Survey } from './emitter.js';
import { HandCode } from './hand-code.js';
import { REGION_TYPE } from './interpreter.js';
import { bucketOf, Field, type Records, WideField } from './record.js';
import type { Node } from './region-graph.js';
import type { Unit } from './region-order.js';
import { type Destination, type Statement, Trace } from './trace.js';
import type { Translator } from './translator.js';

const ENTRY_LOCAL = 1;
/** The general and mask registers lie below the flags. */
const isRegister = (slot: number): boolean => slot < FLAG_RECIPE;

export class RegionCode extends HandCode {
  private readonly entry = this.emitter.variable(ENTRY_LOCAL);
  private readonly budget = this.local('i64');
  private readonly rip = this.local('i64');
  private readonly result = this.local('i32');
  private readonly registerLocals = new Map<number, Value>();
  private readonly entries: Map<Node, number>;
  /** Where a branch to each node that lies ahead goes. */
  private readonly labels = new Map<Node, Label>();
  /** The current loop's runs, and the registers that it keeps in locals. */
  private loop = { starts: new Set<Node>(), registers: new Map<number, Value>() };
  private readonly exit: Label;
  private readonly dispatch: Label;
  private readonly lookUp: Label;

  constructor(
    units: readonly Unit[],
    private readonly source: { translator: Translator; records: Records; mode: Mode },
    slot: number,
  ) {
    super(REGION_TYPE);
    const { code } = this;
    const starts = units.map(({ runs }) => runs[0][0]);
    this.entries = new Map(starts.map((node, i) => [node, i]));
    this.assign(this.budget, this.peek(8, this.thread, BUDGET));
    this.exit = code.open('block');
    this.dispatch = code.open('loop');
    this.lookUp = code.open('block');
    const labels = this.openBlocks(starts);
    this.emitter.evaluate('i32', this.entry).branchTable(labels);
    for (const unit of units) this.unit(unit);
    code.close();
    this.followIndirectJump(slot);
    code.close().close();
    this.poke(8, this.thread, RIP, this.rip);
    this.poke(8, this.thread, BUDGET, this.budget);
    this.emitter.evaluate('i32', this.result);
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    return moduleBytes({ usesMemory: true, functions: { run: this.code } });
  }

  private openBlocks(starts: readonly Node[]): Label[] {
    const labels = starts.map(() => this.code.open('block')).reverse();
    starts.forEach((node, i) => this.labels.set(node, labels[i]));
    return labels;
  }

  private arriveAt(node: Node): void {
    this.code.close();
    this.labels.delete(node);
  }

  private unit({ runs, isLoop }: Unit): void {
    const context = { ...this.source, thread: this.thread, budget: this.budget };
    const traces = runs.map((run) => new Trace(context, run));
    const starts = runs.map(([first]) => first);
    this.arriveAt(starts[0]);
    this.loop = { starts: new Set(isLoop ? starts : []), registers: new Map() };
    if (!isLoop) return this.trace(traces[0]);

    for (const slot of new Set(traces.flatMap(({ inputs }) => [...inputs].filter(isRegister)))) {
      const local = this.registerLocals.get(slot) ?? this.local('i64');
      this.registerLocals.set(slot, local);
      this.loop.registers.set(slot, local);
      this.assign(local, this.peek(8, this.thread, slot));
    }
    this.labels.set(starts[0], this.code.open('loop'));
    this.openBlocks(starts.slice(1));
    traces.forEach((trace, i) => {
      if (i) this.arriveAt(starts[i]);
      this.trace(trace);
    });
    this.arriveAt(starts[0]);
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
    switch (statement.kind) {
      case 'pin':
        visitAll(statement.source === statement.value ? statement.value.args : [statement.source]);
        statement.value.evaluated = true;
        return;
      case 'store':
        return visitAll(statement.store.args);
      case 'charge':
        return survey.visit(statement.count);
      case 'leave':
        survey.visit(statement.condition);
        return survey.scopes.within(() => {
          for (const { args } of statement.stores) visitAll(args);
          visitAll(this.handedOver(statement.to).map(([, value]) => value));
        });
    }
  }

  private statement(statement: Statement): void {
    const { emitter, code } = this;
    switch (statement.kind) {
      case 'pin': {
        const { value, source } = statement;
        const local = value.op === GET ? this.loop.registers.get(value.offset) : undefined;
        if (local) value.home = local.home;
        else if (value.lastReuse >= 0 || source.op !== GET) emitter.pin(value, source);
        return;
      }
      case 'store':
        return emitter.store(statement.store);
      case 'charge':
        code.op(Opcode.localGet, this.budget.home);
        emitter.push(statement.count, 'i64');
        emitter.apply(OPS['i64.sub'], 0);
        return this.receive(this.budget);
      case 'leave': {
        const { condition } = statement;
        if (!condition.isConstant) {
          emitter.push(condition, 'i32');
          code.open('if');
        }
        emitter.scopes.within(() => this.leave(statement));
        if (!condition.isConstant) code.close();
      }
    }
  }

  /** The locals that have to be set on the way to a destination. */
  private handedOver(to: Destination): [local: Value, value: Value][] {
    if (to.kind !== 'node') return [[this.rip, to.rip]];
    if (!this.loop.starts.has(to.node)) return [];
    return [...to.registers].flatMap(([slot, value]): [Value, Value][] => {
      const local = this.loop.registers.get(slot);
      return local ? [[local, value]] : [];
    });
  }

  private leave({ stores, count, to }: Statement & { kind: 'leave' }): void {
    const { emitter, code } = this;
    for (const store of stores) emitter.store(store);
    const moves = this.handedOver(to);
    for (const [, value] of moves) emitter.push(value, 'i64');
    for (const [local] of moves.reverse()) this.receive(local);
    if (count) this.assign(this.budget, this.sub(this.budget, count));
    if (to.kind !== 'node') {
      this.assign(this.result, to.kind === 'exit' ? to.reason : to.source);
      return void code.branch(to.kind === 'exit' ? this.exit : this.lookUp);
    }
    const label = this.labels.get(to.node);
    if (label === undefined) this.assign(this.entry, this.entries.get(to.node) as number);
    code.branch(label ?? this.dispatch);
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
