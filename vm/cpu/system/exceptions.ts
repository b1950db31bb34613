/** Delivers exceptions and interrupts, and whatever goes wrong on the way: up to double and triple faults. */
import { hex } from '../../hex.js';
import { Flag } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { enterHandler } from './interrupts.js';

const setOf = (...vectors: number[]): number => vectors.reduce((set, vector) => set | (1 << vector), 0);
const isIn = (set: number, { vector }: Fault): boolean => (set & (1 << vector)) !== 0;

const ABOUT_SELECTORS = setOf(Vector.TS, Vector.NP, Vector.SS, Vector.GP);
const CONTRIBUTORY = ABOUT_SELECTORS | setOf(Vector.DE);
const WITH_ERROR_CODE = ABOUT_SELECTORS | setOf(Vector.DF, Vector.PF, Vector.AC);
/** In an error code: the program did not ask for the event whose delivery failed. */
const EXTERNAL = 1;

const isDouble = (first: Fault, second: Fault): boolean =>
  first.vector === Vector.PF
    ? isIn(CONTRIBUTORY, second) || second.vector === Vector.PF
    : isIn(CONTRIBUTORY, first) && isIn(CONTRIBUTORY, second);

/** Gives the fault that prevented it, if any. */
function attempt(
  cpu: Cpu,
  vector: number,
  rip: bigint,
  flags: number,
  errorCode?: number,
): Fault | undefined {
  try {
    enterHandler(cpu, vector, { rip, flags, errorCode });
    return undefined;
  } catch (thrown) {
    if (!(thrown instanceof Fault)) throw thrown;
    return isIn(ABOUT_SELECTORS, thrown)
      ? new Fault(thrown.vector, thrown.cause, thrown.errorCode | EXTERNAL)
      : thrown;
  }
}

function logEvent(cpu: Cpu, vector: number, fault?: Fault): void {
  const { log } = cpu.platform;
  if (!log.isLevelEnabled('debug')) return;
  const fields = { thread: cpu.index, cycle: cpu.now, vector, rip: hex(cpu.rip) };
  if (fault) log.debug({ ...fields, errorCode: fault.errorCode, cause: fault.cause }, 'exception');
  else log.debug(fields, 'interrupt');
}

/** A fault pushes RF, so that the instruction's breakpoint does not fire again when it is retried. */
export function deliverException(cpu: Cpu, first: Fault, kind: 'fault' | 'trap' = 'fault'): void {
  const chain = [first];
  const firstCr2 = first.address ?? cpu.cr2;
  cpu.cr2 = firstCr2;
  for (let current = first; ; chain.push(current)) {
    logEvent(cpu, current.vector, current);
    if (current.vector === Vector.DB) cpu.debug.enterHandler();
    const flags = cpu.flags | (kind === 'fault' || current !== first ? Flag.RF : 0);
    const errorCode = isIn(WITH_ERROR_CODE, current) ? current.errorCode : undefined;
    const next = attempt(cpu, current.vector, cpu.rip, flags, errorCode);
    if (!next) return;
    if (current.vector === Vector.DF) {
      cpu.cr2 = firstCr2;
      return cpu.platform.tripleFault(cpu, [...chain, next]);
    }
    cpu.cr2 = next.address ?? cpu.cr2;
    if (isDouble(current, next)) {
      logEvent(cpu, next.vector, next);
      chain.push(next);
      current = new Fault(Vector.DF, 'a second fault came while the first was being delivered');
    } else current = next;
  }
}

/** An NMI, or an interrupt from the APIC. */
export function deliverInterrupt(cpu: Cpu, vector: number): void {
  logEvent(cpu, vector);
  const fault = attempt(cpu, vector, cpu.rip, cpu.flags);
  if (!fault) return;
  const cause = `${fault.cause}, while interrupt ${hex(vector)} was being delivered`;
  deliverException(cpu, new Fault(fault.vector, cause, fault.errorCode, fault.address));
}

/** INT1, which is delivered as the processor's own traps are. */
export function trapToDebugger(cpu: Cpu, next: bigint): void {
  const fault = attempt(cpu, Vector.DB, next, cpu.flags);
  if (fault) throw fault;
  cpu.debug.absorbTraps();
}
