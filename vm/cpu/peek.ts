/**
 * A thread's memory as the host sees it, by linear address. The page tables are read as they are now, whatever
 * the rights; no TLB, accessed bit, watchpoint or device notices. Only RAM can be reached.
 */
import { PAGE_MASK, PAGE_SIZE } from '../memory/access.js';
import { isCanonical } from './architecture.js';
import type { Cpu } from './cpu.js';

/** Undefined where nothing is mapped. The result may be a device's address. */
export function physicalAddress(cpu: Cpu, address: bigint): number | undefined {
  const exists = cpu.longMode ? address >> 64n === 0n && isCanonical(address) : address >> 32n === 0n;
  const walk = exists ? cpu.mmu.inspect(address) : undefined;
  if (!walk || walk.failure !== undefined) return undefined;
  return walk.frame * PAGE_SIZE + Number(address & BigInt(PAGE_MASK));
}

/** The range's parts, page by page, up to the first that is not in RAM. */
function partsInRam(cpu: Cpu, address: bigint, length: number): { physical: number; size: number }[] {
  const parts = [];
  for (let done = 0; done < length;) {
    const physical = physicalAddress(cpu, address + BigInt(done));
    if (physical === undefined || physical >= cpu.platform.ram.size) break;
    const size = Math.min(length - done, PAGE_SIZE - (physical % PAGE_SIZE));
    parts.push({ physical, size });
    done += size;
  }
  return parts;
}

/** A copy of the bytes, cut short where mapped RAM ends. */
export function peek(cpu: Cpu, address: bigint, length: number): Uint8Array {
  const parts = partsInRam(cpu, address, length);
  const bytes = new Uint8Array(parts.reduce((sum, { size }) => sum + size, 0));
  let done = 0;
  for (const { physical, size } of parts) {
    cpu.platform.ram.readInto(physical, bytes.subarray(done, done + size));
    done += size;
  }
  return bytes;
}

/** Writes all the bytes, to read-only pages and code too, or else none of them and gives false. */
export function poke(cpu: Cpu, address: bigint, bytes: Uint8Array): boolean {
  const parts = partsInRam(cpu, address, bytes.length);
  if (parts.reduce((sum, { size }) => sum + size, 0) < bytes.length) return false;
  let done = 0;
  for (const { physical, size } of parts) {
    cpu.platform.ram.write(physical, bytes.subarray(done, done + size));
    done += size;
  }
  return true;
}
