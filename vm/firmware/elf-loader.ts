import { InputError } from '../errors.js';
import { hex } from '../hex.js';
import { alignUp, GIB, MIB, PAGE_SIZE } from './bytes.js';
import { damaged, type ElfFile, type ElfSegment, ElfType, SegmentType } from './elf.js';
import { LARGE_PAGE_SIZE } from './page-tables.js';
import type { RamLayout } from './ram-layout.js';
import { relocate } from './relocations.js';

export interface LoadedSegment {
  /** How messages refer to it. */
  readonly name: string;
  readonly virtual: bigint;
  readonly physical: number;
  readonly size: number;
  readonly bytes: Uint8Array;
}

export interface LoadedElf {
  readonly segments: readonly LoadedSegment[];
  /** How far a position-independent kernel was moved. */
  readonly bias: bigint;
  /** `e_entry`, moved likewise. */
  readonly entry: bigint;
}

type Segment = Omit<LoadedSegment, 'physical'>;

const MAX_SEGMENTS = 256;
/** `ld -Ttext=0x100000` puts the file's headers in the page below. */
const LOWEST_NATURAL_ADDRESS = MIB - PAGE_SIZE;

/** Puts the loadable segments into RAM: at `p_paddr`, or where that makes no sense, at a place of our choice. */
export function loadElf(ram: RamLayout, file: Uint8Array, elf: ElfFile): LoadedElf {
  const headers = loadableSegments(elf);
  const wanted = physicalAddresses(headers);
  const bias = biasFor(elf, headers, wanted);
  const contents = relocate(file, elf, headers, bias);
  const stated: LoadedSegment[] = [];
  const homeless: Segment[] = [];
  headers.forEach((header, i) => {
    const segment = {
      name: `segment ${elf.segments.indexOf(header)}`,
      virtual: header.virtualAddress + bias,
      size: Number(header.memorySize),
      bytes: contents.subarray(header.offset, header.offset + header.bytes.length),
    };
    if (wanted[i] < 4 * GIB) stated.push({ ...segment, physical: Number(wanted[i] + bias) });
    else homeless.push(segment);
  });
  refuseOverlap(stated, 'physical');
  refuseOverlap(homeless, 'virtual');

  const load = (segment: LoadedSegment): LoadedSegment => {
    ram.load(segment.name, segment.physical, segment.size, segment.bytes);
    return segment;
  };
  const segments = stated.map(load);
  for (const group of neighbours(homeless)) segments.push(...findHome(ram, group).map(load));
  return { segments, bias, entry: elf.entry + bias };
}

function loadableSegments(elf: ElfFile): ElfSegment[] {
  const loads = elf.segments.filter(({ type }) => type === SegmentType.load);
  if (loads.some(({ bytes, memorySize }) => bytes.length > memorySize)) {
    throw damaged('a segment is larger in the file than in memory');
  }
  const segments = loads.filter(({ memorySize }) => memorySize > 0n);
  if (segments.length === 0)
    throw new InputError('the ELF file has nothing to load; check its linker script');
  if (segments.length > MAX_SEGMENTS) {
    throw new InputError(`the ELF file has over ${MAX_SEGMENTS} segments; merge them in its linker script`);
  }
  return segments;
}

/** Some linkers leave every `p_paddr` zero. One segment at the base of a higher half may really mean it. */
function physicalAddresses(segments: readonly ElfSegment[]): bigint[] {
  const unset =
    segments.every(({ physicalAddress }) => physicalAddress === 0n) &&
    segments.some(({ virtualAddress }) => virtualAddress % BigInt(GIB) !== 0n);
  return segments.map((segment) => (unset ? segment.virtualAddress : segment.physicalAddress));
}

/** A position-independent kernel moves only if it was linked at zero. */
function biasFor(elf: ElfFile, segments: readonly ElfSegment[], physical: readonly bigint[]): bigint {
  const atZero = segments.some(
    ({ virtualAddress }, i) => virtualAddress < PAGE_SIZE && physical[i] < PAGE_SIZE,
  );
  if (elf.type !== ElfType.shared || !atZero) return 0n;
  return BigInt(segments.some(({ alignment }) => alignment > MIB) ? LARGE_PAGE_SIZE : MIB);
}

/** Sorts by address. */
export const inOrder = <K extends string, T extends Record<K, bigint | number>>(
  segments: readonly T[],
  key: K,
): T[] => segments.toSorted((a, b) => Number(BigInt(a[key]) - BigInt(b[key])));

export function refuseOverlap<K extends 'physical' | 'virtual'>(
  segments: readonly (Segment & Record<K, bigint | number>)[],
  space: K,
): void {
  inOrder(segments, space).forEach((segment, i, sorted) => {
    const before = sorted[i - 1];
    if (!before || BigInt(before[space]) + BigInt(before.size) <= segment[space]) return;
    throw new InputError(
      `${before.name} and ${segment.name} overlap at ${space} address ${hex(segment[space])}; part them in the linker script`,
    );
  });
}

/** Segments that lie close together move together, so that they may share pages. */
function neighbours(segments: readonly Segment[]): Segment[][] {
  const groups: Segment[][] = [];
  inOrder(segments, 'virtual').forEach((segment, i, sorted) => {
    const before = sorted[i - 1];
    if (!before || Number(segment.virtual - before.virtual) > before.size + LARGE_PAGE_SIZE) groups.push([]);
    groups[groups.length - 1].push(segment);
  });
  return groups;
}

/** A higher-half kernel expects its offset from the half's base: 0xffffffff80100000 is at 1 MiB, if that is free. */
function findHome(ram: RamLayout, group: readonly Segment[]): LoadedSegment[] {
  const [first, last] = [group[0], group[group.length - 1]];
  const base = first.virtual - (first.virtual % BigInt(PAGE_SIZE));
  const size = alignUp(Number(last.virtual - base) + last.size, PAGE_SIZE);
  let home = Number(base % BigInt(GIB));
  if (home < LOWEST_NATURAL_ADDRESS || !ram.isFree(home, size)) {
    const prefer = { start: LARGE_PAGE_SIZE, end: ram.size };
    home = ram.find(first.name, size, { alignment: PAGE_SIZE, prefer });
  }
  return group.map((segment) => ({ ...segment, physical: home + Number(segment.virtual - base) }));
}

const holds = (start: bigint | number, size: number, address: bigint): boolean =>
  address >= start && address - BigInt(start) < size;

/** Where an entry point is in RAM. Kernels name it by its virtual address or by its physical one. */
export function physicalEntry(segments: readonly LoadedSegment[], entry: bigint): number {
  const segment = segments.find(({ virtual, size }) => holds(virtual, size, entry));
  return segment ? segment.physical + Number(entry - segment.virtual) : checkedEntry(segments, entry);
}

/** An entry point that is a physical address. */
export function checkedEntry(
  segments: readonly Pick<LoadedSegment, 'physical' | 'size'>[],
  entry: bigint,
): number {
  if (segments.some(({ physical, size }) => holds(physical, size, entry))) return Number(entry);
  throw new InputError(
    `the entry point ${hex(entry)} is outside the kernel's segments; name a symbol in its code, as with ld -e`,
  );
}
