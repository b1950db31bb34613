import { ByteReader, ByteWriter, cString, PAGE_SIZE } from '../bytes.js';
import { checkedEntry, loadElf } from '../elf-loader.js';
import type { ElfFile } from '../elf.js';
import { enterProtectedMode } from '../entry-state.js';
import { e820Type, MAX_MAP_RANGES } from '../ram-layout.js';
import type { Boot, Kernel } from './kernel.js';

const XEN_ELFNOTE_PHYS32_ENTRY = 18;
const START_INFO = { magic: 0x336e_c578, version: 1, size: 56 };
const MAP_ENTRY_SIZE = 24;

export function findPvhEntry(elf: ElfFile): bigint | undefined {
  const note = elf.notes().find(({ name, type }) => name === 'Xen' && type === XEN_ELFNOTE_PHYS32_ENTRY);
  return note && new ByteReader(note.bytes, 'the PVH note').word(0, note.bytes.length === 8 ? 64 : 32);
}

/** Xen's direct boot protocol: protected mode, with EBX pointing at an `hvm_start_info`. */
export function loadPvh({ ram, image, initrd, append }: Boot, elf: ElfFile, entry: bigint): Kernel {
  const { segments, bias } = loadElf(ram, image, elf);
  const eip = checkedEntry(segments, entry + bias);
  return {
    commandLine: append,
    bias,
    handOver(rsdp) {
      const commandLine = ram.add('the command line', cString(append));
      let modules = 0;
      if (initrd) {
        const address = ram.add('the initrd', initrd, { alignment: PAGE_SIZE, usable: true });
        modules = ram.add('the module list', new ByteWriter().u64(address, initrd.length, 0, 0).finish());
      }
      const size = START_INFO.size + MAX_MAP_RANGES * MAP_ENTRY_SIZE;
      const rbx = ram.addLater('the PVH start information', size, ram.bootData(), (map, address) => {
        const info = new ByteWriter().u32(START_INFO.magic, START_INFO.version, 0, initrd ? 1 : 0);
        info.u64(modules, commandLine, rsdp?.address ?? 0, address + START_INFO.size).u32(map.length, 0);
        for (const range of map) info.u64(range.start, range.end - range.start).u32(e820Type(range), 0);
        return info.finish();
      });
      return enterProtectedMode(ram, eip, { rbx });
    },
  };
}
