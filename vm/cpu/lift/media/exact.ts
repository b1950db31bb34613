/** Joins the host's attempt at an SSE operation to its exact definition, which also keeps MXCSR's flags. */
import { Cr4 } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import type { Operand } from '../../decode/instruction.js';
import { Fault, Vector } from '../../faults.js';
import { Flag, FloatEnvironment } from '../../float/environment.js';
import type { Builder, Helper } from '../../ir/builder.js';
import type { Value } from '../../ir/value.js';
import { MXCSR, SLOT_SIZE } from '../../layout.js';
import type { Attempt } from '../float-checks.js';
import type { Lifter } from '../lifter.js';
import { enterMmxAtOnce } from './mmx.js';
import { isMmx, pick, read } from './operands.js';

/** What an operation does to one lane of each input. */
export type LaneFunction = (environment: FloatEnvironment, x: bigint, y: bigint) => bigint;

export interface Definition {
  readonly lanes: number;
  readonly inputSize: number;
  readonly outputSize: number;
  readonly exact: LaneFunction;
  /** It ignores MXCSR's rounding mode. */
  readonly truncates?: boolean;
}

const ROUNDING_CONTROL = 3 << 13;
const EXCEPTION_MASK_SHIFT = 7;
const INEXACT_SET_AND_MASKED = Flag.inexact | (Flag.inexact << EXCEPTION_MASK_SHIFT);
/** If one of these traps in any lane, no lane is computed. */
const BEFORE_COMPUTING = Flag.invalid | Flag.denormal | Flag.divideByZero;

const differsUnder =
  (mask: number) =>
  (b: Builder): Value =>
    b.notEqual(b.and(b.get(MXCSR), mask), INEXACT_SET_AND_MASKED);
const inexactMatters = differsUnder(INEXACT_SET_AND_MASKED);
const inexactOrModeMatters = differsUnder(INEXACT_SET_AND_MASKED | ROUNDING_CONTROL);

function raiseFlags(cpu: Cpu, { flags, unmasked }: FloatEnvironment, usesMmx: boolean): void {
  const raised = flags & unmasked & BEFORE_COMPUTING ? flags & BEFORE_COMPUTING : flags;
  cpu.mxcsr |= raised;
  if (!(raised & unmasked)) return;
  if (usesMmx) enterMmxAtOnce(cpu);
  const names = Object.entries(Flag).flatMap(([name, flag]) => (raised & unmasked & flag ? [name] : []));
  const cause = `MXCSR unmasks this floating-point exception (${names.join(', ')})`;
  if (cpu.cr4 & Cr4.OSXMMEXCPT) throw new Fault(Vector.XM, cause);
  throw new Fault(Vector.UD, `${cause}, and CR4.OSXMMEXCPT is clear`);
}

function computeExactly({ lanes, inputSize, outputSize, exact }: Definition, usesMmx: boolean): Helper {
  return (cpu, inputs, outputs) => {
    cpu.platform.counters.exactFloat++;
    const environment = FloatEnvironment.fromMxcsr(cpu.mxcsr, true);
    const input = (offset: number): bigint =>
      inputSize === 8 ? inputs.getBigUint64(offset, true) : BigInt(inputs.getUint32(offset, true));
    outputs.setBigUint64(0, 0n);
    outputs.setBigUint64(8, 0n);
    for (let lane = 0; lane < lanes; lane++) {
      const result = exact(environment, input(lane * inputSize), input(SLOT_SIZE + lane * inputSize));
      if (outputSize === 8) outputs.setBigUint64(lane * outputSize, result, true);
      else outputs.setUint32(lane * outputSize, Number(result), true);
    }
    raiseFlags(cpu, environment, usesMmx);
  };
}

const fails = (b: Lifter, check: Value): Value => (check.isVector ? b.op('v128.any_true', check) : check);

/** The attempt's result where that is right, and otherwise the exact one. */
export function settle(b: Lifter, definition: Definition, inputs: Value[], attempt: Attempt): Value {
  let doubtful = attempt.unusual ? fails(b, attempt.unusual) : b.constant(0);
  if (attempt.inexact) {
    const { truncates } = definition;
    const otherMode = truncates ? 0 : b.nonZero(b.and(b.get(MXCSR), ROUNDING_CONTROL));
    const matters = b.invariant(truncates ? inexactMatters : inexactOrModeMatters);
    doubtful = b.choose(
      b.or(matters, doubtful),
      b.or(doubtful, b.or(otherMode, fails(b, attempt.inexact))),
      0,
    );
  }
  const helper = computeExactly(definition, b.instruction.operands.some(isMmx));
  return b.repair(doubtful, [attempt.result], inputs, helper)[0];
}

/** An operand's first `bytes`, repeated, so that lanes that take no part cannot fail a check. */
export function readRepeated(b: Lifter, operand: Operand, bytes: number): Value {
  const value = read(b, operand);
  return bytes === 4 || bytes === 8 ? pick(b, value, value, bytes, () => 0) : value;
}
