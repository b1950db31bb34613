import { ALL_FLAGS, Flag, FloatEnvironment } from '../float/environment.js';
import { EXTENDED, unpack, type Unpacked } from '../float/format.js';
import type { X87Host } from './host.js';
import type { Operands } from './operands.js';
import { Status, type X87State } from './state.js';

export type Semantics = (fpu: Execution) => void;
export type SemanticsTable = Readonly<Record<string, Semantics>>;

export const CONDITION_CODES = Status.c0 | Status.c1 | Status.c2 | Status.c3;

const BEFORE_COMPUTING = Flag.invalid | Flag.denormal | Flag.divideByZero;

/** What an empty register reads as: every operation turns it into the default NaN. */
const MISSING: Unpacked = {
  kind: 'unsupported',
  negative: false,
  exponent: 0,
  significand: 0n,
  denormal: false,
};

/**
 * One instruction in flight. It gathers flags and condition codes for `commit`, and once an unmasked
 * exception has aborted it, its changes to the stack do nothing, so that semantics need not ask.
 */
export class Execution extends FloatEnvironment {
  readonly state: X87State;
  /** The exceptions that abort the instruction when unmasked. */
  aborting: number = BEFORE_COMPUTING;
  /** Which condition codes are written, and their values. C1 is also set by `roundedUp`. */
  private writtenConditions: number = Status.c1;
  private conditions = 0;
  private stackFault: 'overflow' | 'underflow' | undefined;

  constructor(
    readonly host: X87Host,
    readonly operands: Operands,
  ) {
    super();
    this.state = host.x87;
    this.nanRule = 'larger';
    this.unmasked = ~this.state.control & ALL_FLAGS;
    this.rounding = this.state.rounding;
  }

  /** Precision control applies only to the four basic operations and the square root. */
  usePrecisionControl(): void {
    this.precision = this.state.precision;
  }

  get aborted(): boolean {
    return (this.flags & this.unmasked & this.aborting) !== 0;
  }

  /** Whether ST(index) holds a value. If not, raises a stack underflow. */
  require(index: number): boolean {
    if (!this.state.isEmpty(index)) return true;
    this.flags |= Flag.invalid;
    this.stackFault = 'underflow';
    return false;
  }

  /** Whether a push would fit. If not, raises a stack overflow in place of any other exception. */
  requireRoom(): boolean {
    if (this.state.isEmpty(-1)) return true;
    this.flags = Flag.invalid;
    this.stackFault ??= 'overflow';
    return false;
  }

  bits(index: number): bigint {
    return this.require(index) ? this.state.st(index) : EXTENDED.defaultNan;
  }

  value(index: number): Unpacked {
    return this.require(index) ? unpack(EXTENDED, this.state.st(index)) : MISSING;
  }

  set(index: number, bits: bigint): void {
    if (this.aborted) return;
    this.state.setSt(index, bits);
    this.state.setEmpty(index, false);
  }

  push(bits: bigint): void {
    this.set(-1, this.requireRoom() ? bits : EXTENDED.defaultNan);
    if (!this.aborted) this.state.top--;
  }

  pop(): void {
    if (this.aborted) return;
    this.state.setEmpty(0, true);
    this.state.top++;
  }

  /** Gives the condition codes in `written` these values. All others keep theirs, C1 included. */
  setConditions(written: number, values: number): void {
    this.writtenConditions = written;
    this.conditions = values;
  }

  commit(): void {
    let raised = this.conditions;
    if (this.aborted) raised |= this.flags & this.aborting;
    else raised |= this.flags | (this.roundedUp ? Status.c1 : 0);
    let status = (this.state.status & ~this.writtenConditions) | raised;
    if (this.stackFault) {
      status = (status & ~Status.c1) | Status.stackFault | (this.stackFault === 'overflow' ? Status.c1 : 0);
    }
    this.state.status = status;
  }
}

export function thenPop(semantics: Semantics): Semantics {
  return (fpu) => {
    semantics(fpu);
    fpu.pop();
  };
}
