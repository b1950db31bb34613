/** A thread's scalar registers by name. A write is refused if no instruction could leave that value. */
import { Flag } from './cpu/architecture.js';
import { byName, GENERAL_NAMES, SEGMENT_NAMES } from './cpu/cpu-state-schema.js';
import type { Cpu } from './cpu/cpu.js';
import { FS, GS } from './cpu/layout.js';
import { isValidMxcsr } from './cpu/save-area.js';
import { writeCr0, writeCr3, writeCr4, writeEfer } from './cpu/system/control-registers.js';
import { DEFINED_FLAGS } from './cpu/system/flags.js';
import { InputError } from './errors.js';
import { hex } from './hex.js';
import { MASK_NAMES, type RegisterName, STACK_NAMES } from './register-names.js';

export interface RegisterAccess {
  readonly bits: number;
  read(cpu: Cpu): bigint | number;
  /** May throw an `InputError`, or the `Fault` that the guest would have got. */
  write?(cpu: Cpu, value: bigint): void;
}

const register = (bits: number, read: RegisterAccess['read'], write?: RegisterAccess['write']) => ({
  bits,
  read,
  write,
});

const segmentBase = (index: number): RegisterAccess =>
  register(
    64,
    (cpu) => cpu.segment(index).base,
    (cpu, base) => {
      cpu.setSegment(index, { ...cpu.segment(index), base });
      cpu.modeChanged();
    },
  );

function writeRip(cpu: Cpu, value: bigint): void {
  if (!cpu.in64BitMode && value >> 32n) throw new InputError('rip has only 32 bits outside 64-bit mode');
  cpu.rip = value;
}

function writeFlags(cpu: Cpu, value: bigint): void {
  const flags = Number(value);
  if (flags & ~(DEFINED_FLAGS | Flag.ALWAYS_ONE) || (flags ^ cpu.controlFlags) & Flag.VM)
    throw new InputError(`rflags cannot be ${hex(value)}: that sets a reserved bit or changes VM`);
  cpu.flags = flags;
  cpu.modeChanged();
  cpu.interruptsChanged();
}

function writeMxcsr(cpu: Cpu, value: bigint): void {
  if (!isValidMxcsr(cpu.machine, Number(value)))
    throw new InputError(`mxcsr cannot be ${hex(value)}: LDMXCSR would fault on ${cpu.machine}`);
  cpu.mxcsr = Number(value);
}

export const REGISTERS: Record<RegisterName, RegisterAccess> = {
  ...byName(GENERAL_NAMES, (n) =>
    register(
      64,
      (cpu) => cpu.general[n],
      (cpu, value) => (cpu.general[n] = value),
    ),
  ),
  ...byName(MASK_NAMES, (n) =>
    register(
      16,
      (cpu) => cpu.mask(n),
      (cpu, value) => cpu.setMask(n, Number(value)),
    ),
  ),
  ...byName(STACK_NAMES, (n) =>
    register(
      80,
      (cpu) => cpu.x87.st(n),
      (cpu, value) => {
        cpu.x87.setSt(n, value);
        cpu.x87.setEmpty(n, false);
      },
    ),
  ),
  ...byName(SEGMENT_NAMES, (n) => register(16, (cpu) => cpu.selector(n))),
  'fs.base': segmentBase(FS),
  'gs.base': segmentBase(GS),
  rip: register(64, (cpu) => cpu.rip, writeRip),
  rflags: register(32, (cpu) => cpu.flags, writeFlags),
  cr0: register(64, (cpu) => cpu.cr0, writeCr0),
  cr2: register(
    64,
    (cpu) => cpu.cr2,
    (cpu, value) => (cpu.cr2 = value),
  ),
  cr3: register(64, (cpu) => cpu.cr3, writeCr3),
  cr4: register(64, (cpu) => cpu.cr4, writeCr4),
  efer: register(64, (cpu) => cpu.efer, writeEfer),
  mxcsr: register(32, (cpu) => cpu.mxcsr, writeMxcsr),
  fcw: register(
    16,
    (cpu) => cpu.x87.control,
    (cpu, value) => (cpu.x87.control = Number(value)),
  ),
  fsw: register(
    16,
    (cpu) => cpu.x87.status,
    (cpu, value) => (cpu.x87.status = Number(value)),
  ),
};
