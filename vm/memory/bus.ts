import { hex } from '../hex.js';
import type { Log } from '../log.js';

/** Registers at offsets from a base address or port. Accesses are 1, 2 or 4 bytes; wider ones arrive in parts. */
export interface Registers {
  /** `thread` is the index of the thread that makes the access. The result is unsigned. */
  read(offset: number, size: number, thread: number): number;
  write(offset: number, size: number, value: number, thread: number): void;
}

/** A range of physical addresses or of ports, and what answers there. */
export interface Mapping {
  readonly base: number;
  readonly length: number;
  readonly registers: Registers;
}

/** Guest RAM by physical address. Bytes beyond its end read as zero and ignore writes. */
export interface PhysicalMemory {
  readonly size: number;
  /** Returns a copy. */
  read(address: number, length: number): Uint8Array;
  write(address: number, bytes: Uint8Array): void;
}

/** Routes accesses to the devices of one address space. Where none answers, reads give all ones. */
export class Bus {
  constructor(
    private readonly space: 'memory' | 'port',
    private readonly mappings: () => readonly Mapping[],
    private readonly log: Log,
  ) {}

  /** `size` is 1, 2 or 4. */
  read(address: number, size: number, thread: number): number {
    const mapping = this.find(address, 'read', thread);
    return mapping ? mapping.registers.read(address - mapping.base, size, thread) : 2 ** (8 * size) - 1;
  }

  write(address: number, size: number, value: number, thread: number): void {
    const mapping = this.find(address, 'write', thread);
    mapping?.registers.write(address - mapping.base, size, value, thread);
  }

  /** Reads or writes any number of bytes, in naturally aligned parts from the lowest up. */
  transfer(address: number, bytes: Uint8Array, writing: boolean, thread: number): void {
    for (let done = 0; done < bytes.length;) {
      let size = 4;
      while ((address + done) % size || done + size > bytes.length) size >>= 1;
      let value = writing ? 0 : this.read(address + done, size, thread);
      for (let i = 0; i < size; i++) {
        if (writing) value += bytes[done + i] * 2 ** (8 * i);
        else bytes[done + i] = value >>> (8 * i);
      }
      if (writing) this.write(address + done, size, value, thread);
      done += size;
    }
  }

  private find(address: number, access: string, thread: number): Mapping | undefined {
    for (const mapping of this.mappings()) {
      if (address >= mapping.base && address < mapping.base + mapping.length) return mapping;
    }
    if (this.log.isLevelEnabled('debug')) {
      this.log.debug({ thread, space: this.space, access, address: hex(address) }, 'unassigned access');
    }
    return undefined;
  }
}
