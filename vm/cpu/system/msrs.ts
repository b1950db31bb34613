/** The model-specific registers of both machines. */
import type { MachineKind } from '../../config.js';
import { hex } from '../../hex.js';
import { PHYSICAL_ADDRESS_BITS } from '../../memory/page-walk.js';
import { isCanonical } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { FS, GS, segmentSlot } from '../layout.js';
import { writeEfer } from './control-registers.js';
import { ALL_COUNTERS, COUNTER_COUNT } from './counters.js';

export const Msr = {
  TSC: 0x10,
  PLATFORM_ID: 0x17,
  APIC_BASE: 0x1b,
  COUNTERS: 0x20,
  EVENT_SELECTS: 0x28,
  COUNTER_FILTER: 0x2c,
  OVERFLOW_STATUS: 0x2d,
  OVERFLOW_CLEAR: 0x2e,
  COUNTER_ENABLE: 0x2f,
  TSC_ADJUST: 0x3b,
  MICROCODE_REVISION: 0x8b,
  MTRR_CAPABILITIES: 0xfe,
  SYSENTER_CS: 0x174,
  SYSENTER_ESP: 0x175,
  SYSENTER_EIP: 0x176,
  MCG_CAP: 0x179,
  MCG_STATUS: 0x17a,
  MCG_CTL: 0x17b,
  MISC_ENABLE: 0x1a0,
  DEBUG_CONTROL: 0x1d9,
  VARIABLE_MTRRS: 0x200,
  PAT: 0x277,
  MTRR_DEFAULT_TYPE: 0x2ff,
  MACHINE_CHECK_BANKS: 0x400,
  EFER: 0xc000_0080,
  STAR: 0xc000_0081,
  LSTAR: 0xc000_0082,
  CSTAR: 0xc000_0083,
  SFMASK: 0xc000_0084,
  FS_BASE: 0xc000_0100,
  GS_BASE: 0xc000_0101,
  KERNEL_GS_BASE: 0xc000_0102,
} as const;

/** Without `read` and `write` a register is plain storage in `cpu.msrs`. */
interface Register {
  readonly initial?: bigint;
  /** The threads of a core share it, and the first of them holds it. */
  readonly perCore?: boolean;
  readonly accepts?: (value: bigint) => boolean;
  readonly read?: (cpu: Cpu) => bigint;
  readonly write?: (cpu: Cpu, value: bigint) => void;
}

type Entry = readonly [number, Register];

const only = (bits: bigint) => (value: bigint) => (value & ~bits) === 0n;
const bytesOf = (value: bigint): number[] =>
  Array.from({ length: 8 }, (_, n) => Number((value >> BigInt(8 * n)) & 0xffn));
const range = (first: number, count: number, step = 1): number[] =>
  Array.from({ length: count }, (_, n) => first + step * n);
const all = (numbers: readonly number[], register: Register): Entry[] =>
  numbers.map((msr) => [msr, register]);

const STORAGE: Register = {};
const ADDRESS: Register = { accepts: isCanonical };
const ignoringWrites = (value: bigint): Register => ({ read: () => value, write: () => undefined });
const readOnly = (value: bigint): Register => ({ read: () => value, accepts: () => false });
const ZERO: Register = { read: () => 0n, accepts: only(0n) };
const ALL_OR_NOTHING: Register = { accepts: (value) => value === 0n || value === 2n ** 64n - 1n };

const segmentBase = (segment: number): Register => ({
  ...ADDRESS,
  read: (cpu) => cpu.segment(segment).base,
  write: (cpu, value) => cpu.setWideSlot(segmentSlot(segment, 'base'), value),
});

export const readTsc = (cpu: Cpu): bigint => BigInt.asUintN(64, BigInt(cpu.now) + cpu.tscOffset);

const FIXED_MTRRS = [0x250, 0x258, 0x259, ...range(0x268, 8)];
const VARIABLE_MTRR_COUNT = 8;
const HAS_FIXED_MTRRS_AND_WRITE_COMBINING = 0x500;
const MTRR_TYPES = [0, 1, 4, 5, 6];
const PAT_TYPES = [...MTRR_TYPES, 7];
const FRAME_BITS = (1n << BigInt(PHYSICAL_ADDRESS_BITS)) - 0x1000n;
const typeAnd = (bits: bigint) => (value: bigint) =>
  only(bits | 0xffn)(value) && MTRR_TYPES.includes(Number(value & 0xffn));

/** They change nothing: there are no caches. The default type is as firmware leaves it, enabled and write-back. */
const memoryTypes = (): Entry[] => [
  [Msr.MTRR_CAPABILITIES, readOnly(BigInt(HAS_FIXED_MTRRS_AND_WRITE_COMBINING | VARIABLE_MTRR_COUNT))],
  [Msr.MTRR_DEFAULT_TYPE, { initial: 0x806n, accepts: typeAnd(0xc00n) }],
  ...all(range(Msr.VARIABLE_MTRRS, VARIABLE_MTRR_COUNT, 2), { accepts: typeAnd(FRAME_BITS) }),
  ...all(range(Msr.VARIABLE_MTRRS + 1, VARIABLE_MTRR_COUNT, 2), { accepts: only(FRAME_BITS | 0x800n) }),
  ...all(FIXED_MTRRS, { accepts: (value) => bytesOf(value).every((type) => MTRR_TYPES.includes(type)) }),
  [
    Msr.PAT,
    {
      initial: 0x0007_0406_0007_0406n,
      accepts: (value) => bytesOf(value).every((type) => PAT_TYPES.includes(type)),
    },
  ],
];

const BANK_COUNT = 3;
const HAS_MCG_CTL = 0x100;

/** A bank is control, status, address and one more. No error is ever logged. */
const machineCheck = (control: Register, status: Register): Entry[] => [
  ...all([0, 1], ignoringWrites(0n)),
  [Msr.MCG_CAP, readOnly(BigInt(HAS_MCG_CTL | BANK_COUNT))],
  [Msr.MCG_STATUS, STORAGE],
  [Msr.MCG_CTL, STORAGE],
  ...all(range(Msr.MACHINE_CHECK_BANKS, 4 * BANK_COUNT), { perCore: true }),
  ...all(range(Msr.MACHINE_CHECK_BANKS, BANK_COUNT, 4), { ...control, perCore: true }),
  ...all(range(Msr.MACHINE_CHECK_BANKS + 1, BANK_COUNT, 4), status),
];

const common = (): Entry[] => [
  [
    Msr.TSC,
    { read: readTsc, write: (cpu, value) => (cpu.tscOffset = BigInt.asUintN(64, value - BigInt(cpu.now))) },
  ],
  [Msr.APIC_BASE, { read: (cpu) => cpu.apic.baseRegister, write: writeApicBase }],
  [Msr.EFER, { read: (cpu) => BigInt(cpu.efer), write: writeEfer }],
  [Msr.STAR, STORAGE],
  ...all([Msr.LSTAR, Msr.CSTAR], ADDRESS),
  [Msr.SFMASK, { accepts: only(0xffff_ffffn) }],
  [Msr.FS_BASE, segmentBase(FS)],
  [Msr.GS_BASE, segmentBase(GS)],
  [
    Msr.KERNEL_GS_BASE,
    { ...ADDRESS, read: (cpu) => cpu.kernelGsBase, write: (cpu, value) => (cpu.kernelGsBase = value) },
  ],
  ...memoryTypes(),
];

function writeApicBase(cpu: Cpu, value: bigint): void {
  if (!cpu.apic.setBaseRegister(value)) throw refusal(Msr.APIC_BASE, value);
  cpu.deviceAccessed();
}

const counterBits = (value: bigint): number => Number(value & BigInt(ALL_COUNTERS));
const FILTER_OPEN = 1n << 63n;

const counterField = (field: 'counts' | 'selects', first: number, bits: number): Entry[] =>
  range(0, COUNTER_COUNT).map((n) => [
    first + n,
    {
      read: ({ counters }) => BigInt(counters.current[field][n]),
      write: ({ counters }, value) =>
        counters.change((state) => (state[field][n] = Number(BigInt.asUintN(bits, value)))),
    },
  ]);

const performanceCounters = (): Entry[] => [
  ...counterField('counts', Msr.COUNTERS, 40),
  ...counterField('selects', Msr.EVENT_SELECTS, 32),
  [
    Msr.COUNTER_FILTER,
    {
      read: ({ counters: { current } }) => BigInt(current.filtered) | (current.filterOpen ? FILTER_OPEN : 0n),
      write: ({ counters }, value) =>
        counters.change((state) => {
          state.filtered = counterBits(value);
          state.filterOpen = value >= FILTER_OPEN;
        }),
    },
  ],
  [
    Msr.OVERFLOW_STATUS,
    { read: ({ counters }) => BigInt(counters.current.overflowed), write: () => undefined },
  ],
  [
    Msr.OVERFLOW_CLEAR,
    {
      read: () => 0n,
      write: ({ counters }, value) => counters.change((state) => (state.overflowed &= ~counterBits(value))),
    },
  ],
  [
    Msr.COUNTER_ENABLE,
    {
      read: ({ counters }) => BigInt(counters.current.enabled),
      write: ({ counters }, value) => counters.change((state) => (state.enabled = counterBits(value))),
    },
  ],
];

const TEST_REGISTERS = [2, ...range(4, 6), ...range(0xb, 4)];
const CORE_DEBUG_REGISTERS = [0x17e, 0x17f];
const CORE_SLEEP_CONTROL = 0x342;
const FAST_STRINGS_WITHOUT_TRACING = 0x1801n;

const kncRegisters = (): Entry[] => [
  ...common(),
  ...machineCheck(STORAGE, ignoringWrites(0n)),
  ...performanceCounters(),
  ...all([...TEST_REGISTERS, ...CORE_DEBUG_REGISTERS, CORE_SLEEP_CONTROL], STORAGE),
];

const pcRegisters = (): Entry[] => [
  ...common(),
  ...machineCheck(ALL_OR_NOTHING, ZERO),
  [Msr.TSC_ADJUST, { read: (cpu) => cpu.tscOffset, write: (cpu, value) => (cpu.tscOffset = value) }],
  [Msr.PLATFORM_ID, readOnly(0n)],
  [Msr.MICROCODE_REVISION, ignoringWrites(1n << 32n)],
  [Msr.SYSENTER_CS, STORAGE],
  ...all([Msr.SYSENTER_ESP, Msr.SYSENTER_EIP], ADDRESS),
  [Msr.MISC_ENABLE, { initial: FAST_STRINGS_WITHOUT_TRACING }],
  [Msr.DEBUG_CONTROL, ignoringWrites(0n)],
];

const REGISTERS: Record<MachineKind, ReadonlyMap<number, Register>> = {
  knc: new Map(kncRegisters()),
  pc: new Map(pcRegisters()),
};

const refusal = (msr: number, value: bigint): Fault =>
  new Fault(Vector.GP, `MSR ${hex(msr)} cannot be set to ${hex(value)}`);

function find(cpu: Cpu, msr: number): Register {
  const register = REGISTERS[cpu.machine].get(msr);
  if (!register) throw new Fault(Vector.GP, `the ${cpu.machine} machine has no MSR ${hex(msr)}`);
  return register;
}

function holderOf(cpu: Cpu, { perCore }: Register): Cpu {
  const { threads, config } = cpu.platform;
  return perCore ? threads[cpu.index - (cpu.index % config.threads)] : cpu;
}

/** A quick way to a thread's own storage register that starts at zero. */
export const storedMsr = (cpu: Cpu, msr: number): bigint => cpu.msrs.get(msr) ?? 0n;

export function readMsr(cpu: Cpu, msr: number): bigint {
  const register = find(cpu, msr);
  return register.read?.(cpu) ?? holderOf(cpu, register).msrs.get(msr) ?? register.initial ?? 0n;
}

export function writeMsr(cpu: Cpu, msr: number, value: bigint): void {
  const register = find(cpu, msr);
  if (register.accepts?.(value) === false) throw refusal(msr, value);
  if (register.write) return register.write(cpu, value);
  const { msrs } = holderOf(cpu, register);
  if (value === (register.initial ?? 0n)) msrs.delete(msr);
  else msrs.set(msr, value);
}

/** Whether WRMSR could have put this into `cpu.msrs`. */
export function isStorable(machine: MachineKind, msr: number, value: bigint): boolean {
  const register = REGISTERS[machine].get(msr);
  return register !== undefined && !register.read && register.accepts?.(value) !== false;
}

/** RDPMC. */
export function readCounter(cpu: Cpu, index: number): bigint {
  if (cpu.machine === 'knc' && index < COUNTER_COUNT) return readMsr(cpu, Msr.COUNTERS + index);
  throw new Fault(Vector.GP, `the ${cpu.machine} machine has no performance counter ${hex(index)}`);
}
