import { PC_IO_APIC_BASE, UNCORE_BASE } from '../../devices/addresses.js';
import { InputError } from '../../errors.js';
import { hex } from '../../hex.js';
import { alignDown, alignUp, ByteWriter, GIB, MIB, PAGE_SIZE } from '../bytes.js';
import { inOrder, type LoadedSegment, loadElf, physicalEntry, refuseOverlap } from '../elf-loader.js';
import type { ElfFile } from '../elf.js';
import { enterLongMode } from '../entry-state.js';
import { LARGE_PAGE_SIZE, PageTables } from '../page-tables.js';
import type { RamLayout } from '../ram-layout.js';
import { addBootParams, Field, LoadFlag, SIGNATURE } from './boot-params.js';
import type { Boot, Kernel } from './kernel.js';

const BOOT_FLAG = 0xaa55;
/** The first version of Linux's boot protocol with `acpi_rsdp_addr`. */
const PROTOCOL_VERSION = 0x20e;
const LOWEST_DEVICE = PC_IO_APIC_BASE;
const PAGE = BigInt(PAGE_SIZE);

/** A plain ELF64 executable, entered in long mode as the card's bootstrap does. */
export function loadElf64(boot: Boot, elf: ElfFile): Kernel {
  const { ram, config, append: commandLine } = boot;
  const { segments, bias, entry } = loadElf(ram, boot.image, elf);
  physicalEntry(segments, entry);

  const tables = new PageTables();
  tables.map(0n, 0, LOWEST_DEVICE);
  tables.map(BigInt(LOWEST_DEVICE), LOWEST_DEVICE, 4 * GIB - LOWEST_DEVICE, 'device');
  if (config.machine === 'knc') tables.map(BigInt(UNCORE_BASE), UNCORE_BASE, LARGE_PAGE_SIZE, 'device');
  mapSegments(ram, tables, segments);

  return {
    commandLine,
    bias,
    handOver(rsdp) {
      const params = new ByteWriter();
      params.at(Field.bootFlag).u16(BOOT_FLAG).at(Field.signature).text(SIGNATURE).u16(PROTOCOL_VERSION);
      params.at(Field.loadFlags).u8(LoadFlag.loadedHigh);
      const rsi = addBootParams(boot, { params, commandLine, rsdp });
      return enterLongMode(ram, config.machine, tables, entry, { rsi });
    },
  };
}

/** Makes each segment appear at its virtual address. */
function mapSegments(ram: RamLayout, tables: PageTables, loaded: readonly LoadedSegment[]): void {
  refuseOverlap(loaded, 'virtual');
  const segments = loaded.map((segment) => copyIfBetter(ram, segment));
  inOrder(segments, 'virtual').forEach((segment, i, sorted) => {
    refuseUnmappable(segment, sorted[i - 1]);
    const { virtual, physical, size } = segment;
    if (offsetOf(segment) === 0n) return;
    tables.map(virtual, physical, size);
    // The mapping hides the RAM of the same address, where boot data would be out of reach.
    if (virtual < ram.size) {
      const start = alignDown(Number(virtual), PAGE_SIZE);
      ram.avoid(start, alignUp(Number(virtual) + size, PAGE_SIZE) - start);
    }
  });
}

const offsetOf = ({ virtual, physical }: LoadedSegment): bigint => virtual - BigInt(physical);

/**
 * Some segments are stored at one address for the kernel to copy to another: a real-mode trampoline, or data packed
 * behind the code. A mapping would divert that copy or cannot be had, so they are loaded in both places.
 */
function copyIfBetter(ram: RamLayout, segment: LoadedSegment): LoadedSegment {
  const { name, size, bytes } = segment;
  const target = Number(segment.virtual);
  const isForCopying = target + size <= MIB || offsetOf(segment) % PAGE !== 0n;
  if (!isForCopying || !ram.isFree(target, size)) return segment;
  ram.load(name, target, size, bytes);
  return { ...segment, physical: target };
}

function refuseUnmappable(segment: LoadedSegment, before: LoadedSegment | undefined): void {
  const { name, virtual, physical, size } = segment;
  const last = virtual + BigInt(size - 1);
  if (last >= 2n ** 47n && (virtual < 2n ** 64n - 2n ** 47n || last >= 2n ** 64n)) {
    throw new InputError(
      `${name} at ${hex(virtual)} is not canonical; link it below 0x800000000000 or from 0xffff800000000000 up`,
    );
  }
  if (offsetOf(segment) % PAGE !== 0n) {
    throw new InputError(
      `${name} cannot be mapped, as ${hex(virtual)} and its physical address ${hex(physical)} lie differently in their pages; align both to 4096`,
    );
  }
  const sharesPage = before && (before.virtual + BigInt(before.size - 1)) / PAGE === virtual / PAGE;
  if (sharesPage && offsetOf(before) !== offsetOf(segment)) {
    throw new InputError(
      `${before.name} and ${name} share the page of ${hex(virtual)} but not its physical address; align them to 4096`,
    );
  }
}
