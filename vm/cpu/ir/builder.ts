import { fromHalves } from '../../halves.js';
import { PAGE_SIZE } from '../../memory/access.js';
import type { Cpu } from '../cpu.js';
import { BUDGET, FIRST_STABLE, SELF, SINK, SLOT_SIZE } from '../layout.js';
import { Expressions, splitSum } from './expressions.js';
import { Knowledge } from './knowledge.js';
import { BULK, GET, GIVEN, LOADS, type Op, STORES, VECTOR_GIVEN } from './ops.js';
import { NO_ARGS, type Scalar, toValue, Value } from './value.js';

/**
 * Plain TypeScript for what is rare or intricate. It sees the registers as they were before the instruction
 * and may throw a `Fault`. Input and output n are the 16 bytes at 16n, so vectors lie end to end.
 */
export type Helper = (cpu: Cpu, inputs: DataView, outputs: DataView) => void;

export type ScalarHelper = (cpu: Cpu, ...args: bigint[]) => unknown;

/** What happens before the instruction is sure to complete, in order. */
export type Step =
  | { readonly kind: 'read'; readonly value: Value }
  | {
      readonly kind: 'translate';
      readonly result: Value;
      readonly address: Value;
      readonly size: number;
      /** `Access` bits. */
      readonly access: number;
      readonly enabled: Value;
    }
  | {
      readonly kind: 'call';
      readonly condition: Value;
      readonly helper: Helper;
      readonly inputs: readonly Value[];
      readonly outputs: readonly Value[];
      /** What the outputs are when the helper is not called. */
      readonly defaults: readonly Value[];
    }
  | { readonly kind: 'finish'; readonly condition: Value }
  | { readonly kind: 'gate'; readonly condition: Value; readonly admits: (cpu: Cpu) => boolean };

export interface Store {
  readonly op: Op;
  readonly args: readonly Value[];
  readonly offset: number;
}

export interface Jump {
  readonly condition: Value;
  readonly target: Value;
  /** A hint for the compiler, which pairs them. */
  readonly role: 'jump' | 'call' | 'return';
}

const SCALAR_LOADS = [LOADS['i64.load8_u'], LOADS['i64.load16_u'], LOADS['i64.load32_u'], LOADS['i64.load']];
const SCALAR_STORES = [
  STORES['i64.store8'],
  STORES['i64.store16'],
  STORES['i64.store32'],
  STORES['i64.store'],
];
const log2 = (size: number): number => 31 - Math.clz32(size);

/**
 * Describes one instruction. It runs in two phases: its steps, which read and may fault; then its stores,
 * register writes and jump, which cannot. So a fault leaves nothing half done, and compiled code can hand
 * any instruction to the interpreter as long as it is in the first phase. That is how it deals with TLB
 * misses, faults and helpers.
 */
export class Builder extends Expressions {
  readonly steps: Step[] = [];
  readonly stores: Store[] = [];
  readonly writes = new Map<number, Value>();
  /** `helper`: a helper has set RIP. */
  exit: Jump | 'helper' | undefined;
  /** How many instructions this one counts as, beyond one. */
  surcharge: Value | undefined;

  constructor(
    inline: boolean,
    private readonly known = new Knowledge(),
  ) {
    super(inline);
  }

  /** The host address of the thread's block, for `load` and `store`. */
  get thread(): Value {
    return this.get(SELF);
  }

  /** Reads an 8-byte slot of layout.ts. It sees this instruction's own `set`s. */
  get(slot: number): Value {
    let value = this.writes.get(slot) ?? this.known.slots.get(slot);
    if (!value) {
      value = this.read(new Value(GET, NO_ARGS, 64, slot));
      this.known.slots.set(slot, value);
    }
    return value;
  }

  set(slot: number, value: Scalar): void {
    this.writes.set(slot, toValue(value));
    if (slot >= FIRST_STABLE) this.known.invariants.clear();
  }

  /**
   * A value that depends only on stable slots. Compiled code derives and tests it once for a run of
   * instructions, provided that `derive` is the same function each time.
   */
  invariant(derive: (b: Builder) => Value): Value {
    let value = this.known.invariants.get(derive);
    if (!value) this.known.invariants.set(derive, (value = derive(this)));
    return value;
  }

  /** Reads 1, 2, 4, 8 (zero-extended) or 16 bytes at a host address. It does not see this instruction's stores. */
  load(size: number, host: Value, offset = 0): Value {
    if (size < 16) return this.loadWith(SCALAR_LOADS[log2(size)], host, offset);
    const load = (): Value => this.loadWith(LOADS['v128.load'], host, offset);
    return this.inline ? this.known.vectorAt(host, offset, load) : load();
  }

  /**
   * The same 16 bytes, for a rare path of the first phase. If a register holds them they are read anew,
   * so that the usual path need not keep them, or what follows from them, in the host's registers.
   */
  reread(value: Value): Value {
    const offset = this.known.offsetOf(value);
    return offset === undefined ? value : new Value(LOADS['v128.load'], [this.thread], value.bits, offset);
  }

  /** A load that extends or repeats what it reads. */
  loadAs(name: keyof typeof LOADS, host: Value, offset = 0): Value {
    return this.loadWith(LOADS[name], host, offset);
  }

  store(size: number, host: Value, value: Scalar, offset = 0): void {
    const op = size === 16 ? STORES['v128.store'] : SCALAR_STORES[log2(size)];
    const [base, displacement] = splitHost(host);
    this.stores.push({ op, args: [base, toValue(value)], offset: offset + displacement });
  }

  /** Copies or fills host memory. */
  bulk(kind: keyof typeof BULK, host: Value, source: Value, length: Value): void {
    this.stores.push({ op: BULK[kind], args: [host, source, length], offset: 0 });
  }

  /**
   * The host address of `size` bytes (at most 512) at a linear address. For a device, or across frames
   * that lie apart, it is that of a bounce buffer. When `enabled` is zero nothing is touched and nothing faults.
   */
  translate(address: Value, size: number, access: number, enabled: Scalar = 1): Value {
    const test = this.nonZero(enabled);
    if (test.bits === 0) return this.add(this.thread, SINK);
    const shared = test.isConstant ? this.known.locator?.locate(this, address, size, access) : undefined;
    const result = shared ? shared.opened : new Value(GIVEN, NO_ARGS, 32);
    if (result) this.steps.push({ kind: 'translate', result, address, size, access, enabled: test });
    return shared?.host ?? (result as Value);
  }

  /** Calls a helper when `condition` holds, which should be seldom: compiled code is left for it. */
  callIf(condition: Scalar, helper: ScalarHelper, ...args: Scalar[]): void {
    this.repair(condition, [], args.map(toValue), withScalars(helper, args.length));
  }

  /** Always calls a helper, so the instruction is never compiled. The value is the bigint that it returns, if any. */
  call(helper: ScalarHelper, ...args: Scalar[]): Value {
    return this.repair(1, [toValue(0)], args.map(toValue), withScalars(helper, args.length))[0];
  }

  /** Calls a helper that sets RIP itself. */
  transfer(helper: ScalarHelper, ...args: Scalar[]): void {
    this.callIf(1, helper, ...args);
    this.exit = 'helper';
  }

  /** Gives `results`, unless `condition` holds: then the helper may overwrite them, working from `inputs`. */
  repair(
    condition: Scalar,
    results: readonly Value[],
    inputs: readonly Value[],
    helper: Helper,
  ): readonly Value[] {
    const test = this.nonZero(condition);
    if (test.bits === 0) return results;
    const outputs = this.inline
      ? results
      : results.map((result) => new Value(result.isVector ? VECTOR_GIVEN : GIVEN, NO_ARGS));
    this.steps.push({ kind: 'call', condition: test, helper, inputs, outputs, defaults: results });
    return outputs;
  }

  /** Ends the instruction with no effect when `condition` holds. Compiled code is left for it. */
  finishIf(condition: Scalar): void {
    const test = this.nonZero(condition);
    if (test.bits) this.steps.push({ kind: 'finish', condition: test });
  }

  /** Holds the instruction back until no thread is earlier. It must precede any look at the clock or a port. */
  synchronize(): void {
    this.gate(1, isEarliest);
  }

  /** When `condition` holds and `admits` says no, the slice ends before this instruction, which is tried again. */
  gate(condition: Scalar, admits: (cpu: Cpu) => boolean): void {
    this.steps.push({ kind: 'gate', condition: this.nonZero(condition), admits });
  }

  /** How many instructions the thread may still retire, this one included. */
  budget(): Value {
    return this.get(BUDGET);
  }

  private loadWith(op: Op, host: Value, offset: number): Value {
    const [base, displacement] = splitHost(host);
    return this.read(new Value(op, [base], op.bits, offset + displacement));
  }

  private read(value: Value): Value {
    this.steps.push({ kind: 'read', value });
    return value;
  }
}

/** A small constant that is added to a translated address can be the access's own offset. */
function splitHost(host: Value): [base: Value, offset: number] {
  const [base, offset] = splitSum(host);
  return base?.op === GIVEN && offset < PAGE_SIZE ? [base, Number(offset)] : [host, 0];
}

const isEarliest = (cpu: Cpu): boolean => cpu.synchronize();

const scalarInput = (inputs: DataView, index: number): bigint =>
  fromHalves(inputs.getInt32(index * SLOT_SIZE + 4, true), inputs.getInt32(index * SLOT_SIZE, true));

function withScalars(helper: ScalarHelper, count: number): Helper {
  return (cpu, inputs, outputs) => {
    const result =
      count === 0
        ? helper(cpu)
        : count === 1
          ? helper(cpu, scalarInput(inputs, 0))
          : helper(cpu, ...Array.from({ length: count }, (_, i) => scalarInput(inputs, i)));
    if (typeof result === 'bigint') outputs.setBigUint64(0, result, true);
  };
}
