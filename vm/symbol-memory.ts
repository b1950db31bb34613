/** Where in memory a symbol's bytes are. */
import { quoted } from './arguments.js';
import { bootThreadOf } from './config.js';
import type { Cpu } from './cpu/cpu.js';
import { physicalAddress } from './cpu/peek.js';
import { InputError } from './errors.js';
import type { GuestSymbol } from './firmware/boot-plan.js';
import type { System } from './system.js';

/** `symbols` are sorted. A label with no size reaches up to the next symbol; the last one has size 0. */
export function findSymbol(symbols: readonly GuestSymbol[], name: string): GuestSymbol | undefined {
  const symbol = symbols.find((candidate) => candidate.name === name);
  if (!symbol || symbol.size > 0) return symbol;
  const next = symbols.find(({ address }) => address > symbol.address) ?? symbol;
  return { ...symbol, size: Number(next.address - symbol.address) };
}

export const noSuchSymbol = (symbols: readonly GuestSymbol[], name: string): InputError =>
  new InputError(
    `the kernel has no symbol ${quoted(name)}${symbols.length ? '' : ': its image has no symbol table'}`,
  );

/** One started thread for each address space, the boot thread first. */
export function addressSpacesOf({ threads, config }: System): Cpu[] {
  const spaces = new Map<string, Cpu>();
  for (const cpu of [threads[bootThreadOf(config)], ...threads]) {
    const key = `${cpu.paging.format} ${cpu.cr3}`;
    if (cpu.activity !== 'awaiting-startup' && !spaces.has(key)) spaces.set(key, cpu);
  }
  return [...spaces.values()];
}

/** The first of them that maps the address. */
export function locate(spaces: readonly Cpu[], address: bigint): { cpu: Cpu; physical: number } | undefined {
  for (const cpu of spaces) {
    const physical = physicalAddress(cpu, address);
    if (physical !== undefined) return { cpu, physical };
  }
  return undefined;
}
