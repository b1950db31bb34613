import { type MachineConfig, type MachineKind, MAX_MEMORY } from '../config.js';
import { LOCAL_APIC_BASE, PC_IO_APIC_BASE } from '../devices/addresses.js';
import { InputError } from '../errors.js';
import { hex } from '../hex.js';
import type { BootPlan } from './boot-plan.js';
import { alignDown, alignUp, GIB, KIB, MIB, PAGE_SIZE } from './bytes.js';

/** `end` is the first address outside. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

/** Ranges in ascending order. An address in none of them is neither RAM to use nor worth a mention. */
export type MemoryMap = readonly (Range & { readonly usable: boolean })[];

export interface Placement {
  readonly alignment: number;
  /** The lowest free place in here is taken. Failing that, the highest in RAM. */
  readonly prefer?: Range;
  /** No byte goes at or above this address. */
  readonly limit?: number;
  /** Stays usable in the memory map, because the boot protocol has the kernel look after it. */
  readonly usable?: boolean;
}

/** Room to leave for a memory map: each of the two dozen blocks of boot data splits at most one range. */
export const MAX_MAP_RANGES = 64;
export const PC_EBDA = 639 * KIB;
/** Where kernels search for the firmware's tables. */
export const BIOS_AREA: Range = { start: 0xe_0000, end: MIB };

/** Boot data goes where a kernel that never reads the memory map puts neither trampolines nor a heap. */
const BOOT_DATA_AREA: Record<MachineKind, Range> = {
  knc: { start: 0xd_0000, end: 0xe_f000 },
  pc: { start: 0xc_0000, end: BIOS_AREA.start },
};

const USABLE_LOW_RAM: Record<MachineKind, readonly Range[]> = {
  knc: [
    { start: 0x5_0000, end: 0x6_0000 },
    { start: 0x8_0000, end: 0xd_0000 },
  ],
  pc: [{ start: 0, end: PC_EBDA }],
};

const pageAt = (start: number): Range => ({ start, end: start + PAGE_SIZE });

const ALWAYS_RESERVED: Record<MachineKind, readonly Range[]> = {
  knc: [{ start: 0xd_0000, end: MIB }, pageAt(LOCAL_APIC_BASE), { start: 0xff00_0000, end: 4 * GIB }],
  pc: [
    { start: PC_EBDA, end: 640 * KIB },
    { start: 0xc_0000, end: MIB },
    pageAt(PC_IO_APIC_BASE),
    pageAt(LOCAL_APIC_BASE),
  ],
};

/** Decides what goes where in RAM. The kernel is loaded first, and boot data fills the gaps. */
export class RamLayout {
  readonly size: number;
  private readonly machine: MachineKind;
  private readonly taken: Range[] = [];
  private readonly reserved: Range[];
  private readonly blocks: { address: number; build: (map: MemoryMap) => Uint8Array }[] = [];

  constructor({ machine, memory }: MachineConfig) {
    this.size = memory;
    this.machine = machine;
    this.reserved = [...ALWAYS_RESERVED[machine]];
  }

  /** The usual place for what the firmware hands to a kernel. */
  bootData(alignment = 16): Placement {
    return { alignment, prefer: BOOT_DATA_AREA[this.machine] };
  }

  isFree(start: number, size: number): boolean {
    const end = start + size;
    return end <= this.size && this.taken.every((range) => end <= range.start || range.end <= start);
  }

  /** Keeps boot data out of a range. */
  avoid(start: number, size: number): void {
    this.taken.push({ start, end: start + size });
  }

  /** Takes a range that the kernel has chosen, and fills its start. */
  load(what: string, address: number, size: number, bytes: Uint8Array = new Uint8Array()): void {
    const end = address + size;
    if (end > this.size) throw this.tooSmall(`${what} ends at ${hex(end)}`, end);
    this.avoid(address, size);
    if (bytes.length > 0) this.blocks.push({ address, build: () => bytes });
  }

  /** Finds a place for the bytes and returns its address. */
  add(what: string, bytes: Uint8Array, placement = this.bootData()): number {
    return this.addLater(what, bytes.length, placement, () => bytes);
  }

  /** Like `add`, for at most `size` bytes that depend on their own address or on the final memory map. */
  addLater(
    what: string,
    size: number,
    placement: Placement,
    build: (map: MemoryMap, address: number) => Uint8Array,
  ): number {
    const address = this.find(what, size, placement);
    this.avoid(address, size);
    if (!placement.usable) {
      this.reserved.push({ start: alignDown(address, PAGE_SIZE), end: alignUp(address + size, PAGE_SIZE) });
    }
    this.blocks.push({ address, build: (map) => build(map, address) });
    return address;
  }

  /** Where `add` would put so many bytes. */
  find(what: string, size: number, { alignment, prefer, limit = Infinity }: Placement): number {
    for (const gap of prefer ? this.gaps(prefer.start, Math.min(prefer.end, limit)) : []) {
      const address = alignUp(gap.start, alignment);
      if (address + size <= gap.end) return address;
    }
    for (const gap of this.gaps(MIB, limit).reverse()) {
      const address = alignDown(gap.end - size, alignment);
      if (gap.end >= size && address >= gap.start) return address;
    }
    const problem = `${what} (${size} bytes) finds no room beside the kernel`;
    if (limit <= this.size)
      throw new InputError(`${problem} below ${hex(limit)}, its limit; make it smaller`);
    const inUse = this.taken.filter(({ end }) => end <= this.size).map(({ end }) => end);
    throw this.tooSmall(problem, alignUp(Math.max(MIB, ...inUse), alignment) + size);
  }

  finish(): BootPlan['contents'] {
    const map = this.memoryMap();
    return this.blocks
      .map(({ address, build }) => ({ address, bytes: build(map) }))
      .filter(({ bytes }) => bytes.length > 0);
  }

  private gaps(start: number, limit: number): Range[] {
    const end = Math.min(limit, this.size);
    const gaps: Range[] = [];
    for (const range of [...this.taken.toSorted((a, b) => a.start - b.start), { start: end, end }]) {
      if (start < Math.min(range.start, end)) gaps.push({ start, end: Math.min(range.start, end) });
      start = Math.max(start, range.end);
    }
    return gaps;
  }

  private memoryMap(): MemoryMap {
    const ram = [...USABLE_LOW_RAM[this.machine], { start: MIB, end: this.size }];
    const edges = [...new Set([...ram, ...this.reserved].flatMap(({ start, end }) => [start, end]))];
    edges.sort((a, b) => a - b);
    const map: { start: number; end: number; usable: boolean }[] = [];
    for (let i = 0; i + 1 < edges.length; i++) {
      const [start, end] = [edges[i], edges[i + 1]];
      const covers = (range: Range): boolean => range.start <= start && start < range.end;
      const usable = !this.reserved.some(covers);
      if (usable && !ram.some(covers)) continue;
      const last = map.at(-1);
      if (last?.end === start && last.usable === usable) last.end = end;
      else map.push({ start, end, usable });
    }
    return map;
  }

  private tooSmall(problem: string, needed: number): InputError {
    const cure =
      needed <= MAX_MEMORY
        ? `use --memory ${Math.ceil(Math.max(needed, this.size + 1) / MIB)}M or more`
        : `--memory stops at ${MAX_MEMORY / MIB}M, so make it smaller or link it lower`;
    return new InputError(`${problem}, and RAM is ${this.size / MIB} MiB; ${cure}`);
  }
}

/** The type of a range in an e820 map, which Multiboot and PVH use too. */
export const e820Type = ({ usable }: MemoryMap[number]): number => (usable ? 1 : 2);

/** The KiB of unbroken RAM from an address on: how the BIOS tells the size of memory. */
export function usableKibFrom(map: MemoryMap, address: number): number {
  const range = map.find(({ start, usable }) => usable && start === address);
  return range ? (range.end - range.start) / KIB : 0;
}
