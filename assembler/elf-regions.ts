import { ByteReader } from '../vm/firmware/bytes.js';
import {
  ElfType,
  SectionFlag,
  SegmentFlag,
  SegmentType,
  type ElfFile,
  type ElfSection,
  type ElfSymbol,
} from '../vm/firmware/elf.js';
import { namesAPlace, printable, symbolsOf, SymbolTable } from '../vm/firmware/symbols.js';
import { hex } from '../vm/hex.js';
import type { CodeRegion } from './listing.js';

const RELA = { size: 24, type: 8, symbol: 12, addend: 16 };
/** R_X86_64_PC32, PLT32 and PC8, whose addend makes up for the rest of the instruction. */
const RELATIVE_TYPES = [2, 4, 15];
/** R_X86_64_GOTPCREL and its two relaxable kinds, likewise. */
const GOT_TYPES = [9, 41, 42];

function relocationsOf(
  sections: ElfSection[],
  index: number,
  symbols: ElfSymbol[],
): CodeRegion['relocations'] {
  // Names may repeat, but assemblers put a table after its section.
  const table = sections.find(({ name }, i) => i > index && name === `.rela${sections[index].name}`);
  const rows = new ByteReader(table?.bytes ?? new Uint8Array());
  const rowAt = new Map<number, number>();
  for (let row = 0; row + RELA.size <= rows.length; row += RELA.size) rowAt.set(Number(rows.u64(row)), row);

  const describe = (row: number, distanceToEnd: number): string => {
    const type = rows.u32(row + RELA.type);
    const symbol = symbols.at(rows.u32(row + RELA.symbol));
    const name = printable(symbol?.name || sections.at(symbol?.section ?? 0)?.name || '0');
    const viaGot = GOT_TYPES.includes(type);
    const correction = viaGot || RELATIVE_TYPES.includes(type) ? distanceToEnd : 0;
    const addend = BigInt.asIntN(64, rows.u64(row + RELA.addend)) + BigInt(correction);
    const offset = addend === 0n ? '' : addend < 0n ? `-${hex(-addend)}` : `+${hex(addend)}`;
    return name + (viaGot ? '@GOTPCREL' : '') + offset;
  };
  return (start, end) =>
    Array.from({ length: end - start }, (_, i) => start + i).flatMap((offset) => {
      const row = rowAt.get(offset);
      return row === undefined ? [] : describe(row, end - offset);
    });
}

/** In an object file every section starts at 0, so each has its own symbols. */
function objectRegions(
  elf: ElfFile,
  sections: ElfSection[],
  wanted: (section: ElfSection) => boolean,
): CodeRegion[] {
  const all = elf.symbols();
  const bySection = sections.map((): ElfSymbol[] => []);
  for (const symbol of all.filter(namesAPlace)) bySection.at(symbol.section)?.push(symbol);
  return sections.flatMap((section, index) => {
    if (!wanted(section)) return [];
    const symbols = bySection[index].sort((a, b) => Number(a.address - b.address));
    const table = new SymbolTable(symbols);
    const relocations = relocationsOf(sections, index, all);
    return {
      ...sectionRegion(section),
      symbols,
      symbolize: (address: bigint) => table.describe(address),
      relocations,
    };
  });
}

function sectionRegion({ name, address, bytes }: ElfSection): Omit<CodeRegion, 'symbols'> {
  return { title: `section ${printable(name)}`, address, bytes };
}

/** The sections named, or else all code: executable sections, or executable segments if there are none. */
export function elfRegions(elf: ElfFile, sectionName: string | undefined): CodeRegion[] {
  const sections = elf.sections();
  const wanted = ({ name, flags }: ElfSection): boolean =>
    sectionName === undefined ? (flags & SectionFlag.execute) !== 0 : name === sectionName;
  if (elf.type === ElfType.relocatable) return objectRegions(elf, sections, wanted);

  const symbols = symbolsOf(elf);
  const table = new SymbolTable(symbols);
  const naming = { symbols, symbolize: (address: bigint) => table.describe(address) };
  const regions = sections.filter(wanted).map((section) => ({ ...sectionRegion(section), ...naming }));
  if (regions.length > 0 || sectionName !== undefined) return regions;
  return elf.segments.flatMap(({ type, flags, virtualAddress, bytes }, i) =>
    type === SegmentType.load && flags & SegmentFlag.execute
      ? { title: `segment ${i}`, address: virtualAddress, bytes, ...naming }
      : [],
  );
}
