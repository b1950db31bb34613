/** The system instructions. What is intricate about them is in ../../system. */
import type { Cpu } from '../../cpu.js';
import type { Instruction } from '../../decode/instruction.js';
import { Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import { CONTENDED, FS, segmentSlot } from '../../layout.js';
import { asMemory, type Lift, type Lifts } from '../lifter.js';
import { flagLifts } from './flags.js';
import { nameOf, privileged } from './guards.js';
import { portLifts } from './ports.js';
import { moveFromControl, moveFromDebug, moveToControl, moveToDebug, registerLifts } from './registers.js';
import { segmentLifts, segmentRegisterLifts } from './segments.js';
import { farLifts, transferLifts } from './transfers.js';

function halt(cpu: Cpu): void {
  cpu.counters.halting();
  cpu.halt();
}

const giveWay: ScalarHelper = (cpu) => cpu.platform.timekeeper.giveWay(cpu);
const delay: ScalarHelper = (cpu, cycles) => cpu.delay(Number(cycles));
const invalidate: ScalarHelper = (cpu, address) => cpu.mmu.invalidate(address);
const setFilter: ScalarHelper = (cpu, open) =>
  cpu.counters.change((state) => (state.filterOpen = open !== 0n));

/** It checks neither the segment nor the address. */
const invlpg: Lift = (b, operand) => {
  const memory = asMemory(operand);
  const long = b.mode.bitness === 64;
  const base = long && memory.segment < FS ? 0 : b.get(segmentSlot(memory.segment, 'base'));
  b.callIf(1, invalidate, b.zeroExtend(b.add(base, b.offsetOf(memory)), long ? 8 : 4));
};

const undefinedOnPurpose: Lift = (b) => b.faultIf(1, Vector.UD, `${nameOf(b)} is undefined on purpose`);
/** There are no caches. */
const flushCaches = privileged(() => undefined);

const otherLifts: Lifts = {
  hlt: privileged((b) => b.callIf(1, halt)),
  pause: (b) => b.callIf(b.get(CONTENDED), giveWay),
  delay: (b, cycles) => b.callIf(1, delay, b.zeroExtend(b.lowBytes(cycles), 4)),
  spflt: (b, source) => b.callIf(1, setFilter, b.and(b.lowBytes(source), 1)),
  invlpg: privileged(invlpg),
  invd: flushCaches,
  wbinvd: flushCaches,
  ud0: undefinedOnPurpose,
  ud1: undefinedOnPurpose,
  ud2: undefinedOnPurpose,
};

const LIFTS = new Map(
  Object.entries({
    ...flagLifts,
    ...portLifts,
    ...registerLifts,
    ...segmentLifts,
    ...transferLifts,
    ...otherLifts,
  }),
);

const FAR_FORM = /^(Jmp|Call)_(ptr|m16)/;

/** MOV, PUSH and POP are system instructions only by their operands. */
function liftByRegisterFile({ mnemonic, operands }: Instruction): Lift | undefined {
  for (let position = 0; position < operands.length; position++) {
    const operand = operands[position];
    if (operand.kind !== 'register') continue;
    if (operand.file === 'segment') return segmentRegisterLifts[mnemonic];
    if (operand.file === 'control') return position === 0 ? moveToControl : moveFromControl;
    if (operand.file === 'debug') return position === 0 ? moveToDebug : moveFromDebug;
  }
  return undefined;
}

export function systemLift(instruction: Instruction): Lift | undefined {
  const { mnemonic } = instruction;
  switch (mnemonic) {
    case 'mov':
    case 'push':
    case 'pop':
      return liftByRegisterFile(instruction);
    case 'jmp':
    case 'call':
      return FAR_FORM.test(instruction.form) ? farLifts[mnemonic] : undefined;
    default:
      return LIFTS.get(mnemonic);
  }
}
