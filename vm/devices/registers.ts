import type { Mapping, Registers } from '../memory/bus.js';

/** Registers of eight bits each. */
export interface ByteRegisters {
  readByte(offset: number): number;
  writeByte(offset: number, value: number): void;
}

export const allOnes = (size: number): number => 2 ** (8 * size) - 1;

/** Maps eight-bit registers. A wider access reaches its neighbours too, as on the ISA bus. */
export function mapBytes(base: number, length: number, device: ByteRegisters): Mapping {
  const registers: Registers = {
    read(offset, size) {
      let value = 0;
      for (let i = 0; i < size; i++) {
        value |= (offset + i < length ? device.readByte(offset + i) : 0xff) << (8 * i);
      }
      return value >>> 0;
    },
    write(offset, size, value) {
      for (let i = 0; i < size && offset + i < length; i++) {
        device.writeByte(offset + i, (value >>> (8 * i)) & 0xff);
      }
    },
  };
  return { base, length, registers };
}

/** The part of a 32-bit register that an access at `offset` covers. */
export const partOf = (word: number, offset: number, size: number): number =>
  ((word >>> (8 * (offset & 3))) & allOnes(size)) >>> 0;

/** A 32-bit register after a write to a part of it. */
export function withPart(word: number, offset: number, size: number, value: number): number {
  const shift = 8 * (offset & 3);
  const mask = allOnes(size) << shift;
  return ((word & ~mask) | ((value << shift) & mask)) >>> 0;
}

/** Registers of 32 bits each, at multiples of four. Reading one changes nothing. */
export interface WordRegisters {
  readWord(offset: number): number;
  writeWord(offset: number, value: number): void;
}

/** Maps 32-bit registers. A narrower write keeps the rest of its register. */
export function mapWords(base: number, length: number, device: WordRegisters): Mapping {
  const registers: Registers = {
    read: (offset, size) => partOf(device.readWord(offset & ~3), offset, size),
    write(offset, size, value) {
      device.writeWord(offset & ~3, withPart(device.readWord(offset & ~3), offset, size, value));
    },
  };
  return { base, length, registers };
}

export const withBits = (word: number, mask: number, set: boolean): number =>
  (set ? word | mask : word & ~mask) >>> 0;

export const readsZero: Registers = { read: () => 0, write: () => undefined };
