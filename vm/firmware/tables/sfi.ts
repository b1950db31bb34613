import type { MachineConfig } from '../../config.js';
import { KNC_IO_APIC_BASE } from '../../devices/addresses.js';
import { ByteWriter, PAGE_SIZE, withChecksum } from '../bytes.js';
import { BIOS_AREA, MAX_MAP_RANGES, type MemoryMap, type RamLayout } from '../ram-layout.js';
import { apicIds, OEM_ID, OEM_TABLE_ID } from './common.js';

const HEADER_SIZE = 24;
const CHECKSUM_OFFSET = 9;
const REVISION = 1;
const MAP_ENTRY_SIZE = 36;
const MemoryType = { reserved: 0, conventional: 7 };
/** Where a real card has it. */
const SYST_ADDRESS = 0xe_f180;
/** A power of two that SYST fits in, so that it never crosses a page. */
const SYST_ALIGNMENT = 64;

function table(signature: string, body: ByteWriter): Uint8Array {
  const header = new ByteWriter()
    .text(signature)
    .u32(HEADER_SIZE + body.length)
    .u8(REVISION, 0);
  return withChecksum(header.text(OEM_ID).text(OEM_TABLE_ID).bytes(body.finish()).finish(), CHECKSUM_OFFSET);
}

function memoryTable(map: MemoryMap): Uint8Array {
  const body = new ByteWriter();
  for (const { start, end, usable } of map) {
    body
      .u32(usable ? MemoryType.conventional : MemoryType.reserved)
      .u64(start, 0, (end - start) / PAGE_SIZE, 0);
  }
  return table('MMAP', body);
}

/** The Simple Firmware Interface: how a card kernel learns of its threads, its I/O APIC and its memory. */
export function addSfiTables(ram: RamLayout, config: MachineConfig): void {
  const what = 'the SFI tables';
  const anywhere = { alignment: 16, prefer: { start: SYST_ADDRESS + SYST_ALIGNMENT, end: BIOS_AREA.end } };
  const canBeAsOnCard = ram.isFree(SYST_ADDRESS, SYST_ALIGNMENT);
  const root = {
    alignment: SYST_ALIGNMENT,
    prefer: { ...BIOS_AREA, ...(canBeAsOnCard && { start: SYST_ADDRESS }) },
  };
  ram.addLater(what, SYST_ALIGNMENT, root, () => table('SYST', new ByteWriter().u64(...addresses)));
  const addresses = [
    ram.add(what, table('CPUS', new ByteWriter().u32(...apicIds(config))), anywhere),
    ram.add(what, table('APIC', new ByteWriter().u64(KNC_IO_APIC_BASE)), anywhere),
    ram.addLater(what, HEADER_SIZE + MAX_MAP_RANGES * MAP_ENTRY_SIZE, anywhere, memoryTable),
  ];
}
