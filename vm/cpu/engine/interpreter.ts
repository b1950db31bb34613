/**
 * The dispatcher and the interpreter, as one WebAssembly function. It is the only module that holds the table of
 * regions: on Node 20, importing a table costs milliseconds.
 */
import { prebuilt } from '../../prebuilt.js';
import { COUNTERS } from '../arena-layout.js';
import { compileModule, hostFusesMultiplyAdd, optimisedAfter } from '../ir/host.js';
import type { Scalar, Value } from '../ir/value.js';
import { type FunctionType, moduleBytes, Opcode } from '../ir/wasm.js';
import { BUDGET, FLAG_LEFT, FLAG_RECIPE, FLAG_RIGHT } from '../layout.js';
import { EVALUATE_FLAGS } from '../lift/flags.js';
import { type BytecodeHost, BytecodeRunner } from './bytecode-runner.js';
import { HandCode } from './hand-code.js';
import { Exit, Field, LAST_BAILOUT, type RecordId } from './record.js';

export interface InterpreterHost extends BytecodeHost {
  /** `previous` is the record that ran last, or an `Exit`. */
  hot(record: RecordId, previous: number): void;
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
const WORK_SHIFT = 5;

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

class Interpreter extends BytecodeRunner {
  private readonly previous = this.local('i32');

  constructor(private readonly warmingBudget: number) {
    super(signature(1, 0));
    this.assign(this.previous, Exit.direct);
    this.nextInstruction = this.code.open('loop');
    this.leaveIf(this.isZero(this.slot(BUDGET)));
    this.findRecord();
    this.when(this.below(LAST_BAILOUT, this.previous), () => this.enterRegion());
    this.assign(this.previous, this.record);
    this.runRecord();
    this.code.close();
  }

  protected callHost(name: keyof InterpreterHost, ...args: Scalar[]): void {
    this.invoke(importIndex(name), ...args);
  }

  protected charge(count: () => Value): void {
    const counter = COUNTERS + 8 * INTERPRETED_COUNTER;
    this.poke(8, this.thread, BUDGET, this.sub(this.slot(BUDGET), count()));
    this.poke(8, counter, 0, this.add(this.peek(8, counter), count()));
  }

  private enterRegion(): void {
    const { record, previous, code } = this;
    const field = (offset: number): Value => this.peek(4, record, offset);
    // The tail of a slice is interpreted whatever the code is, so it says nothing about what to compile.
    this.when(this.below(this.warmingBudget, this.slot(BUDGET)), () => {
      this.poke(4, record, Field.heat, this.add(field(Field.heat), 1));
      this.when(this.below(field(Field.due), this.add(field(Field.heat), 1), 4), () =>
        this.callHost('hot', record, previous),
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
}

function interpreterBytes(warmingBudget: number): Uint8Array<ArrayBuffer> {
  const flags = new HandCode(REGION_TYPE);
  const slots = [FLAG_RECIPE, FLAG_LEFT, FLAG_RIGHT].map((slot) => flags.peek(8, flags.thread, slot));
  flags.emitter.evaluate('i32', flags.macro(EVALUATE_FLAGS, ...slots));
  const functions = { run: new Interpreter(warmingBudget).code, flags: flags.code };
  return moduleBytes({ usesMemory: true, imports: IMPORTS, functions, tableSize: REGION_SLOTS });
}

/** V8 counts much of the interpreter's length for each operation, so this is a few milliseconds' work. */
const SHORT_RUN_BYTES = 2e9;

/** Modules hold no state, so machines can share them. */
const modules = new Map<string, WebAssembly.Module>();

/** With no more than `warmingBudget` instructions left in a slice, code gains no heat. */
export function interpreterModule(warmingBudget: number): WebAssembly.Module {
  const name = `interpreter-${warmingBudget}-${hostFusesMultiplyAdd ? 'fused' : 'unfused'}.wasm`;
  let module = modules.get(name);
  if (!module) {
    const bytes = prebuilt(name, () => interpreterBytes(warmingBudget));
    modules.set(name, (module = optimisedAfter(SHORT_RUN_BYTES, () => compileModule(bytes))));
  }
  return module;
}
