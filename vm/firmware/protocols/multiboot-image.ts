/** What the two versions of Multiboot share: how a header is found, and how the image and its module are loaded. */
import { InputError } from '../../errors.js';
import { hex } from '../../hex.js';
import { ByteReader, ByteWriter, KIB, MIB, PAGE_SIZE } from '../bytes.js';
import { checkedEntry, loadElf, physicalEntry } from '../elf-loader.js';
import { type ElfFile, SegmentType } from '../elf.js';
import type { Boot } from './kernel.js';

export interface HeaderFormat {
  readonly name: string;
  readonly magic: number;
  readonly alignment: number;
  /** The header starts within so many bytes of the file. */
  readonly searchLimit: number;
  /** So many 32-bit words, from the magic number to the checksum, sum to zero. */
  readonly summedWords: number;
}

/** A header's own account of where the file goes, which overrides an ELF's. */
export interface AddressFields {
  readonly headerOffset: number;
  readonly header: number;
  readonly load: number;
  /** Zero for the whole file. */
  readonly loadEnd: number;
  /** Zero for no bss. */
  readonly bssEnd: number;
}

export interface LoadedImage {
  readonly entry: number;
  readonly start: number;
  readonly end: number;
  readonly bias: bigint;
}

export const LOADER_NAME = 'knc-vm';
export const MODULE_NAME = 'initrd';

/** How far into a segment a header is still taken for the kernel's own, rather than for data. */
const SEGMENT_SEARCH_LIMIT = 256;

function magicNumbers(bytes: Uint8Array, format: HeaderFormat, limit = format.searchLimit) {
  const file = new ByteReader(bytes);
  const size = 4 * format.summedWords;
  const found: { offset: number; isValid: boolean }[] = [];
  for (let offset = 0; offset < limit && offset + size <= file.length; offset += format.alignment) {
    if (file.u32(offset) !== format.magic) continue;
    let sum = 0;
    for (let word = 0; word < size; word += 4) sum += file.u32(offset + word);
    found.push({ offset, isValid: sum % 2 ** 32 === 0 });
  }
  return found;
}

export const findHeader = (image: Uint8Array, format: HeaderFormat): number | undefined =>
  magicNumbers(image, format).find(({ isValid }) => isValid)?.offset;

/** For an image with no good header: one that was meant to have it must not start in some other way. */
export function refuseFaultyHeader(image: Uint8Array, elf: ElfFile | undefined, format: HeaderFormat): void {
  const [faulty] = magicNumbers(image, format);
  if (faulty) {
    throw new InputError(
      `the ${format.name} header at offset ${hex(faulty.offset)} has a bad checksum; make its first ${format.summedWords} words sum to zero`,
    );
  }
  for (const { type, bytes, offset } of elf?.segments ?? []) {
    if (type !== SegmentType.load) continue;
    const header = magicNumbers(bytes, { ...format, alignment: 4 }, SEGMENT_SEARCH_LIMIT).find(
      ({ isValid }) => isValid,
    );
    if (!header) continue;
    throw new InputError(
      `the ${format.name} header at offset ${hex(offset + header.offset)} must be aligned to ${format.alignment} bytes in the file's first ${format.searchLimit / KIB} KiB; put its section first, and link with -z max-page-size=4096`,
    );
  }
}

/** `entry` is the header's, if it names one. */
export function loadImage(
  boot: Boot,
  elf: ElfFile | undefined,
  fields?: AddressFields,
  entry?: number,
): LoadedImage {
  if (fields) {
    if (entry !== undefined) return loadByFields(boot, fields, entry);
    throw new InputError(
      'the Multiboot header gives load addresses but no entry point; add an entry address tag',
    );
  }
  if (!elf) {
    throw new InputError(
      'the Multiboot image is no ELF file and its header gives no load addresses; add them, or link it as ELF',
    );
  }
  const { segments, bias, entry: elfEntry } = loadElf(boot.ram, boot.image, elf);
  return {
    entry: physicalEntry(segments, entry === undefined ? elfEntry : BigInt(entry) + bias),
    start: Math.min(...segments.map(({ physical }) => physical)),
    end: Math.max(...segments.map(({ physical, size }) => physical + size)),
    bias,
  };
}

function loadByFields({ ram, image }: Boot, fields: AddressFields, entry: number): LoadedImage {
  const { header, load: start, loadEnd, bssEnd } = fields;
  const offset = fields.headerOffset - (header - start);
  if (
    start > header ||
    offset < 0 ||
    (loadEnd !== 0 && loadEnd < start) ||
    (bssEnd !== 0 && bssEnd < Math.max(start, loadEnd))
  ) {
    throw new InputError(
      "the Multiboot header's addresses contradict each other; make load_addr <= header_addr <= load_end_addr <= bss_end_addr, with load_addr inside the file",
    );
  }
  const length = loadEnd === 0 ? image.length - offset : loadEnd - start;
  const { bytes } = new ByteReader(image).part(offset, length, 'load_end_addr');
  const end = bssEnd || start + length;
  // With no load_end_addr, whatever follows the data in the file is not meant to reach past the bss.
  ram.load('the kernel', start, end - start, bytes.subarray(0, end - start));
  return {
    entry: checkedEntry([{ physical: start, size: end - start }], BigInt(entry)),
    start,
    end,
    bias: 0n,
  };
}

/** The initrd follows the kernel, as under QEMU and GRUB: small kernels map only the start of RAM. */
export function addModule(
  { ram, initrd }: Boot,
  kernel: LoadedImage,
): [start: number, end: number] | undefined {
  if (!initrd) return undefined;
  const prefer = { start: Math.max(kernel.end, MIB), end: ram.size };
  const start = ram.add('the initrd', initrd, { alignment: PAGE_SIZE, prefer, usable: true });
  return [start, start + initrd.length];
}

/** The framebuffer's address, pitch, width, height, bits a cell and type: 80 by 25 cells of EGA text. */
export const textScreen = (): Uint8Array =>
  new ByteWriter().u64(0xb_8000).u32(160, 80, 25).u8(16, 2, 0, 0).finish();
