import { InputError } from '../../errors.js';
import { alignUp, ByteReader, ByteWriter, cString, KIB, MIB } from '../bytes.js';
import { type ElfFile, SectionFlag, SectionType } from '../elf.js';
import { enterProtectedMode } from '../entry-state.js';
import { e820Type, MAX_MAP_RANGES, type RamLayout, usableKibFrom } from '../ram-layout.js';
import { type Rsdp, rsdpOfAcpi1 } from '../tables/acpi.js';
import type { Boot, Kernel } from './kernel.js';
import {
  addModule,
  type AddressFields,
  type HeaderFormat,
  type LoadedImage,
  LOADER_NAME,
  loadImage,
  MODULE_NAME,
  textScreen,
} from './multiboot-image.js';

export const MULTIBOOT2: HeaderFormat = {
  name: 'Multiboot2',
  magic: 0xe852_50d6,
  alignment: 8,
  searchLimit: 32 * KIB,
  summedWords: 4,
};

const BOOTED_MAGIC = 0x36d7_6289;
const ARCHITECTURE_I386 = 0;
const FIRST_HEADER_TAG = 16;
const TAG_HEADER_SIZE = 8;
const TAG_ALIGNMENT = 8;
const OPTIONAL = 1;
/** A load address that means "from the start of the file". */
const WHOLE_FILE = 0xffff_ffff;
const MAP_ENTRY_SIZE = 24;
/** Where a section header has its address. */
const SH_ADDR = { 32: 12, 64: 16 };

/** The other known tags ask for a console, a video mode, EFI or a choice of address, and need no action. */
const HeaderTag = { end: 0, request: 1, address: 2, entry: 3, lastKnown: 10 };
const InfoTag = {
  end: 0,
  commandLine: 1,
  loaderName: 2,
  module: 3,
  memory: 4,
  map: 6,
  framebuffer: 8,
  sections: 9,
  acpi1: 14,
  acpi2: 15,
  loadAddress: 21,
  lastKnown: 21,
};

export function loadMultiboot2(boot: Boot, elf: ElfFile | undefined, headerOffset: number): Kernel {
  const { fields, entry } = readHeader(new ByteReader(boot.image), headerOffset);
  const kernel = loadImage(boot, elf, fields, entry);
  return {
    commandLine: boot.append,
    bias: kernel.bias,
    handOver(rsdp) {
      const rbx = addInfo(boot, kernel, fields ? undefined : elf, rsdp);
      return enterProtectedMode(boot.ram, kernel.entry, { rax: BOOTED_MAGIC, rbx });
    },
  };
}

function readHeader(file: ByteReader, headerOffset: number): { fields?: AddressFields; entry?: number } {
  if (file.u32(headerOffset + 4) !== ARCHITECTURE_I386) {
    throw new InputError(
      'the Multiboot2 header is for another architecture; set its architecture field to 0',
    );
  }
  const length = Math.min(file.u32(headerOffset + 8), MULTIBOOT2.searchLimit);
  const tags = file.part(headerOffset, length, 'the Multiboot2 header');
  let fields: AddressFields | undefined;
  let entry: number | undefined;
  let offset = FIRST_HEADER_TAG;
  while (offset + TAG_HEADER_SIZE <= tags.length && tags.u16(offset) !== HeaderTag.end) {
    const tag = tags.part(offset, tags.u32(offset + 4), 'a header tag');
    const type = tag.u16(0);
    if (!(tag.u16(2) & OPTIONAL)) refuseUnknownDemands(type, tag);
    if (type === HeaderTag.entry) entry = tag.u32(8);
    if (type === HeaderTag.address) {
      const [header, load, loadEnd, bssEnd] = [8, 12, 16, 20].map((at) => tag.u32(at));
      fields = {
        headerOffset,
        header,
        load: load === WHOLE_FILE ? Math.max(header - headerOffset, 0) : load,
        loadEnd,
        bssEnd,
      };
    }
    offset += alignUp(tag.length, TAG_ALIGNMENT);
  }
  return { fields, entry };
}

/** As in GRUB, information that is known but not to be had, such as EFI's, is just left out. */
function refuseUnknownDemands(type: number, tag: ByteReader): void {
  const refuse = (what: string): never => {
    throw new InputError(`the Multiboot2 header demands ${what}, which is unknown; mark the tag as optional`);
  };
  if (type > HeaderTag.lastKnown) refuse(`a tag of type ${type}`);
  if (type !== HeaderTag.request) return;
  for (let at = TAG_HEADER_SIZE; at + 4 <= tag.length; at += 4) {
    if (tag.u32(at) > InfoTag.lastKnown) refuse(`information of type ${tag.u32(at)}`);
  }
}

function addInfo(boot: Boot, kernel: LoadedImage, elf: ElfFile | undefined, rsdp: Rsdp | undefined): number {
  const info = new ByteWriter().u32(0, 0);
  const addTag = (type: number, body: Uint8Array): void => {
    info
      .u32(type, TAG_HEADER_SIZE + body.length)
      .bytes(body)
      .align(TAG_ALIGNMENT);
  };
  const words = (...values: number[]): ByteWriter => new ByteWriter().u32(...values);

  addTag(InfoTag.commandLine, cString(boot.append));
  addTag(InfoTag.loaderName, cString(LOADER_NAME));
  addTag(InfoTag.loadAddress, words(kernel.start).finish());
  addTag(InfoTag.framebuffer, textScreen());
  const module = addModule(boot, kernel);
  if (module)
    addTag(
      InfoTag.module,
      words(...module)
        .bytes(cString(MODULE_NAME))
        .finish(),
    );
  const sections = elf && addSections(boot.ram, elf, kernel.bias);
  if (sections) addTag(InfoTag.sections, sections);
  if (rsdp) {
    addTag(InfoTag.acpi1, rsdpOfAcpi1(rsdp.bytes));
    addTag(InfoTag.acpi2, rsdp.bytes);
  }

  const roomForLastTags = 5 * TAG_HEADER_SIZE + MAX_MAP_RANGES * MAP_ENTRY_SIZE;
  return boot.ram.addLater(
    'the Multiboot2 information',
    info.length + roomForLastTags,
    boot.ram.bootData(),
    (map) => {
      addTag(InfoTag.memory, words(usableKibFrom(map, 0), usableKibFrom(map, MIB)).finish());
      const entries = words(MAP_ENTRY_SIZE, 0);
      for (const range of map) entries.u64(range.start, range.end - range.start).u32(e820Type(range), 0);
      addTag(InfoTag.map, entries.finish());
      addTag(InfoTag.end, new Uint8Array());
      return info.at(0).u32(info.length).finish();
    },
  );
}

/** Loads the symbol and string tables, and returns the body of a tag with section headers that point at them. */
function addSections(ram: RamLayout, elf: ElfFile, bias: bigint): Uint8Array | undefined {
  const { rows, names } = elf.sectionTable();
  if (rows.length === 0) return undefined;
  const sections = elf.sections();
  const symbols = sections.findIndex(({ type }) => type === SectionType.symbols);
  const wanted = [names, symbols, sections[symbols]?.link];
  const body = new ByteWriter().u32(rows.length, rows[0].length, names);
  sections.forEach((section, i) => {
    const row = new Uint8Array(rows[i].bytes);
    let { address } = section;
    if (section.flags & SectionFlag.allocate) address += bias;
    else if (wanted.includes(i)) address = BigInt(ram.add("the kernel's symbols", section.bytes));
    if (elf.bits === 64) new DataView(row.buffer).setBigUint64(SH_ADDR[64], address, true);
    else new DataView(row.buffer).setUint32(SH_ADDR[32], Number(address), true);
    body.bytes(row);
  });
  return body.finish();
}
