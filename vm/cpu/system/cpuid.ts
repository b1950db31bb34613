/** What each machine says of itself. */
import { apicIdOf, CLOCK_HZ, type MachineConfig, type MachineKind } from '../../config.js';
import type { Cpu } from '../cpu.js';

/** EAX, EBX, ECX and EDX. */
type Leaf = readonly [number, number, number, number];

const NOTHING: Leaf = [0, 0, 0, 0];
const EXTENDED = 0x8000_0000;

/**
 * The pc has the family and model of an Atom that runs in order, as this processor does. Kernels know that
 * such a one does not speculate, and leave their mitigations off.
 */
export const SIGNATURES: Record<MachineKind, number> = { knc: 0xb13, pc: 0x3_0661 };

const bits = (positions: Record<string, number>): number =>
  Object.values(positions).reduce((all, position) => all + 2 ** position, 0);

const COMMON_FEATURES = bits({
  FPU: 0,
  VME: 1,
  DE: 2,
  PSE: 3,
  TSC: 4,
  MSR: 5,
  PAE: 6,
  CX8: 8,
  APIC: 9,
  MTRR: 12,
  PAT: 16,
  FXSR: 24,
  HTT: 28,
});
const PC_FEATURES = bits({
  MCE: 7,
  SEP: 11,
  PGE: 13,
  MCA: 14,
  CMOV: 15,
  CLFLUSH: 19,
  MMX: 23,
  SSE: 25,
  SSE2: 26,
});
const EXTENDED_FEATURES = bits({ SYSCALL: 11, NX: 20, LM: 29 });
const APIC_FEATURE = 1 << 9;
const APIC_ENABLED = 1n << 11n;
const CACHE_LINE_QUADWORDS = 8;
/** 48 linear bits and 40 physical. */
const ADDRESS_SIZES: Leaf = [0x3028, 0, 0, 0];

function words(text: string, start: number): Leaf {
  const word = (at: number): number =>
    [3, 2, 1, 0].reduce((all, n) => all * 256 + (text.charCodeAt(start + at + n) || 0), 0);
  return [word(0), word(4), word(8), word(12)];
}

function vendor(highestLeaf: number): Leaf {
  const [ebx, edx, ecx] = words('GenuineIntel', 0);
  return [highestLeaf, ebx, ecx, edx];
}

function identity(cpu: Cpu, idsInPackage: number, ecx: number, edx: number): Leaf {
  const ebx =
    (apicIdOf(cpu.platform.config, cpu.index) << 24) | (idsInPackage << 16) | (CACHE_LINE_QUADWORDS << 8);
  return [
    SIGNATURES[cpu.machine],
    ebx,
    ecx,
    cpu.apic.baseRegister & APIC_ENABLED ? edx : edx & ~APIC_FEATURE,
  ];
}

/** As measured on a card. Its kernel counts on 62 cores and 248 threads, however many there are. */
const KNC_CACHES: readonly Leaf[] = [
  [0xf400_c122, 0x01c0_003f, 0x3f, 0],
  [0xf400_cd21, 0x01c0_003f, 0x3f, 0],
  [0xf400_cd41, 0x01c0_003f, 0x3ff, 0],
];
const KNC_THREADS = 248;
const GRAPHICS = 0x2000_0000;

function kncLeaf(cpu: Cpu, leaf: number, subleaf: number): Leaf {
  switch (leaf) {
    case 0:
      return vendor(4);
    case 1:
      return identity(cpu, KNC_THREADS, 0, COMMON_FEATURES);
    case 4:
      return KNC_CACHES.at(subleaf) ?? NOTHING;
    case EXTENDED + 1:
      return [0, 0, bits({ LAHF: 0 }), EXTENDED_FEATURES];
    case EXTENDED + 6:
      return [0, 0, 0x0100_6040, 0];
    default:
      return commonLeaf(leaf);
  }
}

function commonLeaf(leaf: number): Leaf {
  switch (leaf) {
    case GRAPHICS:
      return [GRAPHICS + 1, 0, 0, 0];
    case GRAPHICS + 1:
      return [0, 0, 0, bits({ K1OM: 4 })];
    case EXTENDED:
      return [EXTENDED + 8, 0, 0, 0];
    case EXTENDED + 8:
      return ADDRESS_SIZES;
    default:
      return NOTHING;
  }
}

const PC_BRAND = 'knc-vm x86-64 with Knights Corner vectors';
const MEGAHERTZ = CLOCK_HZ / 1e6;
const SELF_INITIALIZING = 1 << 8;
/** Type and level, and the number of sets of eight 64-byte lines: the card's sizes. */
const PC_CACHES = [
  [0x21, 64],
  [0x22, 64],
  [0x43, 1024],
];

/** How many bits of an APIC ID tell the threads of a core apart, and how many the cores. */
function idBits({ threads, cores }: MachineConfig): [number, number] {
  return [Math.ceil(Math.log2(threads)), Math.ceil(Math.log2(cores))];
}

function pcCache(config: MachineConfig, subleaf: number): Leaf {
  if (subleaf >= PC_CACHES.length) return NOTHING;
  const [kind, sets] = PC_CACHES[subleaf];
  const [threadBits, coreBits] = idBits(config);
  const sharing = ((2 ** coreBits - 1) << 26) | ((2 ** threadBits - 1) << 14);
  return [sharing | SELF_INITIALIZING | kind, (7 << 22) | 63, sets - 1, 0];
}

function pcTopology({ platform: { config }, index }: Cpu, level: number): Leaf {
  const [threadBits, coreBits] = idBits(config);
  const id = apicIdOf(config, index);
  if (level === 0) return [threadBits, config.threads, 0x100, id];
  if (level === 1) return [threadBits + coreBits, config.threads * config.cores, 0x201, id];
  return [0, 0, level & 0xff, id];
}

function pcLeaf(cpu: Cpu, leaf: number, subleaf: number): Leaf {
  const { config } = cpu.platform;
  switch (leaf) {
    case 0:
      return vendor(0x16);
    case 1: {
      const [threadBits, coreBits] = idBits(config);
      const ids = Math.min(255, 2 ** (threadBits + coreBits));
      return identity(cpu, ids, bits({ CX16: 13, HYPERVISOR: 31 }), COMMON_FEATURES + PC_FEATURES);
    }
    case 2:
      // One round, whose only descriptor says "see leaf 4".
      return [0xff01, 0, 0, 0];
    case 4:
      return pcCache(config, subleaf);
    case 6:
      return [bits({ ALWAYS_RUNNING_APIC_TIMER: 2 }), 0, 0, 0];
    case 7:
      return subleaf === 0 ? [0, bits({ TSC_ADJUST: 1, NO_X87_SELECTORS: 13 }), 0, 0] : NOTHING;
    case 0xb:
      return pcTopology(cpu, subleaf);
    case 0x15:
      // The crystal drives both the TSC and the APIC timer, so that neither needs calibrating.
      return [1, 1, CLOCK_HZ, 0];
    case 0x16:
      return [MEGAHERTZ, MEGAHERTZ, MEGAHERTZ, 0];
    case EXTENDED + 1:
      return [0, 0, bits({ LAHF: 0, PREFETCHW: 8 }), EXTENDED_FEATURES];
    case EXTENDED + 2:
    case EXTENDED + 3:
    case EXTENDED + 4:
      return words(PC_BRAND, 16 * (leaf - EXTENDED - 2));
    case EXTENDED + 6:
      return [0, 0, 0x0200_6040, 0];
    case EXTENDED + 7:
      return [0, 0, 0, bits({ INVARIANT_TSC: 8 })];
    default:
      return commonLeaf(leaf);
  }
}

/** The values may be negative. */
export const identify = (cpu: Cpu, leaf: number, subleaf: number): Leaf =>
  (cpu.machine === 'knc' ? kncLeaf : pcLeaf)(cpu, leaf, subleaf);
