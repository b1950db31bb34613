import { PC_LOCAL_APIC_VERSION } from '../addresses.js';
import {
  type ApicLayout,
  isSoftwareEnabled,
  type LocalApicState,
  LVT_ENTRIES,
  LVT_WRITABLE,
  type LvtEntry,
  processorPriority,
} from './local-apic-state.js';
import { MASKED } from './message.js';
import { currentCount, setDivider, startTimer } from './timer.js';

export const Register = {
  id: 0x020,
  version: 0x030,
  taskPriority: 0x080,
  arbitrationPriority: 0x090,
  processorPriority: 0x0a0,
  endOfInterrupt: 0x0b0,
  remoteRead: 0x0c0,
  logicalDestination: 0x0d0,
  destinationFormat: 0x0e0,
  spuriousVector: 0x0f0,
  inService: 0x100,
  triggerMode: 0x180,
  requested: 0x200,
  errorStatus: 0x280,
  commandLow: 0x300,
  commandHigh: 0x310,
  localVectors: 0x320,
  initialCount: 0x380,
  currentCount: 0x390,
  divideConfiguration: 0x3e0,
} as const;

const VERSION = ((LVT_ENTRIES.length - 1) << 16) | PC_LOCAL_APIC_VERSION;
const SPURIOUS_WRITABLE = 0x3ff;

const lvtEntryAt = (register: number): LvtEntry | undefined =>
  register >= Register.localVectors ? LVT_ENTRIES[(register - Register.localVectors) >> 4] : undefined;

/** Undefined where there is no register. */
export function readRegister(
  state: LocalApicState,
  layout: ApicLayout,
  register: number,
  now: number,
): number | undefined {
  const { idBits, destinationBits } = layout;
  if (register >= Register.inService && register < Register.errorStatus) {
    const set =
      register < Register.triggerMode
        ? state.inService
        : register < Register.requested
          ? state.levelTriggered
          : state.requested;
    return set[(register >> 4) & 7];
  }
  switch (register) {
    case Register.id:
      return state.id << (32 - idBits);
    case Register.version:
      return VERSION;
    case Register.taskPriority:
      return state.taskPriority;
    case Register.processorPriority:
      return processorPriority(state);
    case Register.arbitrationPriority:
    case Register.endOfInterrupt:
    case Register.remoteRead:
      return 0;
    case Register.logicalDestination:
      return state.logicalId << (32 - destinationBits);
    case Register.destinationFormat:
      return (state.destinationModel << 28) | 0x0fff_ffff;
    case Register.spuriousVector:
      return state.spuriousVector;
    case Register.errorStatus:
      return state.errorStatus;
    case Register.commandLow:
      return state.command;
    case Register.commandHigh:
      return state.destination << (32 - destinationBits);
    case Register.initialCount:
      return state.timer.initialCount;
    case Register.currentCount:
      return currentCount(state.timer, now);
    case Register.divideConfiguration:
      return state.timer.divideConfiguration;
  }
  const entry = lvtEntryAt(register);
  return entry && state.lvt[entry];
}

/** For all but the EOI and the ICR's low word, which send messages. False where there is no register. */
export function writeRegister(
  state: LocalApicState,
  layout: ApicLayout,
  register: number,
  value: number,
  now: number,
): boolean {
  const { idBits, destinationBits } = layout;
  switch (register) {
    case Register.initialCount:
      startTimer(state.timer, value, now);
      return true;
    case Register.divideConfiguration:
      setDivider(state.timer, value, now);
      return true;
    case Register.commandHigh:
      state.destination = value >>> (32 - destinationBits);
      return true;
    case Register.id:
      state.id = value >>> (32 - idBits);
      return true;
    case Register.taskPriority:
      state.taskPriority = value & 0xff;
      return true;
    case Register.logicalDestination:
      state.logicalId = value >>> (32 - destinationBits);
      return true;
    case Register.destinationFormat:
      state.destinationModel = value >>> 28;
      return true;
    case Register.spuriousVector:
      state.spuriousVector = value & SPURIOUS_WRITABLE;
      if (!isSoftwareEnabled(state)) for (const entry of LVT_ENTRIES) state.lvt[entry] |= MASKED;
      return true;
    case Register.errorStatus:
      state.errorStatus = state.newErrors;
      state.newErrors = 0;
      return true;
  }
  const entry = lvtEntryAt(register);
  if (entry) state.lvt[entry] = (value & LVT_WRITABLE[entry]) | (isSoftwareEnabled(state) ? 0 : MASKED);
  return readRegister(state, layout, register, now) !== undefined;
}
