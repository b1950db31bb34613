/** Far JMP and CALL: direct, through a call gate, or to another task. */
import { Attribute } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Vector } from '../faults.js';
import { CS, RSP, SS } from '../layout.js';
import type { Segment } from '../registers.js';
import {
  type Descriptor,
  gateOffset,
  gateSelector,
  isConforming,
  isVisible,
  readDescriptor,
  readUpperHalf,
  requirePresent,
  RPL,
  selectorFault,
  SystemType,
  typeOf,
  widthOf,
} from './descriptors.js';
import { codeSegment, enterCode, gateTarget, paragraphSegment, targetIn } from './segments.js';
import { Stack } from './stack.js';
import { availableTask } from './system-segments.js';
import { switchTask } from './tasks.js';
import { innerStack } from './tss.js';

export interface FarTransfer {
  readonly kind: 'jump' | 'call';
  /** The operand size. */
  readonly size: number;
  /** The address of the next instruction. */
  readonly next: bigint;
}

const { CALL_GATE, CALL_GATE_16, TASK_GATE, TSS, TSS_16 } = SystemType;
const LEGACY_TARGETS: readonly number[] = [CALL_GATE, CALL_GATE_16, TASK_GATE, TSS, TSS_16];
const PARAMETER_COUNT = 0x1f;

export function transferFar(cpu: Cpu, transfer: FarTransfer, selector: number, offset: bigint): void {
  if (!cpu.protectedMode) return withinRing(cpu, transfer, paragraphSegment(cpu, CS, selector), offset);
  const descriptor = readDescriptor(cpu, selector);
  const { attributes } = descriptor;
  if (attributes & Attribute.NOT_SYSTEM) {
    if (!isConforming(attributes) && (selector & RPL) > cpu.privilege)
      throw selectorFault(Vector.GP, selector, `has an RPL above the current ring ${cpu.privilege}`);
    return withinRing(cpu, transfer, codeSegment(cpu, descriptor, cpu.privilege), offset);
  }

  const type = typeOf(attributes);
  if (cpu.longMode ? type !== CALL_GATE : !LEGACY_TARGETS.includes(type))
    throw selectorFault(Vector.GP, selector, `names a descriptor of type ${type}, which cannot be entered`);
  if (!isVisible(cpu, descriptor))
    throw selectorFault(Vector.GP, selector, 'names a more privileged gate or task');
  requirePresent(descriptor);
  if (type === CALL_GATE || type === CALL_GATE_16) return throughGate(cpu, transfer, descriptor);
  const task = availableTask(cpu, type === TASK_GATE ? gateSelector(descriptor) : selector);
  switchTask(cpu, task, transfer.kind, { rip: transfer.next, flags: cpu.flags });
}

function withinRing(
  cpu: Cpu,
  { kind, size, next }: FarTransfer,
  code: Segment,
  offset: bigint,
  stack = Stack.current(cpu),
): void {
  const rip = targetIn(cpu, code, offset);
  if (kind === 'call') {
    stack.push(size, [cpu.selector(CS), next]);
    stack.commit();
  }
  enterCode(cpu, code, rip, cpu.privilege);
}

function throughGate(cpu: Cpu, transfer: FarTransfer, gate: Descriptor): void {
  const offset = gateOffset(gate) | readUpperHalf(cpu, gate.selector);
  const size = cpu.longMode ? 8 : widthOf(gate.attributes);
  const code = gateTarget(cpu, gateSelector(gate));
  const privilege = code.selector & RPL;
  const outer = Stack.current(cpu, cpu.longMode);
  if (privilege === cpu.privilege) return withinRing(cpu, { ...transfer, size }, code, offset, outer);
  if (transfer.kind === 'jump')
    throw selectorFault(Vector.GP, code.selector, 'names code of another ring, which JMP cannot enter');

  const stack = innerStack(cpu, privilege);
  const rip = targetIn(cpu, code, offset);
  const parameters = outer.pop(size, cpu.longMode ? 0 : gate.high & PARAMETER_COUNT).reverse();
  stack.push(size, [cpu.selector(SS), cpu.general[RSP], ...parameters, cpu.selector(CS), transfer.next]);
  stack.commit();
  enterCode(cpu, code, rip, privilege);
}
