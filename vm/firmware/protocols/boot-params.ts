import { ByteWriter, cString, MIB, PAGE_SIZE } from '../bytes.js';
import { e820Type, type Placement, usableKibFrom } from '../ram-layout.js';
import type { Rsdp } from '../tables/acpi.js';
import type { Boot } from './kernel.js';

/** Offsets in Linux's `boot_params`. From `setupSectors` on, they hold in a bzImage file too. */
export const Field = {
  rsdp: 0x070,
  extendedMemory: 0x1e0,
  e820Count: 0x1e8,
  setupSectors: 0x1f1,
  systemSize: 0x1f4,
  bootFlag: 0x1fe,
  headerLength: 0x201,
  signature: 0x202,
  version: 0x206,
  loaderType: 0x210,
  loadFlags: 0x211,
  code32Start: 0x214,
  ramdisk: 0x218,
  commandLine: 0x228,
  ramdiskLimit: 0x22c,
  alignment: 0x230,
  relocatable: 0x234,
  commandLineSize: 0x238,
  preferredAddress: 0x258,
  initSize: 0x260,
  headerLimit: 0x290,
  e820: 0x2d0,
} as const;

export const SIGNATURE = 'HdrS';
export const LoadFlag = { loadedHigh: 0x01, keepSegments: 0x40 } as const;

const UNKNOWN_LOADER = 0xff;
/** Some card kernels look here rather than at RSI. */
const KNC_BOOT_PARAMS = 0x9_0200;
/** From where the card's host puts a ramdisk, up to where the mainline port has its console rings. */
const KNC_RAMDISK_AREA = { start: 128 * MIB, end: 256 * MIB };

interface Contents {
  /** With the setup header filled in. */
  readonly params: ByteWriter;
  readonly commandLine: string;
  readonly rsdp: Rsdp | undefined;
  readonly ramdisk?: Pick<Placement, 'limit' | 'usable'>;
}

/** Completes `boot_params`, puts it into RAM with all that it points at, and returns its address. */
export function addBootParams(
  { config, ram, initrd }: Boot,
  { params, commandLine, rsdp, ramdisk }: Contents,
): number {
  const onCard = config.machine === 'knc';
  params.at(Field.loaderType).u8(UNKNOWN_LOADER);
  params.at(Field.rsdp).u64(rsdp?.address ?? 0);
  params.at(Field.commandLine).u32(ram.add('the command line', cString(commandLine)));
  if (initrd) {
    const placement = { ...ramdisk, alignment: PAGE_SIZE, prefer: onCard ? KNC_RAMDISK_AREA : undefined };
    params.at(Field.ramdisk).u32(ram.add('the initrd', initrd, placement), initrd.length);
  }
  const placement = onCard
    ? { alignment: 16, prefer: { start: KNC_BOOT_PARAMS, end: KNC_BOOT_PARAMS + PAGE_SIZE } }
    : ram.bootData(PAGE_SIZE);
  return ram.addLater('boot_params', PAGE_SIZE, placement, (map) => {
    params.at(Field.extendedMemory).u32(usableKibFrom(map, MIB));
    params.at(Field.e820Count).u8(map.length).at(Field.e820);
    for (const range of map) params.u64(range.start, range.end - range.start).u32(e820Type(range));
    return params.at(PAGE_SIZE).finish();
  });
}
