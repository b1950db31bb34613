import { VCONS_HEADER_ADDRESS } from '../../devices/addresses.js';
import { InputError } from '../../errors.js';
import { hex } from '../../hex.js';
import { alignUp, ByteReader, ByteWriter, cString, MIB } from '../bytes.js';
import { enterProtectedMode } from '../entry-state.js';
import { addBootParams, Field, LoadFlag, SIGNATURE } from './boot-params.js';
import type { Boot, Kernel } from './kernel.js';

const SECTOR_SIZE = 512;
const PARAGRAPH_SIZE = 16;
const LOAD_ADDRESS = MIB;
/** What a count of zero stands for. */
const DEFAULT_SETUP_SECTORS = 4;
const DEFAULT_RAMDISK_LIMIT = 0x3800_0000;

/** The version of the boot protocol that brought each field. */
const Since = {
  commandLine: 0x202,
  ramdiskLimit: 0x203,
  systemSize: 0x204,
  commandLineSize: 0x206,
  initSize: 0x20a,
};

/** What the card's host would pass. Power management is off, as nothing here changes clocks or sleeps. */
const KNC_OPTIONS = {
  vcons_hdr_addr: hex(VCONS_HEADER_ADDRESS),
  micpm: 'cpufreq_off;corec6_off;pc3_off;pc6_off',
};

/** The card's bootstrap asks for no more than this, and Barrelfish's image has no more. */
export const isBzImage = (image: Uint8Array): boolean =>
  new ByteReader(image).has(Field.signature, SIGNATURE);

/** Linux's 32-bit boot protocol: the real-mode part is skipped, and the kernel unpacks itself. */
export function loadBzImage(boot: Boot): Kernel {
  const { ram } = boot;
  const onCard = boot.config.machine === 'knc';
  const file = new ByteReader(boot.image);
  const setupSize = ((file.u8(Field.setupSectors) || DEFAULT_SETUP_SECTORS) + 1) * SECTOR_SIZE;
  const setup = file.part(0, setupSize, "the bzImage's setup code");
  const version = setup.u16(Field.version);
  const loadFlags = setup.u8(Field.loadFlags);
  if (!onCard && (version < Since.commandLine || !(loadFlags & LoadFlag.loadedHigh))) {
    throw new InputError(
      'the image is no bzImage of boot protocol 2.02 or later; build one, or if it is for the card, use --machine knc',
    );
  }

  const paragraphs = onCard || version >= Since.systemSize ? setup.u32(Field.systemSize) : 0;
  const leastPayload = Math.max(paragraphs - 1, 0) * PARAGRAPH_SIZE + 1;
  file.part(setupSize, leastPayload, "the end of the bzImage's kernel");
  const payload = boot.image.subarray(setupSize);
  if (version >= Since.initSize)
    ram.load('the unpacked kernel', runAddress(setup), setup.u32(Field.initSize));
  ram.load('the kernel', LOAD_ADDRESS, payload.length, payload);

  const commandLine = onCard ? withDefaults(boot.append, KNC_OPTIONS) : boot.append;
  if (version >= Since.commandLineSize) checkLength(commandLine, setup.u32(Field.commandLineSize));

  return {
    commandLine,
    handOver(rsdp) {
      // Card kernels keep private data beyond the length that their header states.
      const headerEnd = Math.max(Field.signature + setup.u8(Field.headerLength), onCard ? Field.initSize : 0);
      const header = setup.bytes.subarray(Field.setupSectors, Math.min(headerEnd, Field.headerLimit));
      const params = new ByteWriter().at(Field.setupSectors).bytes(header);
      params.at(Field.loadFlags).u8(loadFlags | (onCard ? LoadFlag.keepSegments : 0));
      params.at(Field.code32Start).u32(LOAD_ADDRESS);
      const stated = version >= Since.ramdiskLimit ? setup.u32(Field.ramdiskLimit) : 0;
      const ramdisk = { limit: stated > 0 ? stated + 1 : DEFAULT_RAMDISK_LIMIT, usable: true };
      const rsi = addBootParams(boot, { params, commandLine, rsdp, ramdisk });
      return enterProtectedMode(ram, LOAD_ADDRESS, { rsi });
    },
  };
}

/** Where the decompressor will put the kernel. */
function runAddress(setup: ByteReader): number {
  const preferred = Number(setup.u64(Field.preferredAddress));
  if (!setup.u8(Field.relocatable)) return preferred || LOAD_ADDRESS;
  return alignUp(Math.max(preferred, LOAD_ADDRESS), setup.u32(Field.alignment) || 1);
}

/** Adds the options that the user has not given, before the `--` that starts init's arguments. */
function withDefaults(commandLine: string, defaults: Record<string, string>): string {
  const separator = commandLine.search(/(^|\s)--(\s|$)/);
  const options = separator < 0 ? commandLine : commandLine.slice(0, separator);
  const given = options.split(/\s+/).map((option) => option.split('=')[0]);
  const added = Object.entries(defaults)
    .filter(([name]) => !given.includes(name))
    .map(([name, value]) => `${name}=${value}`);
  return [options, ...added, commandLine.slice(options.length).trimStart()].filter(Boolean).join(' ');
}

function checkLength(commandLine: string, limit: number): void {
  const length = cString(commandLine).length - 1;
  if (limit === 0 || length <= limit) return;
  throw new InputError(
    `the command line has ${length} bytes and this kernel takes ${limit}; shorten --append`,
  );
}
