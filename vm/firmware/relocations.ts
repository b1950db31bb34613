import { InputError } from '../errors.js';
import { hex } from '../hex.js';
import { ByteReader, KIB } from './bytes.js';
import { damaged, type ElfFile, type ElfSegment, SectionIndex, SegmentType, SymbolBinding } from './elf.js';

const Tag = {
  end: 0,
  needed: 1,
  pltSize: 2,
  symbols: 6,
  rela: 7,
  relaSize: 8,
  rel: 17,
  relSize: 18,
  plt: 23,
  relrSize: 35,
  relr: 36,
} as const;
/** The same numbers on i386, x86-64 and k1om. */
const Relocation = { none: 0, absolute: 1, globalData: 6, jumpSlot: 7, relative: 8 } as const;
const SYMBOL_SIZE = 24;
const MAX_DYNAMIC_SIZE = 64 * KIB;
/** Several times what Linux has. */
const MAX_RELOCATIONS = 2 ** 20;

function dynamicTags(elf: ElfFile): Map<number, bigint> {
  const tags = new Map<number, bigint>();
  const segment = elf.segments.find(({ type }) => type === SegmentType.dynamic);
  const table = new ByteReader(segment?.bytes.subarray(0, MAX_DYNAMIC_SIZE) ?? new Uint8Array());
  const wordSize = elf.bits / 8;
  for (let row = 0; row + 2 * wordSize <= table.length; row += 2 * wordSize) {
    const tag = Number(table.word(row, elf.bits));
    if (tag === Tag.end) break;
    if (tag <= Tag.relr) tags.set(tag, table.word(row + wordSize, elf.bits));
  }
  return tags;
}

export const needsLibraries = (elf: ElfFile): boolean => dynamicTags(elf).has(Tag.needed);

/** The file, with its dynamic relocations applied for running `bias` bytes above its link address. */
export function relocate(
  file: Uint8Array,
  elf: ElfFile,
  segments: readonly ElfSegment[],
  bias: bigint,
): Uint8Array {
  const tags = dynamicTags(elf);
  // An i386 file holds its addends in place, so it is right as it stands unless it moves.
  if (tags.size === 0 || (elf.bits === 32 && bias === 0n)) return file;
  const relocator = new Relocator(file, elf.bits, segments, bias, tags);
  relocator.applyTable(Tag.rela, Tag.relaSize, true);
  relocator.applyTable(Tag.rel, Tag.relSize, false);
  relocator.applyTable(Tag.plt, Tag.pltSize, elf.bits === 64);
  relocator.applyPacked();
  return relocator.result;
}

class Relocator {
  readonly result: Uint8Array;
  private readonly original: ByteReader;
  private readonly output: DataView;
  private readonly wordSize: number;
  private count = 0;

  constructor(
    file: Uint8Array,
    private readonly bits: 32 | 64,
    private readonly segments: readonly ElfSegment[],
    private readonly bias: bigint,
    private readonly tags: ReadonlyMap<number, bigint>,
  ) {
    this.result = new Uint8Array(file);
    this.original = new ByteReader(file);
    this.output = new DataView(this.result.buffer);
    this.wordSize = bits / 8;
  }

  applyTable(addressTag: number, sizeTag: number, hasAddends: boolean): void {
    const { bits, wordSize } = this;
    const table = this.table(addressTag, sizeTag);
    const stride = (hasAddends ? 3 : 2) * wordSize;
    for (let row = 0; row + stride <= table.length; row += stride) {
      const type = bits === 64 ? table.u32(row + wordSize) : table.u8(row + wordSize);
      if (type === Relocation.none) continue;
      const target = this.offsetOf(table.word(row, bits), wordSize);
      const addend = hasAddends ? table.word(row + 2 * wordSize, bits) : this.original.word(target, bits);
      const isSymbolic =
        type === Relocation.absolute || type === Relocation.globalData || type === Relocation.jumpSlot;
      if (type === Relocation.relative) this.store(target, this.bias + addend);
      else if (isSymbolic && bits === 64) this.store(target, this.symbolValue(table.u32(row + 12)) + addend);
      else
        throw new InputError(
          `the kernel has a dynamic relocation of type ${type}; link it with -static -no-pie`,
        );
    }
  }

  /** In DT_RELR, an even word is an address, and an odd one a bitmap of the words that follow. */
  applyPacked(): void {
    const table = this.table(Tag.relr, Tag.relrSize);
    const step = BigInt(this.wordSize);
    let next = 0n;
    for (let row = 0; row + this.wordSize <= table.length; row += this.wordSize) {
      const word = table.word(row, this.bits);
      const isBitmap = (word & 1n) === 1n;
      if (!isBitmap && word < next) throw damaged('its packed relocations are out of order');
      const first = isBitmap ? next : word;
      for (
        let bitmap = isBitmap ? word >> 1n : 1n, address = first;
        bitmap > 0n;
        bitmap >>= 1n, address += step
      ) {
        if ((bitmap & 1n) === 0n) continue;
        const target = this.offsetOf(address, this.wordSize);
        this.store(target, this.original.word(target, this.bits) + this.bias);
      }
      next = first + step * BigInt(isBitmap ? this.bits - 1 : 1);
    }
  }

  private symbolValue(index: number): bigint {
    const address = (this.tags.get(Tag.symbols) ?? 0n) + BigInt(index * SYMBOL_SIZE);
    const symbol = this.original.part(this.offsetOf(address, SYMBOL_SIZE), SYMBOL_SIZE, 'a symbol');
    const [binding, section, value] = [symbol.u8(4) >> 4, symbol.u16(6), symbol.u64(8)];
    if (section === SectionIndex.absolute) return value;
    if (section !== SectionIndex.undefined) return value + this.bias;
    if (index === 0 || binding === SymbolBinding.weak) return 0n;
    throw new InputError(
      'the kernel uses a symbol that it does not define; link it with -z defs to see which',
    );
  }

  private table(addressTag: number, sizeTag: number): ByteReader {
    const size = Number(this.tags.get(sizeTag) ?? 0n);
    const offset = size === 0 ? 0 : this.offsetOf(this.tags.get(addressTag) ?? 0n, size);
    return this.original.part(offset, size, 'a relocation table');
  }

  private offsetOf(address: bigint, size: number): number {
    for (const { virtualAddress, offset, bytes } of this.segments) {
      const into = Number(address - virtualAddress);
      if (into >= 0 && into + size <= bytes.length) return offset + into;
    }
    throw damaged(`a relocation needs ${hex(address)}, which no segment holds`);
  }

  private store(offset: number, value: bigint): void {
    if (++this.count > MAX_RELOCATIONS) {
      throw new InputError(`the kernel has over ${MAX_RELOCATIONS} relocations; link it with -no-pie`);
    }
    if (this.bits === 64) this.output.setBigUint64(offset, value, true);
    else this.output.setUint32(offset, Number(BigInt.asUintN(32, value)), true);
  }
}
