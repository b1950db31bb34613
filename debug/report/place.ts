/** Where a thread is, and in what mode, in words. */
import { Attribute, Cr0, Flag } from '../../vm/cpu/architecture.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import type { Bitness } from '../../vm/cpu/decode/decoder.js';
import { CS } from '../../vm/cpu/layout.js';
import type { SymbolTable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';

/** A mangled or hostile name can be of any length. */
const LONGEST_NAME = 120;

export const bitnessOf = (cpu: Cpu): Bitness =>
  cpu.in64BitMode ? 64 : cpu.segment(CS).attributes & Attribute.BIG ? 32 : 16;

export function describeMode(cpu: Cpu): string {
  if (!(cpu.cr0 & Cr0.PE)) return 'real mode';
  if (cpu.controlFlags & Flag.VM) return 'virtual-8086 mode';
  const kind = cpu.in64BitMode ? '' : cpu.longMode ? 'compatibility ' : 'protected ';
  return `${bitnessOf(cpu)}-bit ${kind}mode, ring ${cpu.privilege}`;
}

/** The linear address of an offset in a segment that has no base in 64-bit mode. */
export const linearOf = (cpu: Cpu, segment: number, offset: bigint): bigint =>
  cpu.in64BitMode ? BigInt.asUintN(64, offset) : BigInt.asUintN(32, cpu.segment(segment).base + offset);

/** `main+0x1c`, after the symbol that `inside` lies in. A return address may be just past the end of its function. */
export function nameOf(symbols: SymbolTable, address: bigint, inside = address): string | undefined {
  const symbol = symbols.at(inside);
  if (!symbol) return undefined;
  const name = symbol.name.length > LONGEST_NAME ? `${symbol.name.slice(0, LONGEST_NAME)}...` : symbol.name;
  return address === symbol.address ? name : `${name}+${hex(address - symbol.address)}`;
}

export const padHex = (value: number | bigint, digits: number): string =>
  value.toString(16).padStart(digits, '0');
