import { highHalf } from '../../halves.js';
import type { Store } from '../ir/builder.js';
import { NARROWED } from '../ir/expressions.js';
import {
  CHOOSE,
  CONSTANT,
  GET,
  GIVEN,
  LOADS,
  type Op,
  SHUFFLE,
  VECTOR_CHOOSE,
  VECTOR_CONSTANT,
  type WasmType,
} from '../ir/ops.js';
import { NO_ARGS, Value } from '../ir/value.js';
import { type Code, Opcode } from '../ir/wasm.js';

const [WRAP, EXTEND, F32_BITS, F64_BITS, AS_F32, AS_F64] = [0xa7, 0xad, 0xbc, 0xbd, 0xbe, 0xbf];
const V128_CONST = [0xfd, 12];
const I8X16_SHUFFLE = [0xfd, 13];

/** The first parameter of every function that runs guest code. */
export const THREAD_LOCAL = 0;

const literalBytes = (literal: bigint): Uint8Array =>
  new Uint8Array(BigUint64Array.of(literal, literal >> 64n).buffer);
const isLiteral = ({ op }: Value): boolean => op === CONSTANT || op === VECTOR_CONSTANT;
const isChoice = ({ op }: Value): boolean => op === CHOOSE || op === VECTOR_CHOOSE;

/** Tracks the values that are at hand. Those that were evaluated under a condition are forgotten after it. */
export class Scopes {
  private readonly added: Value[] = [];

  constructor(private readonly forget: (value: Value) => void) {}

  add(value: Value): void {
    this.added.push(value);
  }

  within(body: () => void): void {
    const outer = this.added.length;
    body();
    for (const value of this.added.splice(outer)) this.forget(value);
  }
}

/** A rehearsal of the emitter's walk, which finds the values that are needed twice and so deserve a local. */
export class Survey {
  statement = 0;
  readonly scopes = new Scopes((value) => (value.evaluated = false));

  visit(value: Value): void {
    if (isLiteral(value)) return;
    if (value.evaluated) {
      value.lastReuse = this.statement;
      return;
    }
    if (isChoice(value)) {
      this.visit(value.args[0]);
      this.scopes.within(() => this.visit(value.args[1]));
      this.scopes.within(() => this.visit(value.args[2]));
    } else for (const arg of value.args) this.visit(arg);
    value.evaluated = true;
    this.scopes.add(value);
  }
}

/** Turns surveyed values into WebAssembly. Each is evaluated where it is first needed. */
export class Emitter {
  readonly scopes = new Scopes((value) => this.release(value));
  private readonly free: Record<WasmType, number[]> = { i32: [], i64: [], f32: [], f64: [], v128: [] };
  private held: Value[] = [];

  constructor(readonly code: Code) {}

  /** A value that reads a local whenever it is needed. */
  variable(local: number): Value {
    const value = new Value(GIVEN, NO_ARGS, this.code.typeOf(local) === 'i32' ? 32 : 64);
    value.home = local;
    value.evaluated = true;
    return value;
  }

  /** For code outside a trace: surveys and pushes values that nothing later shares. */
  evaluate(type: WasmType, ...values: Value[]): Code {
    const survey = new Survey();
    survey.scopes.within(() => values.forEach((value) => survey.visit(value)));
    this.scopes.within(() => values.forEach((value) => this.push(value, type)));
    return this.code;
  }

  push(value: Value, type: WasmType): void {
    const { code } = this;
    if (value.home >= 0) {
      code.op(Opcode.localGet, value.home);
      return this.convert(code.typeOf(value.home), type);
    }
    if (value.op === CONSTANT) return this.constant(value, type);
    const shared = value.lastReuse >= 0;
    const actual = this.compute(value, shared ? undefined : type);
    if (shared) code.op(Opcode.localTee, this.hold(value, actual));
    this.convert(actual, type);
  }

  /** Writes `body` to run if the condition holds. A choice between a second test and 0 becomes two branches. */
  branchOn(condition: Value, isRare: boolean, body: () => void): void {
    const { code } = this;
    if (condition.isConstant) return this.scopes.within(body);
    const isTwofold = condition.op === CHOOSE && condition.args[2].bits === 0 && condition.lastReuse < 0;
    this.push(isTwofold ? condition.args[0] : condition, 'i32');
    if (isRare) code.rarely();
    code.open('if');
    if (isTwofold) {
      this.scopes.within(() => this.push(condition.args[1], 'i32'));
      code.open('if');
    }
    this.scopes.within(body);
    code.close();
    if (isTwofold) code.close();
  }

  /** Evaluates `source` here and now, as the meaning of `value` from here on. */
  pin(value: Value, source: Value): void {
    const type = source.bits <= 32 && !source.isVector ? 'i32' : (source.op.result ?? 'i64');
    if (source === value) this.convert(this.compute(value, undefined), type);
    else this.push(source, type);
    this.code.op(Opcode.localSet, this.hold(value, type));
  }

  store({ op, args, offset }: Store): void {
    args.forEach((arg, i) => this.push(arg, op.params[i]));
    this.apply(op, offset);
  }

  /** For an operation whose arguments are on the stack. */
  apply(op: Op, offset: number): void {
    if (op.accessesMemory) this.code.access(op.encoding, offset);
    else this.code.bytes(op.encoding);
  }

  /** Frees the locals of the values that no statement after this one needs. */
  finishStatement(statement: number): void {
    this.held = this.held.filter((value) => {
      if (value.lastReuse <= statement) this.release(value);
      return value.home >= 0;
    });
  }

  convert(from: WasmType, to: WasmType): void {
    if (from === to) return;
    const { code } = this;
    if (from === 'v128' || to === 'v128') throw new TypeError(`${from} was given where ${to} is needed`);
    if (from === 'f32') code.byte(F32_BITS);
    if (from === 'f64') code.byte(F64_BITS);
    const wasWide = from === 'i64' || from === 'f64';
    if (wasWide !== (to === 'i64' || to === 'f64')) code.byte(wasWide ? WRAP : EXTEND);
    if (to === 'f32') code.byte(AS_F32);
    if (to === 'f64') code.byte(AS_F64);
  }

  private constant(value: Value, type: WasmType): void {
    const narrow = type === 'i32' || type === 'f32';
    if (narrow) this.code.i32(value.low);
    else this.code.i64(highHalf(value.literal), value.low);
    this.convert(narrow ? 'i32' : 'i64', type);
  }

  /** Leaves the value on the stack and says as which type. `wanted` allows a cheaper form of it. */
  private compute(value: Value, wanted: WasmType | undefined): WasmType {
    const { code } = this;
    const { args } = value;
    const op = (wanted === 'i32' && NARROWED.get(value.op)) || value.op;
    const type = op.result ?? 'i64';
    if (op === GET) code.op(Opcode.localGet, THREAD_LOCAL).access(LOADS['i64.load'].encoding, value.offset);
    else if (op === VECTOR_CONSTANT) code.bytes(V128_CONST).bytes(literalBytes(value.literal));
    else if (op === SHUFFLE) {
      this.push(args[0], type);
      this.push(args[1], type);
      code.bytes(I8X16_SHUFFLE).bytes(literalBytes(args[2].literal));
    } else if (isChoice(value)) {
      this.push(args[0], 'i32');
      code.rarely().open('if', type);
      this.scopes.within(() => this.push(args[1], type));
      code.byte(Opcode.else);
      this.scopes.within(() => this.push(args[2], type));
      code.close();
    } else if (op.encoding.length === 0) throw new TypeError(`"${op.name}" is used before it has a value`);
    else this.store({ op, args, offset: value.offset });
    return type;
  }

  private hold(value: Value, type: WasmType): number {
    this.held.push(value);
    this.scopes.add(value);
    return (value.home = this.free[type].pop() ?? this.code.newLocal(type));
  }

  private release(value: Value): void {
    if (value.home >= 0) this.free[this.code.typeOf(value.home)].push(value.home);
    value.home = -1;
  }
}
