import { InputError } from '../../errors.js';
import { hex } from '../../hex.js';
import { ByteReader, ByteWriter, cString, KIB, MIB } from '../bytes.js';
import type { ElfFile } from '../elf.js';
import { enterProtectedMode } from '../entry-state.js';
import { e820Type, MAX_MAP_RANGES, usableKibFrom } from '../ram-layout.js';
import type { Boot, Kernel } from './kernel.js';
import {
  addModule,
  type HeaderFormat,
  type LoadedImage,
  LOADER_NAME,
  loadImage,
  MODULE_NAME,
  textScreen,
} from './multiboot-image.js';

export const MULTIBOOT: HeaderFormat = {
  name: 'Multiboot',
  magic: 0x1bad_b002,
  alignment: 4,
  searchLimit: 8 * KIB,
  summedWords: 3,
};

const BOOTED_MAGIC = 0x2bad_b002;
const HeaderFlag = { unknownDemands: 0xfff8, addressFields: 0x1_0000 };
const InfoFlag = {
  memory: 0x1,
  commandLine: 0x4,
  modules: 0x8,
  map: 0x40,
  loaderName: 0x200,
  framebuffer: 0x1000,
};
/** Offsets in the information structure. */
const Info = { memory: 4, commandLine: 16, modules: 20, map: 44, loaderName: 64, framebuffer: 88, size: 120 };
const MAP_ENTRY_SIZE = 24;
/** Kernels skip the first word of the command line, where QEMU puts the file's name. A name would vary between hosts. */
const KERNEL_NAME = 'kernel';

export function loadMultiboot(boot: Boot, elf: ElfFile | undefined, headerOffset: number): Kernel {
  const file = new ByteReader(boot.image);
  const flags = file.u32(headerOffset + 4);
  if (flags & HeaderFlag.unknownDemands) {
    throw new InputError(
      `the Multiboot header demands unknown features (flags ${hex(flags)}); clear bits 3 to 15`,
    );
  }
  let kernel: LoadedImage;
  if (flags & HeaderFlag.addressFields) {
    const [header, load, loadEnd, bssEnd, entry] = [12, 16, 20, 24, 28].map((at) =>
      file.u32(headerOffset + at),
    );
    kernel = loadImage(boot, elf, { headerOffset, header, load, loadEnd, bssEnd }, entry);
  } else {
    kernel = loadImage(boot, elf);
  }
  const commandLine = boot.append === '' ? KERNEL_NAME : `${KERNEL_NAME} ${boot.append}`;
  return {
    commandLine,
    bias: kernel.bias,
    handOver: () =>
      enterProtectedMode(boot.ram, kernel.entry, {
        rax: BOOTED_MAGIC,
        rbx: addInfo(boot, kernel, commandLine),
      }),
  };
}

function addInfo(boot: Boot, kernel: LoadedImage, commandLine: string): number {
  const { ram } = boot;
  const addText = (text: string): number => ram.add('the Multiboot information', cString(text));
  const info = new ByteWriter().u32(Object.values(InfoFlag).reduce((all, flag) => all | flag));
  const module = addModule(boot, kernel);
  if (module) {
    const list = new ByteWriter().u32(...module, addText(MODULE_NAME), 0).finish();
    info.at(Info.modules).u32(1, ram.add('the module list', list));
  }
  info.at(Info.commandLine).u32(addText(commandLine));
  info.at(Info.loaderName).u32(addText(LOADER_NAME));
  info.at(Info.framebuffer).bytes(textScreen());
  const size = Info.size + MAX_MAP_RANGES * MAP_ENTRY_SIZE;
  return ram.addLater('the Multiboot information', size, ram.bootData(), (map, address) => {
    info.at(Info.memory).u32(usableKibFrom(map, 0), usableKibFrom(map, MIB));
    info
      .at(Info.map)
      .u32(map.length * MAP_ENTRY_SIZE, address + Info.size)
      .at(Info.size);
    for (const range of map) {
      // An entry's size leaves out the size field itself.
      info
        .u32(MAP_ENTRY_SIZE - 4)
        .u64(range.start, range.end - range.start)
        .u32(e820Type(range));
    }
    return info.finish();
  });
}
