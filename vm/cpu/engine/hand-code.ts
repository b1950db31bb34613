import { Expressions } from '../ir/expressions.js';
import { LOADS, STORES, type WasmType } from '../ir/ops.js';
import { type Scalar, toValue, Value } from '../ir/value.js';
import { Code, type FunctionType, type Label, Opcode } from '../ir/wasm.js';
import { Emitter, THREAD_LOCAL } from './emitter.js';

const LOAD_BY_SIZE = { 4: LOADS['i32.load'], 8: LOADS['i64.load'], 16: LOADS['v128.load'] };
const STORE_BY_SIZE = { 4: STORES['i64.store32'], 8: STORES['i64.store'], 16: STORES['v128.store'] };

/** Statements over IR expressions, for the parts of the engines that no guest instruction describes. */
export class HandCode extends Expressions {
  readonly code: Code;
  readonly emitter: Emitter;
  readonly thread: Value;

  constructor(type: FunctionType) {
    super(true);
    this.code = new Code(type);
    this.emitter = new Emitter(this.code);
    this.thread = this.emitter.variable(THREAD_LOCAL);
  }

  local(type: WasmType): Value {
    return this.emitter.variable(this.code.newLocal(type));
  }

  /** Reads memory where the value is used. */
  peek(size: 4 | 8 | 16, address: Scalar, offset = 0): Value {
    const op = LOAD_BY_SIZE[size];
    return new Value(op, [toValue(address)], op.bits, offset);
  }

  poke(size: 4 | 8 | 16, address: Scalar, offset: number, value: Scalar): void {
    this.emitter.evaluate('i32', toValue(address));
    this.emitter
      .evaluate(size === 16 ? 'v128' : 'i64', toValue(value))
      .access(STORE_BY_SIZE[size].encoding, offset);
  }

  assign(local: Value, value: Scalar): void {
    this.emitter.evaluate(this.code.typeOf(local.home), toValue(value));
    this.receive(local);
  }

  /** Takes what a call has left on the stack. */
  receive(local: Value): void {
    this.code.op(Opcode.localSet, local.home);
  }

  /** Pushes 32-bit arguments, and calls the function with that index. */
  invoke(index: number, ...args: Scalar[]): void {
    this.emitter.evaluate('i32', ...args.map(toValue)).op(Opcode.call, index);
  }

  when(condition: Value, body: () => void): void {
    this.emitter.evaluate('i32', this.nonZero(condition)).open('if');
    body();
    this.code.close();
  }

  branchIf(condition: Value, label: Label): void {
    this.emitter.evaluate('i32', this.nonZero(condition)).branchIf(label);
  }
}
