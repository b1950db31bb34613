import { planBoot } from '../../vm/firmware/boot.js';

export const MIB = 2 ** 20;

/** A boot plan as its kernel would see it. Shares no parsing with the firmware. */
export class Guest {
  plan;

  constructor(image, { initrd = undefined, append = undefined, ...config } = {}) {
    const defaults = { cores: 1, threads: 4, memory: 512 * MIB, quantum: 1, qemuExit: false };
    this.plan = planBoot({ image, initrd, append, config: { ...defaults, ...config } });
  }

  register(name) {
    return Number(this.plan.entry.registers[name]);
  }

  read(start, length) {
    const result = Buffer.alloc(length);
    for (const { address, bytes } of this.plan.contents) {
      const [from, to] = [Math.max(start, address), Math.min(start + length, address + bytes.length)];
      if (from < to) result.set(bytes.subarray(from - address, to - address), from - start);
    }
    return result;
  }

  u8 = (address) => this.read(address, 1)[0];
  u16 = (address) => this.read(address, 2).readUInt16LE();
  u32 = (address) => this.read(address, 4).readUInt32LE();
  big = (address) => this.read(address, 8).readBigUInt64LE();
  u64 = (address) => Number(this.big(address));
  text = (address, length = 4096) => this.read(address, length).toString().split('\0')[0];
  sum = (address, length) => this.read(address, length).reduce((sum, byte) => sum + byte, 0) % 256;

  /** Walks the page tables, and takes only writable, executable pages. */
  translate(address) {
    const virtual = BigInt(address);
    let table = this.plan.entry.cr3;
    for (let shift = 39n; ; shift -= 9n) {
      const entry = this.big(table + 8 * Number((virtual >> shift) & 511n));
      if ((entry & 0x8000000000000003n) !== 3n) return undefined;
      table = Number(entry & ~0xfffn);
      if (shift === 12n || (shift === 21n && entry & 0x80n)) return table + Number(virtual % (1n << shift));
    }
  }

  /** Entries of base, length and type, as [start, end, type]. */
  memoryMap(address, count, stride) {
    return Array.from({ length: count }, (_, i) => {
      const at = address + i * stride;
      return [this.u64(at), this.u64(at) + this.u64(at + 8), this.u32(at + 16)];
    });
  }

  e820() {
    const params = this.register('rsi');
    return this.memoryMap(params + 0x2d0, this.u8(params + 0x1e8), 20);
  }

  /** Searches the BIOS area as kernels do. */
  scan(signature, start = 0xe0000) {
    const area = this.read(0, MIB);
    for (let at = start; at < MIB; at += 16)
      if (area.toString('latin1', at, at + signature.length) === signature) return at;
    return undefined;
  }
}

export const typeAt = (map, address) => map.find(([start, end]) => start <= address && address < end)?.[2];

/** The map of a `pc` with 512 MiB, when all boot data has fitted below 1 MiB. */
export const PC_MAP = [
  [0, 0x9fc00, 1],
  [0x9fc00, 0xa0000, 2],
  [0xc0000, MIB, 2],
  [MIB, 512 * MIB, 1],
  [0xfec00000, 0xfec01000, 2],
  [0xfee00000, 0xfee01000, 2],
];
