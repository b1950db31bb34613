import { InputError } from '../errors.js';
import { alignUp, ByteReader } from './bytes.js';

export const ElfType = { relocatable: 1, executable: 2, shared: 3, core: 4 } as const;
export const ElfMachine = { i386: 3, x86_64: 62, k1om: 181 } as const;
export const SegmentType = { load: 1, dynamic: 2, interpreter: 3, note: 4 } as const;
export const SectionType = {
  null: 0,
  program: 1,
  symbols: 2,
  strings: 3,
  note: 7,
  noBits: 8,
  dynamicSymbols: 11,
} as const;
export const SectionFlag = { write: 1, allocate: 2, execute: 4 } as const;
export const SegmentFlag = { execute: 1, write: 2, read: 4 } as const;
export const SymbolType = { none: 0, object: 1, function: 2, section: 3, file: 4, threadLocal: 6 } as const;
export const SymbolBinding = { local: 0, global: 1, weak: 2 } as const;
export const SectionIndex = { undefined: 0, absolute: 0xfff1, extended: 0xffff } as const;

export interface ElfSegment {
  readonly type: number;
  readonly flags: number;
  readonly offset: number;
  readonly virtualAddress: bigint;
  readonly physicalAddress: bigint;
  readonly memorySize: bigint;
  readonly alignment: bigint;
  /** The part that the file holds. */
  readonly bytes: Uint8Array;
}

export interface ElfSection {
  readonly name: string;
  readonly type: number;
  readonly flags: number;
  readonly address: bigint;
  readonly size: number;
  readonly link: number;
  readonly alignment: number;
  /** Empty for a section such as .bss. */
  readonly bytes: Uint8Array;
}

/** The section headers as the file has them. */
export interface ElfSectionTable {
  readonly rows: readonly ByteReader[];
  /** The index of the section that holds the names. */
  readonly names: number;
}

export interface ElfNote {
  readonly name: string;
  readonly type: number;
  readonly bytes: Uint8Array;
}

export interface ElfSymbol {
  /** As the file has it: see `printable` in symbols.ts. */
  readonly name: string;
  /** In an object file, an offset into the symbol's section. */
  readonly address: bigint;
  readonly size: number;
  readonly type: number;
  readonly binding: number;
  /** An index into `sections()`, or a `SectionIndex`. */
  readonly section: number;
}

/** The methods parse on demand, so damage in a part that nobody asks for does no harm. */
export interface ElfFile {
  readonly bits: 32 | 64;
  readonly osAbi: number;
  readonly type: number;
  readonly machine: number;
  readonly entry: bigint;
  readonly segments: readonly ElfSegment[];
  sections(): ElfSection[];
  sectionTable(): ElfSectionTable;
  notes(): ElfNote[];
  /** The static table if there is one, or else the dynamic one. */
  symbols(): ElfSymbol[];
}

/** Where each field lies in the two classes of file. */
const LAYOUTS = {
  32: {
    header: { bytes: 52, entry: 24, segments: 28, sections: 32, counts: 42 },
    segment: { bytes: 32, flags: 24, offset: 4, virtual: 8, physical: 12, file: 16, memory: 20, align: 28 },
    section: { bytes: 40, address: 12, offset: 16, size: 20, link: 24, align: 32 },
    symbol: { bytes: 16, address: 4, size: 8, info: 12, section: 14 },
  },
  64: {
    header: { bytes: 64, entry: 24, segments: 32, sections: 40, counts: 54 },
    segment: { bytes: 56, flags: 4, offset: 8, virtual: 16, physical: 24, file: 32, memory: 40, align: 48 },
    section: { bytes: 64, address: 16, offset: 24, size: 32, link: 40, align: 48 },
    symbol: { bytes: 24, address: 8, size: 16, info: 4, section: 6 },
  },
} as const;

const NOTE_HEADER_SIZE = 12;
const MAX_NOTES = 256;
const MAX_SECTIONS = 2 ** 18;
const MAX_SYMBOLS = 2 ** 20;
/** Names may share their bytes, so a small file could otherwise ask for gigabytes of text. */
const MAX_NAME_REUSE = 16;

export const damaged = (cause: string): InputError =>
  new InputError(`the ELF file is damaged: ${cause}; link it again`);

export const isElf = (bytes: Uint8Array): boolean => new ByteReader(bytes).has(0, '\x7fELF');

/** Reads a little-endian ELF file of any type. Throws `InputError` for whatever is malformed. */
export function parseElf(bytes: Uint8Array): ElfFile {
  if (!isElf(bytes)) throw new InputError('this is not an ELF file; give an object file or a linked one');
  return new Parser(new ByteReader(bytes));
}

class Parser implements ElfFile {
  readonly bits: 32 | 64;
  readonly osAbi: number;
  readonly type: number;
  readonly machine: number;
  readonly entry: bigint;
  readonly segments: readonly ElfSegment[];
  private readonly layout: (typeof LAYOUTS)[32 | 64];
  private readonly header: ByteReader;

  constructor(private readonly file: ByteReader) {
    const identity = file.part(0, 16, 'the ELF header');
    const [elfClass, byteOrder] = [identity.u8(4), identity.u8(5)];
    if (byteOrder === 2)
      throw new InputError('the ELF file is big-endian, so not x86; build it for x86-64 or k1om');
    if (byteOrder !== 1 || (elfClass !== 1 && elfClass !== 2))
      throw damaged('its class or byte order is unknown');
    this.bits = elfClass === 1 ? 32 : 64;
    this.layout = LAYOUTS[this.bits];
    this.header = file.part(0, this.layout.header.bytes, 'the ELF header');
    this.osAbi = identity.u8(7);
    this.type = this.header.u16(16);
    this.machine = this.header.u16(18);
    this.entry = this.word(this.header, this.layout.header.entry);
    this.segments = this.readSegments();
  }

  sectionTable(): ElfSectionTable {
    const { header, section: at } = this.layout;
    const start = this.size(this.header, header.sections);
    if (start === 0) return { rows: [], names: 0 };
    // Numbers too large for the header are kept in section 0.
    const first = this.file.part(start, at.bytes, 'the section table');
    const count = this.header.u16(header.counts + 6) || this.size(first, at.size);
    const names = this.header.u16(header.counts + 8);
    if (count > MAX_SECTIONS) throw damaged(`it claims ${count} sections`);
    return {
      rows: this.table('the section table', start, count, this.header.u16(header.counts + 4), at.bytes),
      names: names === SectionIndex.extended ? first.u32(at.link) : names,
    };
  }

  sections(): ElfSection[] {
    const at = this.layout.section;
    const { rows, names } = this.sectionTable();
    const contents = rows.map((row, i) =>
      row.u32(4) === SectionType.noBits || row.u32(4) === SectionType.null
        ? new Uint8Array()
        : this.contents(this.size(row, at.offset), this.size(row, at.size), `section ${i}`),
    );
    const nameAt = this.stringTable(contents[names]);
    return rows.map((row, i) => ({
      name: nameAt(row.u32(0)),
      type: row.u32(4),
      flags: row.u32(8),
      address: this.word(row, at.address),
      size: this.size(row, at.size),
      link: row.u32(at.link),
      alignment: this.size(row, at.align),
      bytes: contents[i],
    }));
  }

  notes(): ElfNote[] {
    const segments = this.segments.filter(({ type }) => type === SegmentType.note);
    const areas =
      segments.length > 0 ? segments : this.sections().filter(({ type }) => type === SectionType.note);
    if (areas.reduce((sum, area) => sum + area.bytes.length, 0) > this.file.length)
      throw damaged('its notes overlap');
    return areas.slice(0, MAX_NOTES).flatMap((area) => readNotes(new ByteReader(area.bytes)));
  }

  symbols(): ElfSymbol[] {
    const sections = this.sections();
    const table =
      sections.find(({ type }) => type === SectionType.symbols) ??
      sections.find(({ type }) => type === SectionType.dynamicSymbols);
    if (!table) return [];
    const at = this.layout.symbol;
    const rows = new ByteReader(table.bytes);
    const nameAt = this.stringTable(sections[table.link]?.bytes);
    const count = Math.floor(rows.length / at.bytes);
    if (count > MAX_SYMBOLS) throw new InputError(`the ELF file has over ${MAX_SYMBOLS} symbols; strip it`);
    return Array.from({ length: count }, (_, i) => {
      const row = i * at.bytes;
      return {
        name: nameAt(rows.u32(row)),
        address: this.word(rows, row + at.address),
        size: this.size(rows, row + at.size),
        type: rows.u8(row + at.info) & 0xf,
        binding: rows.u8(row + at.info) >> 4,
        section: rows.u16(row + at.section),
      };
    });
  }

  private readSegments(): ElfSegment[] {
    const { header, segment: at } = this.layout;
    const start = this.size(this.header, header.segments);
    const [stride, count] = [this.header.u16(header.counts), this.header.u16(header.counts + 2)];
    return this.table('the segment table', start, count, stride, at.bytes).map((row, i) => ({
      type: row.u32(0),
      flags: row.u32(at.flags),
      offset: this.size(row, at.offset),
      virtualAddress: this.word(row, at.virtual),
      physicalAddress: this.word(row, at.physical),
      memorySize: this.word(row, at.memory),
      alignment: this.word(row, at.align),
      bytes: this.contents(this.size(row, at.offset), this.size(row, at.file), `segment ${i}`),
    }));
  }

  private table(what: string, start: number, count: number, stride: number, rowSize: number): ByteReader[] {
    if (count === 0) return [];
    if (stride < rowSize) throw damaged(`${what} has entries of ${stride} bytes, not ${rowSize}`);
    const table = this.file.part(start, count * stride, what);
    return Array.from({ length: count }, (_, i) => table.part(i * stride, rowSize, what));
  }

  /** Linkers give an empty part any offset, even one past the end. */
  private contents(offset: number, size: number, what: string): Uint8Array {
    return this.file.part(size === 0 ? 0 : offset, size, what).bytes;
  }

  private stringTable(bytes: Uint8Array = new Uint8Array()): (offset: number) => string {
    const decoder = new TextDecoder();
    let budget = this.file.length * MAX_NAME_REUSE;
    return (offset) => {
      const end = bytes.indexOf(0, offset);
      const name = bytes.subarray(offset, end < 0 ? undefined : end);
      if ((budget -= name.length) < 0) throw damaged('its names overlap');
      return decoder.decode(name);
    };
  }

  private word(reader: ByteReader, offset: number): bigint {
    return reader.word(offset, this.bits);
  }

  private size(reader: ByteReader, offset: number): number {
    return Number(this.word(reader, offset));
  }
}

/** Linkers merge notes of unlike alignment into one area, so its own is no guide: the better reading wins. */
function readNotes(area: ByteReader): ElfNote[] {
  const [narrow, wide] = [readAlignedNotes(area, 4), readAlignedNotes(area, 8)];
  return wide.length > narrow.length ? wide : narrow;
}

function readAlignedNotes(area: ByteReader, alignment: number): ElfNote[] {
  const notes: ElfNote[] = [];
  const decoder = new TextDecoder();
  let start = 0;
  while (start + NOTE_HEADER_SIZE <= area.length && notes.length < MAX_NOTES) {
    const nameSize = area.u32(start);
    if (nameSize === 0) {
      start += 4; // Padding.
      continue;
    }
    const name = start + NOTE_HEADER_SIZE;
    const body = alignUp(name + nameSize, alignment);
    const end = body + area.u32(start + 4);
    if (end > area.length) break;
    notes.push({
      name: decoder.decode(area.bytes.subarray(name, name + nameSize - 1)).split('\0', 1)[0],
      type: area.u32(start + 8),
      bytes: area.bytes.subarray(body, end),
    });
    start = alignUp(end, alignment);
  }
  return notes;
}
