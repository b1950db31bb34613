/** Unpacks an image, and says what a file is when it is no kernel. */
import { gunzipSync } from 'node:zlib';
import { InputError } from '../errors.js';
import { ByteReader, MIB } from './bytes.js';
import { type ElfFile, ElfMachine, ElfType } from './elf.js';
import { needsLibraries } from './relocations.js';

const MAX_INFLATED_SIZE = 256 * MIB;
const NT_GNU_ABI_TAG = 1;

const ARCHITECTURES: Partial<Record<number, string>> = {
  8: 'MIPS',
  20: 'PowerPC',
  21: 'PowerPC',
  40: 'Arm',
  50: 'Itanium',
  180: 'Knights Ferry',
  183: 'AArch64',
  243: 'RISC-V',
  258: 'LoongArch',
};

const AS_ELF = 'link the kernel as ELF';
const FOREIGN_FORMATS: readonly [offset: number, signature: string, what: string, cure: string][] = [
  [0x8001, 'CD001', 'an ISO disc image, and there is no BIOS or drive', 'give the kernel inside it'],
  [0x38, 'ARMd', 'a Linux kernel for AArch64', 'build it for x86-64 or k1om'],
  [0, 'MZ', 'a PE file, and there is no UEFI', AS_ELF],
  [0, '\xcf\xfa\xed\xfe', 'a Mach-O file', AS_ELF],
  [0, '!<arch>\n', 'an archive', 'give a linked kernel'],
  [0, '07070', 'a cpio archive', 'give it as --initrd, with a kernel as the image'],
  [0, '\x1f\x8b', 'gzipped twice', 'unpack it first'],
  [0, '\xfd7zXZ', 'compressed with xz', 'unpack it first'],
  [0, '\x28\xb5\x2f\xfd', 'compressed with zstd', 'unpack it first'],
  [0, 'BZh', 'compressed with bzip2', 'unpack it first'],
  [0x1fe, '\x55\xaa', 'a boot sector or disk image, and there is no BIOS or disk', 'give the kernel itself'],
];

export function gunzipIfNeeded(file: Uint8Array): Uint8Array {
  if (!new ByteReader(file).has(0, '\x1f\x8b')) return file;
  try {
    return gunzipSync(file, { maxOutputLength: MAX_INFLATED_SIZE, chunkSize: MIB });
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    throw new InputError(
      error instanceof RangeError
        ? `the gzipped image inflates past the limit of ${MAX_INFLATED_SIZE / MIB} MiB; strip the kernel, or unpack it first`
        : `the gzipped image is truncated or damaged (${error.message}); copy or compress it again`,
    );
  }
}

/** The refusal for a file that no boot protocol fits. */
export function notAKernel(image: Uint8Array): InputError {
  if (image.length === 0) return new InputError('the image is empty; build or copy it again');
  const file = new ByteReader(image);
  const known = FOREIGN_FORMATS.find(([offset, signature]) => file.has(offset, signature));
  const [, , what, cure] = known ?? [
    0,
    '',
    'in no known format',
    'give an ELF64, Multiboot, PVH or bzImage kernel',
  ];
  return new InputError(`the image is ${what}; ${cure}`);
}

/** Refuses an ELF file that is not a linked x86 kernel. */
export function checkIsKernel(elf: ElfFile): void {
  if (!Object.values<number>(ElfMachine).includes(elf.machine)) {
    const architecture = ARCHITECTURES[elf.machine] ?? `e_machine ${elf.machine}`;
    throw new InputError(
      `the image is for another architecture (${architecture}); build it for x86-64 or k1om`,
    );
  }
  if (elf.type === ElfType.relocatable)
    throw new InputError('the image is an object file; link it with ld first');
  if (elf.type !== ElfType.executable && elf.type !== ElfType.shared) {
    const what = elf.type === ElfType.core ? 'a core dump' : `an ELF file of type ${elf.type}`;
    throw new InputError(`the image is ${what}; give a linked kernel`);
  }
  // PT_INTERP proves nothing: linkers add it to any position-independent executable.
  if (
    needsLibraries(elf) ||
    elf.notes().some(({ name, type }) => name === 'GNU' && type === NT_GNU_ABI_TAG)
  ) {
    throw new InputError(
      'the image is a Linux user program, not a kernel; run it from the --initrd of a Linux kernel, or build it with -ffreestanding -nostdlib -static',
    );
  }
}
