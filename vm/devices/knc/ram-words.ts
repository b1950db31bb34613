import type { PhysicalMemory } from '../../memory/bus.js';

export const readWord = (ram: PhysicalMemory, address: number): number =>
  Buffer.from(ram.read(address, 4)).readUInt32LE();

export function writeWords(ram: PhysicalMemory, address: number, ...words: number[]): void {
  const bytes = Buffer.alloc(4 * words.length);
  words.forEach((word, i) => bytes.writeUInt32LE(word >>> 0, 4 * i));
  ram.write(address, bytes);
}
