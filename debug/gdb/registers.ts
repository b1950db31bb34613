/** The registers that gdb sees, in its order. They are those of x86-64 with AVX-512, whatever mode a thread is in. */
import { Flag, isCanonical } from '../../vm/cpu/architecture.js';
import { GENERAL_NAMES, SEGMENT_NAMES } from '../../vm/cpu/cpu-state-schema.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import {
  CS,
  DS,
  ES,
  FS,
  GS,
  RAX,
  RBP,
  RBX,
  RCX,
  RDI,
  RDX,
  RSI,
  RSP,
  SS,
  VECTOR_SIZE,
} from '../../vm/cpu/layout.js';
import { isValidMxcsr } from '../../vm/cpu/save-area.js';
import {
  readCr8,
  writeCr0,
  writeCr3,
  writeCr4,
  writeCr8,
  writeEfer,
} from '../../vm/cpu/system/control-registers.js';
import { DEFINED_FLAGS } from '../../vm/cpu/system/flags.js';
import { loadSegment } from '../../vm/cpu/system/segments.js';
import { fromLittleEndian, toLittleEndian } from './encoding.js';

export interface Register {
  readonly name: string;
  readonly size: number;
  /** One of gdb's types, or of the target description's. */
  readonly type: string;
  readonly group?: string;
  read(cpu: Cpu): bigint | number;
  /** Absent if it cannot be written. Throws a `Fault` where the processor would. */
  write?(cpu: Cpu, value: bigint): void;
  accepts?(cpu: Cpu, value: bigint): boolean;
}

const range = (from: number, to: number): number[] => Array.from({ length: to - from }, (_, i) => from + i);
const canonicalOnly = (_: Cpu, value: bigint): boolean => isCanonical(value);

const general = (index: number): Register => ({
  name: GENERAL_NAMES[index],
  size: 8,
  type: index === RSP || index === RBP ? 'data_ptr' : 'int64',
  read: (cpu) => cpu.general[index],
  write: (cpu, value) => void (cpu.general[index] = value),
});

/** gdb knows nothing of segments, so it gets the linear address, at which it finds the code. */
const instructionPointer: Register = {
  name: 'rip',
  size: 8,
  type: 'code_ptr',
  read: (cpu) => cpu.linearRip,
  write: (cpu, value) =>
    void (cpu.rip = cpu.in64BitMode ? value : BigInt.asUintN(32, value - cpu.segment(CS).base)),
};

const flags: Register = {
  name: 'eflags',
  size: 4,
  type: 'eflags',
  read: (cpu) => cpu.flags,
  accepts: (cpu, value) => !((Number(value) ^ cpu.flags) & Flag.VM),
  write(cpu, value) {
    cpu.flags = Number(value) & DEFINED_FLAGS;
    cpu.modeChanged();
    cpu.interruptsChanged();
  },
};

const selector = (index: number): Register => ({
  name: SEGMENT_NAMES[index],
  size: 4,
  type: 'int32',
  read: (cpu) => cpu.selector(index),
  accepts: (_, value) => value <= 0xffffn,
  write: index === CS ? undefined : (cpu, value) => loadSegment(cpu, index, Number(value)),
});

const segmentBase = (index: number): Register => ({
  name: `${SEGMENT_NAMES[index]}_base`,
  size: 8,
  type: 'int64',
  read: (cpu) => cpu.segment(index).base,
  accepts: canonicalOnly,
  write: (cpu, base) => cpu.setSegment(index, { ...cpu.segment(index), base }),
});

const stackRegister = (index: number): Register => ({
  name: `st${index}`,
  size: 10,
  type: 'i387_ext',
  read: ({ x87 }) => x87.st(index),
  write: ({ x87 }, value) => x87.setSt(index, value),
});

const X87_WORD = { size: 4, type: 'int32', group: 'float' };

const x87Word = (name: string, field: 'control' | 'status' | 'tagWord' | 'lastOpcode'): Register => ({
  ...X87_WORD,
  name,
  read: ({ x87 }) => x87[field],
  write: ({ x87 }, value) => void (x87[field] = Number(value) & 0xffff),
});

/** gdb shows the upper half of a 64-bit pointer as its segment. */
const x87Pointer = (prefix: string, field: 'lastInstructionPointer' | 'lastDataPointer'): Register[] =>
  [32n, 0n].map((shift) => ({
    ...X87_WORD,
    name: prefix + (shift ? 'seg' : 'off'),
    read: ({ x87 }) => BigInt.asUintN(32, x87[field] >> shift),
    write: ({ x87 }, value) => void (x87[field] = (x87[field] & ~(0xffff_ffffn << shift)) | (value << shift)),
  }));

/** gdb puts each zmm register together from three parts. */
const vectorPart = (prefix: 'xmm' | 'ymm' | 'zmm') => {
  const [offset, size, type] = (
    { xmm: [0, 16, 'vec128'], ymm: [16, 16, 'uint128'], zmm: [32, 32, 'v2ui128'] } as const
  )[prefix];
  return (index: number): Register => {
    const start = index * VECTOR_SIZE + offset;
    return {
      name: `${prefix}${index}${offset ? 'h' : ''}`,
      size,
      type,
      read: ({ vectors }) => fromLittleEndian(vectors.subarray(start, start + size)),
      write: ({ vectors }, value) => vectors.set(toLittleEndian(value, size), start),
    };
  };
};

const mxcsr: Register = {
  name: 'mxcsr',
  size: 4,
  type: 'mxcsr',
  group: 'vector',
  read: (cpu) => cpu.mxcsr,
  accepts: (cpu, value) => isValidMxcsr(cpu.machine, Number(value)),
  write: (cpu, value) => void (cpu.mxcsr = Number(value)),
};

const mask = (index: number): Register => ({
  name: `k${index}`,
  size: 8,
  type: 'uint64',
  read: (cpu) => cpu.mask(index),
  write: (cpu, value) => cpu.setMask(index, Number(value & 0xffffn)),
});

const system = (
  name: string,
  read: Register['read'],
  write?: Register['write'],
  type = 'uint64',
): Register => ({
  name,
  size: 8,
  type,
  read,
  write,
});

/** By the feature of the target description that holds them. */
export const FEATURES: Readonly<Record<string, readonly Register[]>> = {
  'org.gnu.gdb.i386.core': [
    ...[RAX, RBX, RCX, RDX, RSI, RDI, RBP, RSP, ...range(8, 16)].map(general),
    instructionPointer,
    flags,
    ...[CS, SS, DS, ES, FS, GS].map(selector),
    ...range(0, 8).map(stackRegister),
    x87Word('fctrl', 'control'),
    x87Word('fstat', 'status'),
    x87Word('ftag', 'tagWord'),
    ...x87Pointer('fi', 'lastInstructionPointer'),
    ...x87Pointer('fo', 'lastDataPointer'),
    x87Word('fop', 'lastOpcode'),
  ],
  'org.gnu.gdb.i386.sse': [...range(0, 16).map(vectorPart('xmm')), mxcsr],
  'org.gnu.gdb.i386.segments': [FS, GS].map(segmentBase),
  'org.gnu.gdb.i386.avx': range(0, 16).map(vectorPart('ymm')),
  'org.gnu.gdb.i386.avx512': [
    ...range(16, 32).map(vectorPart('xmm')),
    ...range(16, 32).map(vectorPart('ymm')),
    ...range(0, 8).map(mask),
    ...range(0, 32).map(vectorPart('zmm')),
  ],
  'knc-vm.system': [
    system('cr0', (cpu) => cpu.cr0, writeCr0, 'cr0'),
    system(
      'cr2',
      (cpu) => cpu.cr2,
      (cpu, value) => void (cpu.cr2 = value),
    ),
    system('cr3', (cpu) => cpu.cr3, writeCr3),
    system('cr4', (cpu) => cpu.cr4, writeCr4, 'cr4'),
    system('cr8', readCr8, writeCr8),
    system('efer', (cpu) => cpu.efer, writeEfer, 'efer'),
    system('cs_base', (cpu) => cpu.segment(CS).base),
    {
      ...system(
        'k_gs_base',
        (cpu) => cpu.kernelGsBase,
        (cpu, value) => void (cpu.kernelGsBase = value),
      ),
      accepts: canonicalOnly,
    },
    ...(['gdtr', 'idtr'] as const).flatMap((table) =>
      (['base', 'limit'] as const).map((field) => system(`${table}_${field}`, (cpu) => cpu[table][field])),
    ),
    system('ldtr', (cpu) => cpu.ldtr.selector),
    system('tr', (cpu) => cpu.tr.selector),
  ],
};

/** By number. */
export const REGISTERS: readonly Register[] = Object.values(FEATURES).flat();
