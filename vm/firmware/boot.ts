import type { MachineConfig } from '../config.js';
import { InputError } from '../errors.js';
import type { BootPlan, BootRequest } from './boot-plan.js';
import { type ElfFile, ElfMachine, isElf, parseElf } from './elf.js';
import { checkIsKernel, gunzipIfNeeded, notAKernel } from './formats.js';
import { isBzImage, loadBzImage } from './protocols/bzimage.js';
import { loadElf64 } from './protocols/elf64.js';
import type { Boot, Kernel } from './protocols/kernel.js';
import { findHeader, refuseFaultyHeader } from './protocols/multiboot-image.js';
import { loadMultiboot, MULTIBOOT } from './protocols/multiboot.js';
import { loadMultiboot2, MULTIBOOT2 } from './protocols/multiboot2.js';
import { findPvhEntry, loadPvh } from './protocols/pvh.js';
import { RamLayout } from './ram-layout.js';
import { symbolsOf } from './symbols.js';
import { addAcpiTables, type Rsdp } from './tables/acpi.js';
import { addBiosData } from './tables/bios.js';
import { addMpTables } from './tables/mp.js';
import { addSfiTables } from './tables/sfi.js';

/** Works out what RAM and the boot thread hold when the kernel starts. Throws `InputError` if it cannot start. */
export function planBoot(request: BootRequest): BootPlan {
  const { append = '' } = request;
  if (append.includes('\0'))
    throw new InputError('the command line holds a NUL character; take it out of --append');
  const image = gunzipIfNeeded(request.image);
  const elf = isElf(image) ? parseElf(image) : undefined;
  if (elf) checkIsKernel(elf);

  const machine = request.config.machine ?? (elf?.machine === ElfMachine.k1om ? 'knc' : 'pc');
  const config: MachineConfig = { ...request.config, machine };
  const ram = new RamLayout(config);
  const initrd = request.initrd?.length ? request.initrd : undefined;
  const kernel = loadKernel({ config, ram, image, initrd, append }, elf);
  const entry = kernel.handOver(addTables(ram, config));
  return {
    config,
    contents: ram.finish(),
    entry,
    commandLine: kernel.commandLine,
    symbols: elf ? symbolsOf(elf, kernel.bias) : [],
  };
}

/** Tells the boot protocol by the image's content. */
function loadKernel(boot: Boot, elf: ElfFile | undefined): Kernel {
  const { image } = boot;
  if (!elf && isBzImage(image)) return loadBzImage(boot);
  const loadOnPc = findPcProtocol(boot, elf);
  if (boot.config.machine === 'pc') {
    if (loadOnPc) return loadOnPc();
    for (const format of [MULTIBOOT, MULTIBOOT2]) refuseFaultyHeader(image, elf, format);
  }
  if (elf?.bits === 64) return loadElf64(boot, elf);
  if (loadOnPc)
    throw new InputError('the card starts only ELF64 and bzImage kernels; use --machine pc for this one');
  if (!elf) throw notAKernel(image);
  throw new InputError(
    'the image is a 32-bit ELF file with no Multiboot header or PVH note; add one, or link it as ELF64',
  );
}

function findPcProtocol(boot: Boot, elf: ElfFile | undefined): (() => Kernel) | undefined {
  const multiboot = findHeader(boot.image, MULTIBOOT);
  if (multiboot !== undefined) return () => loadMultiboot(boot, elf, multiboot);
  const multiboot2 = findHeader(boot.image, MULTIBOOT2);
  if (multiboot2 !== undefined) return () => loadMultiboot2(boot, elf, multiboot2);
  const pvhEntry = elf && findPvhEntry(elf);
  if (elf && pvhEntry !== undefined) return () => loadPvh(boot, elf, pvhEntry);
  return undefined;
}

function addTables(ram: RamLayout, config: MachineConfig): Rsdp | undefined {
  if (config.machine === 'knc') {
    // No MP table: Intel's Linux has widened one of its records, and crashes on the standard one.
    addSfiTables(ram, config);
    return undefined;
  }
  addBiosData(ram);
  addMpTables(ram, config);
  return addAcpiTables(ram, config);
}
