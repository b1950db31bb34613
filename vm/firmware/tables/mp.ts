import { apicIdOf, bootThreadOf, type MachineConfig } from '../../config.js';
import * as board from '../../devices/addresses.js';
import { ByteWriter, withChecksum } from '../bytes.js';
import { BIOS_AREA, type RamLayout } from '../ram-layout.js';
import { ALL_PROCESSORS, apicIds, InterruptFlags, NMI_LINT_PIN, OEM_TABLE_ID } from './common.js';

/** The floating pointer is sought only in the upper half of the BIOS area. */
const PLACEMENT = { alignment: 16, prefer: { ...BIOS_AREA, start: 0xf_0000 } };
const REVISION = 4;
const POINTER = { checksum: 10, size: 16 };
const HEADER = { checksum: 7, size: 44 };

const Entry = { processor: 0, bus: 1, ioApic: 2, ioInterrupt: 3, localInterrupt: 4 };
const Interrupt = { vectored: 0, nmi: 1, external: 3 };
const ENABLED = 1;
const BOOT_PROCESSOR = 2;
/** Family 6, with an FPU and a local APIC. Kernels ask CPUID for the rest. */
const PROCESSOR = { signature: 0x600, features: 0x201 };
const ISA_BUS = 0;
const ISA_IRQS = 16;
const CASCADE_IRQ = 2;

function entries(config: MachineConfig): ByteWriter[] {
  const bootId = apicIdOf(config, bootThreadOf(config));
  const processor = (id: number): ByteWriter =>
    new ByteWriter()
      .u8(Entry.processor, id, board.PC_LOCAL_APIC_VERSION, ENABLED | (id === bootId ? BOOT_PROCESSOR : 0))
      .u32(PROCESSOR.signature, PROCESSOR.features, 0, 0);
  const isaInterrupt = (irq: number): ByteWriter =>
    new ByteWriter()
      .u8(Entry.ioInterrupt, Interrupt.vectored)
      .u16(irq === board.SCI_IRQ ? InterruptFlags.levelActiveHigh : InterruptFlags.busDefault)
      .u8(ISA_BUS, irq, board.IO_APIC_ID, irq === board.PIT_IRQ ? board.PIT_IO_APIC_PIN : irq);
  const localInterrupt = (type: number, apicId: number, pin: number): ByteWriter =>
    new ByteWriter()
      .u8(Entry.localInterrupt, type)
      .u16(InterruptFlags.busDefault)
      .u8(ISA_BUS, 0, apicId, pin);
  return [
    ...apicIds(config).map(processor),
    new ByteWriter().u8(Entry.bus, ISA_BUS).text('ISA   '),
    new ByteWriter()
      .u8(Entry.ioApic, board.IO_APIC_ID, board.PC_IO_APIC_VERSION, ENABLED)
      .u32(board.PC_IO_APIC_BASE),
    ...[...Array(ISA_IRQS).keys()].filter((irq) => irq !== CASCADE_IRQ).map(isaInterrupt),
    localInterrupt(Interrupt.external, bootId, 0),
    localInterrupt(Interrupt.nmi, ALL_PROCESSORS, NMI_LINT_PIN),
  ];
}

/** Intel's MultiProcessor Specification 1.4, for kernels that read no ACPI. */
export function addMpTables(ram: RamLayout, config: MachineConfig): void {
  ram.addLater('the MP tables', POINTER.size, PLACEMENT, () => {
    const pointer = new ByteWriter()
      .text('_MP_')
      .u32(address)
      .u8(POINTER.size / 16, REVISION)
      .at(POINTER.size);
    return withChecksum(pointer.finish(), POINTER.checksum);
  });
  const list = entries(config);
  const table = new ByteWriter().at(HEADER.size);
  for (const entry of list) table.bytes(entry.finish());
  table.at(0).text('PCMP').u16(table.length).u8(REVISION, 0).text(OEM_TABLE_ID).text('PC'.padEnd(12));
  table.u32(0).u16(0, list.length).u32(board.LOCAL_APIC_BASE);
  const address = ram.add('the MP tables', withChecksum(table.finish(), HEADER.checksum), PLACEMENT);
}
