/**
 * The interpreter's form of the IR: 32-bit words, an opcode and then its operands, with the result's first. An
 * operand is the address of a constant or, with its top bit set, an offset in the thread's block.
 */
import { Access } from '../../memory/access.js';
import type { Arena } from '../../memory/arena.js';
import { RECORDS, RECORDS_END } from '../arena-layout.js';
import type { Cpu } from '../cpu.js';
import type { Builder, Helper, Step } from '../ir/builder.js';
import { CHOOSE, CONSTANT, defineOp, GET, type Op, VECTOR_CHOOSE, VECTOR_CONSTANT } from '../ir/ops.js';
import { toValue, type Value } from '../ir/value.js';
import { CALL_INPUTS, CALL_OUTPUTS, RIP, SINK, SLOT_SIZE, TEMPORARIES, TEMPORARIES_END } from '../layout.js';
import { Scopes } from './emitter.js';
import { BYTECODE, type RecordId } from './record.js';

export const IN_THREAD = 1 << 31;

/** The operations that only the interpreter has. */
export const MOVE = defineOp('move', 'I>I');
export const VECTOR_MOVE = defineOp('vector move', 'v>v');
/** A condition, and the address to go on from if it fails. */
export const UNLESS = defineOp('unless', '>');
/** The number of a helper or a gate. */
export const CALL = defineOp('call', '>');
export const GATE = defineOp('gate', '>');
export const CHARGE = defineOp('charge', '>');
/** By the number of registers that they write. They take the next RIP, then a slot and a source for each. */
export const ENDS = Array.from({ length: 6 }, () => defineOp('end', '>'));
/** By the access that picks the table. They take a result, an address, a size and the whole access. */
export const TRANSLATE = new Map(
  [Access.READ, Access.WRITE]
    .flatMap((access) => [access, access | Access.USER])
    .map((access) => [access, defineOp('translate', '>')]),
);

/** More than any instruction needs. */
const RECORD_LIMIT = 256 * 1024;
const SMALL_CONSTANT_BITS = 8;
const SMALL_CONSTANTS = RECORDS_END - (8 << SMALL_CONSTANT_BITS);

/** Writes records upward from the start of their space, and their constants downward from its end. */
export class BytecodeWriter {
  helpers: Helper[] = [];
  gates: ((cpu: Cpu) => boolean)[] = [];
  private readonly words: Int32Array;
  private readonly quads: BigUint64Array;
  private top = RECORDS;
  private constants = SMALL_CONSTANTS;
  private temporaries = TEMPORARIES;
  private scopes = new Scopes(forget);

  constructor(arena: Arena) {
    this.words = arena.words;
    this.quads = arena.quads;
    for (let n = 0; n < 1 << SMALL_CONSTANT_BITS; n++) this.words[(SMALL_CONSTANTS >> 2) + 2 * n] = n;
  }

  get isFull(): boolean {
    return this.constants - this.top < RECORD_LIMIT;
  }

  clear(): void {
    this.top = RECORDS;
    this.constants = SMALL_CONSTANTS;
    this.helpers = [];
    this.gates = [];
  }

  /** Leaves the header to the caller. */
  write(b: Builder, next: bigint): RecordId {
    const record = (this.top + 7) & -8;
    this.top = record + BYTECODE;
    this.temporaries = TEMPORARIES;
    this.scopes = new Scopes(forget);
    const helperMayWrite = b.steps.some((step) => step.kind === 'call' && step.condition.isConstant);
    for (const step of b.steps) this.step(b, step, next, helperMayWrite);
    this.commit(b, next);
    return record;
  }

  private step(b: Builder, step: Step, next: bigint, helperMayWrite: boolean): void {
    switch (step.kind) {
      case 'read': {
        const operand = this.operand(step.value);
        if (step.value.op === GET && helperMayWrite) this.move(step.value, this.house(step.value), operand);
        return;
      }
      case 'translate': {
        const { address, size, access, enabled } = step;
        const table = (access & Access.USER) | (access & Access.WRITE || Access.READ);
        const result = this.house(step.result);
        if (!enabled.isConstant) this.emit(MOVE, result, this.operand(b.add(b.thread, SINK)));
        return this.onlyIf(enabled, () =>
          this.emit(TRANSLATE.get(table) as Op, result, this.operand(address), size, access),
        );
      }
      case 'call': {
        const { inputs, outputs, defaults } = step;
        outputs.forEach((output, i) => this.move(output, this.house(output), this.operand(defaults[i])));
        return this.onlyIf(step.condition, () => {
          const area = (start: number, i: number): number => IN_THREAD | (start + i * SLOT_SIZE);
          inputs.forEach((input, i) => this.move(input, area(CALL_INPUTS, i), this.operand(input)));
          outputs.forEach((output, i) => this.move(output, area(CALL_OUTPUTS, i), this.operand(output)));
          this.emit(CALL, this.helpers.push(step.helper) - 1);
          outputs.forEach((output, i) => this.move(output, this.operand(output), area(CALL_OUTPUTS, i)));
        });
      }
      case 'finish':
        return this.onlyIf(step.condition, () => this.emit(ENDS[0], this.operand(toValue(next))));
      case 'gate':
        return this.onlyIf(step.condition, () => this.emit(GATE, this.gates.push(step.admits) - 1));
    }
  }

  private commit(b: Builder, next: bigint): void {
    const { exit } = b;
    const rip =
      exit === 'helper' ? undefined : exit ? b.select(exit.condition, exit.target, next) : toValue(next);
    // A source that is itself a register may be overwritten before its turn, so those go first.
    const writes = [...b.writes];
    const ordered = writes
      .filter(([, { op }]) => op === GET)
      .concat(writes.filter(([, { op }]) => op !== GET));
    const overwritten: number[] = [];
    const safely = (value: Value): number => {
      const operand = this.operand(value);
      if (!overwritten.includes(operand)) return operand;
      const copy = this.temporary();
      this.emit(MOVE, copy, operand);
      return copy;
    };
    const sources = ordered.map(([slot, value]) => {
      const source = safely(value);
      overwritten.push(IN_THREAD | slot);
      return source;
    });
    const nextRip = rip ? safely(rip) : IN_THREAD | RIP;
    const surcharge = b.surcharge && safely(b.surcharge);
    for (const { op, args, offset } of b.stores) this.apply(op, [], args, offset);
    if (surcharge) this.emit(CHARGE, surcharge);
    const operands = [nextRip];
    ordered.forEach(([slot], i) => {
      if (ordered.length - i < ENDS.length) operands.push(slot, sources[i]);
      else this.emit(MOVE, IN_THREAD | slot, sources[i]);
    });
    this.emit(ENDS[operands.length >> 1], ...operands);
  }

  /** Where a value is, after the code that computes it if need be. */
  private operand(value: Value): number {
    const { op, args } = value;
    if (value.home >= 0) return IN_THREAD | value.home;
    if (op === GET) return IN_THREAD | value.offset;
    if (op === CONSTANT || op === VECTOR_CONSTANT) return this.constant(value);
    const result = this.temporary();
    if (op === CHOOSE || op === VECTOR_CHOOSE) {
      const otherwise = this.branchUnless(args[0]);
      this.scopes.within(() => this.move(value, result, this.operand(args[1])));
      const done = this.branchUnless(toValue(0));
      this.land(otherwise);
      this.scopes.within(() => this.move(value, result, this.operand(args[2])));
      this.land(done);
    } else this.apply(op, [result], args, value.offset);
    value.home = result & ~IN_THREAD;
    this.scopes.add(value);
    return result;
  }

  private apply(op: Op, operands: number[], args: readonly Value[], offset: number): void {
    for (const arg of args) operands.push(this.operand(arg));
    if (op.accessesMemory) operands.push(offset);
    this.emit(op, ...operands);
  }

  private constant(value: Value): number {
    if (value.bits <= SMALL_CONSTANT_BITS) return SMALL_CONSTANTS + 8 * value.low;
    if (value.isVector) this.quads[(this.constants -= 8) >> 3] = value.literal >> 64n;
    this.quads[(this.constants -= 8) >> 3] = value.literal;
    return this.constants;
  }

  private onlyIf(condition: Value, body: () => void): void {
    if (condition.isConstant) return condition.bits ? body() : undefined;
    const skip = this.branchUnless(condition);
    this.scopes.within(body);
    this.land(skip);
  }

  /** Gives the place of the branch's target, for `land` to fill in. */
  private branchUnless(condition: Value): number {
    this.emit(UNLESS, this.operand(condition), 0);
    return this.top - 4;
  }

  private land(branch: number): void {
    this.words[branch >> 2] = this.top;
  }

  private house(value: Value): number {
    const operand = this.temporary();
    value.home = operand & ~IN_THREAD;
    return operand;
  }

  private temporary(): number {
    if (this.temporaries === TEMPORARIES_END)
      throw new RangeError('an instruction needs too many temporaries');
    return IN_THREAD | ((this.temporaries += SLOT_SIZE) - SLOT_SIZE);
  }

  private move(like: Value, destination: number, source: number): void {
    this.emit(like.isVector ? VECTOR_MOVE : MOVE, destination, source);
  }

  private emit(op: Op, ...operands: number[]): void {
    let at = this.top >> 2;
    this.words[at++] = op.index;
    for (const operand of operands) this.words[at++] = operand;
    this.top = at << 2;
  }
}

function forget(value: Value): void {
  value.home = -1;
}
