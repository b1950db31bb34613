/** Runs records' bytecode, as WebAssembly that is generated from the table of operations. */
import { BUCKETS } from '../arena-layout.js';
import { codeEntryOffset, codeTable, dataTable, probe } from '../fast-tlb.js';
import { ALL_MACROS } from '../ir/expressions.js';
import { hostFusesMultiplyAdd } from '../ir/host.js';
import { ALL_OPS, type Op, SHUFFLE } from '../ir/ops.js';
import { type Scalar, Value } from '../ir/value.js';
import { type Label, Opcode } from '../ir/wasm.js';
import { MODE, RIP, WRITES_PENDING } from '../layout.js';
import { codeBaseOf, isUserMode } from '../mode.js';
import { CALL, CHARGE, ENDS, GATE, IN_THREAD, MOVE, TRANSLATE, UNLESS, VECTOR_MOVE } from './bytecode.js';
import { HandCode } from './hand-code.js';
import { bucketOf, BYTECODE, Field, type RecordId, WideField } from './record.js';

/** What bytecode asks of TypeScript. A result of 0 gives the instruction up and ends the slice. */
export interface BytecodeHost {
  /** Finds or makes the record for RIP. */
  miss(): void;
  call(helper: number): void;
  gate(gate: number): number;
  translate(high: number, low: number, size: number, access: number): number;
  flush(): void;
}

/** Its header is never filled in, and its successor may be anything. */
const NO_RECORD: RecordId = 0;

export abstract class BytecodeRunner extends HandCode {
  protected readonly record = this.local('i32');
  protected readonly scratch = this.local('i32');
  protected nextInstruction!: Label;
  private readonly pc = this.local('i32');
  private readonly rip = this.local('i64');
  private readonly mode = this.local('i64');
  private readonly page = this.local('i64');
  /** Added to an operand that has `IN_THREAD` set, this gives its address. */
  private readonly operandBase = this.local('i32');
  private nextOp!: Label;

  protected abstract callHost(name: keyof BytecodeHost, ...args: Scalar[]): void;
  /** Takes instructions from the budget. */
  protected abstract charge(count: () => Value): void;

  /** Leads from `record`, the one that ran last, to the one at the thread's RIP. */
  protected findRecord(): void {
    const { record, scratch: last, rip, mode, page, code } = this;
    this.assign(rip, this.slot(RIP));
    this.assign(mode, this.slot(MODE));
    const table = this.select(isUserMode(this, mode), codeTable(true), codeTable(false));
    const entry = this.add(table, codeEntryOffset(this, this.add(rip, codeBaseOf(this, mode))));
    this.assign(page, this.peek(8, this.add(this.thread, entry)));
    const differs = (field: number, value: Value): Value => this.xor(this.peek(8, record, field), value);
    const mismatch = (): Value =>
      this.or(
        this.or(differs(WideField.rip, rip), differs(WideField.page, page)),
        differs(WideField.mode, mode),
      );

    this.assign(last, record);
    this.assign(record, this.peek(4, last, Field.successor));
    this.when(this.or(mismatch(), this.isZero(this.peek(4, record, Field.length))), () => {
      this.assign(record, this.peek(4, bucketOf(this, rip), BUCKETS));
      const chain = code.open('loop');
      this.when(this.isZero(record), () => {
        this.callHost('miss');
        code.branch(this.nextInstruction);
      });
      this.when(mismatch(), () => {
        this.assign(record, this.peek(4, record, Field.next));
        code.branch(chain);
      });
      code.close();
      this.when(this.notEqual(last, NO_RECORD), () => this.poke(4, last, Field.successor, record));
    });
  }

  /** Goes on to `nextInstruction`, unless it returns. */
  protected runRecord(): void {
    const { code } = this;
    this.assign(this.operandBase, this.xor(this.thread, IN_THREAD));
    this.assign(this.pc, this.add(this.record, BYTECODE));
    this.nextOp = code.open('loop');
    const labels = ALL_OPS.map(() => code.open('block')).reverse();
    this.emitter.evaluate('i32', this.word(0)).branchTable(labels);
    for (const op of ALL_OPS) {
      code.close();
      this.handle(op);
    }
    code.close();
  }

  protected leaveIf(condition: Value): void {
    this.when(condition, () => this.code.byte(Opcode.return));
  }

  protected slot(offset: number): Value {
    return this.peek(8, this.thread, offset);
  }

  private handle(op: Op): void {
    const { code } = this;
    const translation = [...TRANSLATE].find(([, candidate]) => candidate === op);
    if (translation) return this.translate(translation[0]);
    if (ENDS.includes(op)) return this.end(ENDS.indexOf(op));
    switch (op) {
      case UNLESS:
        this.when(this.isZero(this.peek(4, this.operand(1))), () => {
          this.assign(this.pc, this.word(2));
          code.branch(this.nextOp);
        });
        return this.advance(3);
      case CALL:
        this.callHost('call', this.word(1));
        return this.advance(2);
      case GATE:
        this.callHost('gate', this.word(1));
        this.receive(this.scratch);
        this.leaveIf(this.isZero(this.scratch));
        return this.advance(2);
      case CHARGE:
        this.charge(() => this.peek(8, this.operand(1)));
        return this.advance(2);
      default:
        return this.apply(op);
    }
  }

  private end(moves: number): void {
    for (let word = 2; word < 2 + 2 * moves; word += 2)
      this.poke(8, this.add(this.thread, this.word(word)), 0, this.peek(8, this.operand(word + 1)));
    // Devices are written first, so that they see the time and the RIP of this instruction.
    this.when(this.peek(4, this.thread, WRITES_PENDING), () => this.callHost('flush'));
    this.poke(8, this.thread, RIP, this.peek(8, this.operand(1)));
    this.charge(() => this.constant(1));
    this.code.branch(this.nextInstruction);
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
      this.callHost('translate', this.shr(address, 32), address, this.word(3), this.word(4));
      this.receive(host);
      this.leaveIf(this.isZero(host));
    });
    this.poke(8, this.operand(1), 0, host);
    this.advance(5);
  }

  private advance(words: number): void {
    this.assign(this.pc, this.add(this.pc, 4 * words));
    this.code.branch(this.nextOp);
  }

  private word(index: number): Value {
    return this.peek(4, this.pc, 4 * index);
  }

  private operand(index: number): Value {
    const word = this.word(index);
    return this.op('i32.add', word, this.op('i32.and', this.operandBase, this.op('i32.shr_s', word, 31)));
  }
}
