/**
 * The dispatcher and the interpreter, generated as one WebAssembly function from the table of operations. It is
 * the only module that holds the table of regions: on Node 20, importing a table costs milliseconds.
 */
import { BUCKETS, COUNTERS } from '../arena-layout.js';
import { codeEntryOffset, codeTable, dataTable, probe } from '../fast-tlb.js';
import { ALL_MACROS } from '../ir/expressions.js';
import { compileModule, hostFusesMultiplyAdd } from '../ir/host.js';
import { ALL_OPS, type Op, SHUFFLE } from '../ir/ops.js';
import { Value } from '../ir/value.js';
import { type FunctionType, type Label, moduleBytes, Opcode } from '../ir/wasm.js';
import { BUDGET, FLAG_LEFT, FLAG_RECIPE, FLAG_RIGHT, MODE, RIP, WRITES_PENDING } from '../layout.js';
import { EVALUATE_FLAGS } from '../lift/flags.js';
import { codeBaseOf, isUserMode } from '../mode.js';
import { CALL, CHARGE, END, GATE, IN_THREAD, MOVE, TRANSLATE, UNLESS, VECTOR_MOVE } from './bytecode.js';
import { HandCode } from './hand-code.js';
import { bucketOf, BYTECODE, Exit, Field, LAST_BAILOUT, type RecordId, WideField } from './record.js';

/** What the interpreter asks of TypeScript. A result of 0 gives the instruction up and ends the slice. */
export interface InterpreterHost {
  /** Finds or makes the record for RIP. */
  miss(): void;
  /** `previous` is the record that ran last, or an `Exit`. */
  hot(record: RecordId, previous: number): void;
  call(helper: number): void;
  gate(gate: number): number;
  translate(high: number, low: number, size: number, access: number): number;
  flush(): void;
}

export interface InterpreterExports {
  run(thread: number): void;
  flags(thread: number): number;
  table: WebAssembly.Table;
}

export const REGION_SLOTS = 8192;
/** A region takes the thread and an entry, and gives an `Exit` or a record. */
export const REGION_TYPE: FunctionType = { params: ['i32', 'i32'], results: ['i32'] };

/** An entry gains one degree of heat for this power of two of instructions that its region runs. */
const WORK_SHIFT = 7;

/** A counter for each `Exit` comes first. */
export const INTERPRETED_COUNTER = Object.keys(Exit).length;

const signature = (params: number, results: number): FunctionType => ({
  params: Array<'i32'>(params).fill('i32'),
  results: Array<'i32'>(results).fill('i32'),
});
const IMPORTS: Record<keyof InterpreterHost, FunctionType> = {
  miss: signature(0, 0),
  hot: signature(2, 0),
  call: signature(1, 0),
  gate: signature(1, 1),
  translate: signature(4, 1),
  flush: signature(0, 0),
};
const importIndex = (name: keyof InterpreterHost): number => Object.keys(IMPORTS).indexOf(name);
/** The functions are `run` and `flags`, and the second lends its signature to the regions. */
const REGION_TYPE_INDEX = Object.keys(IMPORTS).length + 1;

class Interpreter extends HandCode {
  private readonly record = this.local('i32');
  private readonly previous = this.local('i32');
  private readonly pc = this.local('i32');
  private readonly scratch = this.local('i32');
  private readonly rip = this.local('i64');
  private readonly mode = this.local('i64');
  private readonly page = this.local('i64');
  /** Added to an operand that has `IN_THREAD` set, this gives its address. */
  private readonly operandBase = this.local('i32');
  private readonly nextInstruction: Label;
  private readonly nextOp: Label;

  constructor(private readonly warmingBudget: number) {
    super(signature(1, 0));
    const { code } = this;
    this.assign(this.previous, Exit.direct);
    this.assign(this.operandBase, this.xor(this.thread, IN_THREAD));
    this.nextInstruction = code.open('loop');
    this.leaveIf(this.isZero(this.slot(BUDGET)));
    this.findRecord();
    this.when(this.below(LAST_BAILOUT, this.previous), () => this.enterRegion());
    this.assign(this.previous, this.record);
    this.assign(this.pc, this.add(this.record, BYTECODE));
    this.nextOp = code.open('loop');
    const labels = ALL_OPS.map(() => code.open('block')).reverse();
    this.emitter.evaluate('i32', this.word(0)).branchTable(labels);
    for (const op of ALL_OPS) {
      code.close();
      this.handle(op);
    }
    code.close().close();
  }

  private findRecord(): void {
    const { record, rip, mode, page, code } = this;
    this.assign(rip, this.slot(RIP));
    this.assign(mode, this.slot(MODE));
    const table = this.select(isUserMode(this, mode), codeTable(true), codeTable(false));
    const entry = this.add(table, codeEntryOffset(this, this.add(rip, codeBaseOf(this, mode))));
    this.assign(page, this.peek(8, this.add(this.thread, entry)));
    this.assign(record, this.peek(4, bucketOf(this, rip), BUCKETS));
    const chain = code.open('loop');
    this.when(this.isZero(record), () => {
      this.invoke(importIndex('miss'));
      code.branch(this.nextInstruction);
    });
    const differs = (field: number, value: Value): Value => this.xor(this.peek(8, record, field), value);
    const mismatch = this.or(differs(WideField.rip, rip), differs(WideField.page, page));
    this.when(this.or(mismatch, differs(WideField.mode, mode)), () => {
      this.assign(record, this.peek(4, record, Field.next));
      code.branch(chain);
    });
    code.close();
  }

  private enterRegion(): void {
    const { record, previous, code } = this;
    const field = (offset: number): Value => this.peek(4, record, offset);
    // The tail of a slice is interpreted whatever the code is, so it says nothing about what to compile.
    this.when(this.below(this.warmingBudget, this.slot(BUDGET)), () => {
      this.poke(4, record, Field.heat, this.add(field(Field.heat), 1));
      this.when(this.below(field(Field.due), this.add(field(Field.heat), 1), 4), () =>
        this.invoke(importIndex('hot'), record, previous),
      );
    });
    this.when(field(Field.region), () => {
      this.assign(this.scratch, this.slot(BUDGET));
      this.emitter.evaluate('i32', this.thread, field(Field.entry), field(Field.region));
      code.op(Opcode.callIndirect, REGION_TYPE_INDEX).byte(0);
      this.receive(previous);
      const work = this.shr(this.sub(this.scratch, this.slot(BUDGET)), WORK_SHIFT);
      this.poke(4, record, Field.heat, this.add(field(Field.heat), work));
      this.assign(this.scratch, this.shl(this.min(previous, Exit.indirect), 3));
      this.poke(8, this.scratch, COUNTERS, this.add(this.peek(8, this.scratch, COUNTERS), 1));
      code.branch(this.nextInstruction);
    });
  }

  private handle(op: Op): void {
    const { code } = this;
    const translation = [...TRANSLATE].find(([, candidate]) => candidate === op);
    if (translation) return this.translate(translation[0]);
    switch (op) {
      case UNLESS:
        this.when(this.isZero(this.peek(4, this.operand(1))), () => {
          this.assign(this.pc, this.word(2));
          code.branch(this.nextOp);
        });
        return this.advance(3);
      case CALL:
        this.invoke(importIndex('call'), this.word(1));
        return this.advance(2);
      case GATE:
        this.invoke(importIndex('gate'), this.word(1));
        this.receive(this.scratch);
        this.leaveIf(this.isZero(this.scratch));
        return this.advance(2);
      case CHARGE:
        this.charge(() => this.peek(8, this.operand(1)));
        return this.advance(2);
      case END:
        // Devices are written first, so that they see the time and the RIP of this instruction.
        this.when(this.peek(4, this.thread, WRITES_PENDING), () => this.invoke(importIndex('flush')));
        this.poke(8, this.thread, RIP, this.peek(8, this.operand(1)));
        this.charge(() => this.constant(1));
        return void code.branch(this.nextInstruction);
      default:
        return this.apply(op);
    }
  }

  private apply(op: Op): void {
    const first = op.result ? 2 : 1;
    const args = op.params.map((type, i) => this.peek(type === 'v128' ? 16 : 8, this.operand(first + i)));
    if (op.accessesMemory) args[0] = this.add(args[0], this.word(first + args.length));
    const result = this.meaning(op, args);
    if (!result) return void this.code.byte(Opcode.unreachable);
    if (op.result) this.poke(op.result === 'v128' ? 16 : 8, this.operand(1), 0, result);
    else {
      args.forEach((arg, i) => this.emitter.evaluate(op.params[i], arg));
      this.emitter.apply(op, 0);
    }
    this.advance(first + args.length + Number(op.accessesMemory));
  }

  /** Undefined for what never reaches the bytecode. */
  private meaning(op: Op, args: Value[]): Value | undefined {
    if (op === MOVE || op === VECTOR_MOVE) return args[0];
    if (op === SHUFFLE) {
      const [first, second, pattern] = args;
      const fromSecond = this.op('i8x16.swizzle', second, this.op('i8x16.sub', pattern, this.vector(1, 16)));
      return this.op('v128.or', this.op('i8x16.swizzle', first, pattern), fromSecond);
    }
    if (op.name.endsWith('relaxed_madd') && !hostFusesMultiplyAdd) return undefined;
    if (op.encoding.length) return new Value(op, args);
    return ALL_MACROS.find((macro) => macro.op === op)?.expand(this, ...args);
  }

  private translate(table: number): void {
    const { scratch: host, rip: address } = this;
    this.assign(address, this.peek(8, this.operand(2)));
    const lookUp = () => probe(this, this.thread, dataTable(table), address, this.word(3));
    this.assign(host, lookUp().host);
    this.when(lookUp().miss, () => {
      this.invoke(importIndex('translate'), this.shr(address, 32), address, this.word(3), this.word(4));
      this.receive(host);
      this.leaveIf(this.isZero(host));
    });
    this.poke(8, this.operand(1), 0, host);
    this.advance(5);
  }

  private charge(count: () => Value): void {
    const counter = COUNTERS + 8 * INTERPRETED_COUNTER;
    this.poke(8, this.thread, BUDGET, this.sub(this.slot(BUDGET), count()));
    this.poke(8, counter, 0, this.add(this.peek(8, counter), count()));
  }

  private advance(words: number): void {
    this.assign(this.pc, this.add(this.pc, 4 * words));
    this.code.branch(this.nextOp);
  }

  private leaveIf(condition: Value): void {
    this.when(condition, () => this.code.byte(Opcode.return));
  }

  private slot(offset: number): Value {
    return this.peek(8, this.thread, offset);
  }

  private word(index: number): Value {
    return this.peek(4, this.pc, 4 * index);
  }

  private operand(index: number): Value {
    const word = this.word(index);
    return this.op('i32.add', word, this.op('i32.and', this.operandBase, this.op('i32.shr_s', word, 31)));
  }
}

/** With no more than `warmingBudget` instructions left in a slice, code gains no heat. */
export function interpreterModule(warmingBudget: number): WebAssembly.Module {
  const flags = new HandCode(REGION_TYPE);
  const slots = [FLAG_RECIPE, FLAG_LEFT, FLAG_RIGHT].map((slot) => flags.peek(8, flags.thread, slot));
  flags.emitter.evaluate('i32', flags.macro(EVALUATE_FLAGS, ...slots));
  const functions = { run: new Interpreter(warmingBudget).code, flags: flags.code };
  return compileModule(
    moduleBytes({ usesMemory: true, imports: IMPORTS, functions, tableSize: REGION_SLOTS }),
  );
}
