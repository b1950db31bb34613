import type { MachineConfig } from '../../config.js';
import * as board from '../../devices/addresses.js';
import { ByteWriter, withChecksum } from '../bytes.js';
import { BIOS_AREA, type RamLayout } from '../ram-layout.js';
import * as aml from './aml.js';
import { ALL_PROCESSORS, apicIds, InterruptFlags, NMI_LINT_PIN, OEM_ID, OEM_TABLE_ID } from './common.js';

/** The root of ACPI's tables, and where it is. */
export interface Rsdp {
  readonly address: number;
  readonly bytes: Uint8Array;
}

const HEADER_SIZE = 36;
const CHECKSUM_OFFSET = 9;
const RSDP = { checksum: 8, revision: 15, acpi1Size: 20, extendedChecksum: 32, size: 36 };
const FACS = { version: 32, size: 64 };

/** Offsets in the FADT of ACPI 6. */
const Fadt = {
  facs: 36,
  sci: 46,
  pm1Event: 56,
  pm1Control: 64,
  pmTimer: 76,
  lengths: 88,
  sleepLatencies: 96,
  century: 108,
  bootFlags: 109,
  flags: 112,
  reset: 116,
  xDsdt: 140,
  xPm1Event: 148,
  xPm1Control: 172,
  xPmTimer: 208,
  size: 276,
};
const FadtFlag = {
  wbinvd: 0x1,
  haltIsC1: 0x4,
  noPowerButton: 0x10,
  noSleepButton: 0x20,
  noRtcWake: 0x40,
  resetRegister: 0x400,
};
/** The flag for an 8042 is left clear. */
const BootFlag = { legacyDevices: 0x1, noMsi: 0x8 };
/** Latencies this long say that there is no C2 and no C3. */
const NO_SLEEP_STATES = [101, 1001];
const IO_SPACE = 1;

const MadtEntry = { localApic: 0, ioApic: 1, override: 2, localNmi: 4 };
const HAS_PICS = 1;
const ENABLED = 1;
const ISA_BUS = 0;

const allOf = (flags: Record<string, number>): number =>
  Object.values(flags).reduce((all, flag) => all | flag);

/** A table with room for its header, to be filled and then sealed. */
const newTable = (): ByteWriter => new ByteWriter().at(HEADER_SIZE);

function seal(signature: string, revision: number, table: ByteWriter): Uint8Array {
  table.at(0).text(signature).u32(table.length).u8(revision, 0);
  table.text(OEM_ID).text(OEM_TABLE_ID).u32(1).text('KNCV').u32(1);
  return withChecksum(table.finish(), CHECKSUM_OFFSET);
}

function dsdt(config: MachineConfig): Uint8Array {
  const { byte, device, io, irq, name } = aml;
  const isaDevice = (id: string, pnpId: string, ...resources: aml.Aml[]): aml.Aml =>
    device(id, name('_HID', aml.eisaId(pnpId)), name('_CRS', aml.resourceTemplate(...resources)));
  const processors = apicIds(config).map((_, thread) =>
    device(
      `C${String(thread).padStart(3, '0')}`,
      name('_HID', aml.string('ACPI0007')),
      name('_UID', byte(thread)),
    ),
  );
  const systemBus = aml.scope(
    '_SB_',
    isaDevice('COM1', 'PNP0501', io(board.COM1_PORT, 8), irq(board.COM1_IRQ)),
    isaDevice('RTC_', 'PNP0B00', io(board.RTC_PORT, 2), irq(board.RTC_IRQ)),
    isaDevice('PIT_', 'PNP0100', io(board.PIT_PORT, 4), irq(board.PIT_IRQ)),
    isaDevice(
      'PIC_',
      'PNP0000',
      io(board.PIC_MASTER_PORT, 2),
      io(board.PIC_SLAVE_PORT, 2),
      io(board.ELCR_PORT, 2),
    ),
    ...processors,
  );
  const powerOff = name('_S5_', aml.packageOf(...[board.S5_SLEEP_TYPE, board.S5_SLEEP_TYPE, 0, 0].map(byte)));
  return seal('DSDT', 2, newTable().bytes(powerOff).bytes(systemBus));
}

/** There is no SMI command port, which says that the machine is always in ACPI mode. */
function fadt(facs: number, dsdt: number): Uint8Array {
  const table = newTable().at(Fadt.size);
  const register = (offset: number, port: number, length: number, accessBytes = length): ByteWriter =>
    table
      .at(offset)
      .u8(IO_SPACE, 8 * length, 0, 1 + Math.log2(accessBytes))
      .u64(port);
  table.at(Fadt.facs).u32(facs, dsdt).at(Fadt.xDsdt).u64(dsdt);
  table.at(Fadt.sci).u16(board.SCI_IRQ);
  table.at(Fadt.pm1Event).u32(board.PM1_EVENT_PORT);
  table.at(Fadt.pm1Control).u32(board.PM1_CONTROL_PORT);
  table.at(Fadt.pmTimer).u32(board.PM_TIMER_PORT);
  table.at(Fadt.lengths).u8(board.PM1_EVENT_LENGTH, board.PM1_CONTROL_LENGTH, 0, board.PM_TIMER_LENGTH);
  table.at(Fadt.sleepLatencies).u16(...NO_SLEEP_STATES);
  table.at(Fadt.century).u8(board.RTC_CENTURY_INDEX);
  table.at(Fadt.bootFlags).u16(allOf(BootFlag));
  table.at(Fadt.flags).u32(allOf(FadtFlag));
  register(Fadt.reset, board.RESET_PORT, 1).u8(board.RESET_VALUE);
  register(Fadt.xPm1Event, board.PM1_EVENT_PORT, board.PM1_EVENT_LENGTH, board.PM1_EVENT_LENGTH / 2);
  register(Fadt.xPm1Control, board.PM1_CONTROL_PORT, board.PM1_CONTROL_LENGTH);
  register(Fadt.xPmTimer, board.PM_TIMER_PORT, board.PM_TIMER_LENGTH);
  return seal('FACP', 6, table);
}

function madt(config: MachineConfig): Uint8Array {
  const table = newTable().u32(board.LOCAL_APIC_BASE, HAS_PICS);
  const override = (irq: number, pin: number, flags: number): ByteWriter =>
    table.u8(MadtEntry.override, 10, ISA_BUS, irq).u32(pin).u16(flags);
  apicIds(config).forEach((id, thread) => table.u8(MadtEntry.localApic, 8, thread, id).u32(ENABLED));
  table.u8(MadtEntry.ioApic, 12, board.IO_APIC_ID, 0).u32(board.PC_IO_APIC_BASE, 0);
  override(board.PIT_IRQ, board.PIT_IO_APIC_PIN, InterruptFlags.busDefault);
  override(board.SCI_IRQ, board.SCI_IRQ, InterruptFlags.levelActiveHigh);
  table.u8(MadtEntry.localNmi, 6, ALL_PROCESSORS).u16(InterruptFlags.busDefault).u8(NMI_LINT_PIN);
  return seal('APIC', 3, table);
}

export function addAcpiTables(ram: RamLayout, config: MachineConfig): Rsdp {
  const add = (table: Uint8Array, alignment = 16): number =>
    ram.add('the ACPI tables', table, { alignment, prefer: BIOS_AREA });
  // The root goes first, as it alone must be where kernels search.
  const bytes = new Uint8Array(RSDP.size);
  const address = add(bytes);
  const facs = new ByteWriter().text('FACS').u32(FACS.size).at(FACS.version).u8(2).at(FACS.size).finish();
  const tables = [add(fadt(add(facs, FACS.size), add(dsdt(config)))), add(madt(config))];
  const rsdt = add(seal('RSDT', 1, newTable().u32(...tables)));
  const xsdt = add(seal('XSDT', 1, newTable().u64(...tables)));
  bytes.set(
    new ByteWriter().text('RSD PTR ').u8(0).text(OEM_ID).u8(2).u32(rsdt, RSDP.size).u64(xsdt).finish(),
  );
  withChecksum(withChecksum(bytes, RSDP.checksum, RSDP.acpi1Size), RSDP.extendedChecksum);
  return { address, bytes };
}

/** The root as ACPI 1.0 had it: revision 0, and no XSDT. */
export function rsdpOfAcpi1(rsdp: Uint8Array): Uint8Array {
  const bytes = rsdp.slice(0, RSDP.acpi1Size);
  bytes[RSDP.revision] = bytes[RSDP.checksum] = 0;
  return withChecksum(bytes, RSDP.checksum);
}
