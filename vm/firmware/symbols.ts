import { hex } from '../hex.js';
import type { GuestSymbol } from './boot-plan.js';
import { type ElfFile, type ElfSymbol, SectionIndex, SymbolBinding, SymbolType } from './elf.js';

/** A label from assembly has no size, and is taken to reach this far unless another symbol follows. */
const LABEL_REACH = 0x10000n;
/** How many symbols a look-up steps back over, to find one that encloses the smaller ones. */
const MAX_NESTING = 16;

/** Escapes what a terminal would act on or reorder: control and format characters, and line breaks. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => {
    const code = (character.codePointAt(0) ?? 0).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, '0')}` : `\\u{${code}}`;
  });

const byAddress = (a: GuestSymbol, b: GuestSymbol): number =>
  Number(a.address > b.address) - Number(a.address < b.address);

/** Whether the symbol names a place in the program, rather than a file, a constant or an import. */
export const namesAPlace = ({ name, type, section }: ElfSymbol): boolean =>
  name !== '' &&
  type !== SymbolType.section &&
  type !== SymbolType.file &&
  type !== SymbolType.threadLocal &&
  section !== SectionIndex.undefined &&
  (section !== SectionIndex.absolute || type !== SymbolType.none);

/** A linked file's symbols, moved by `bias` and sorted by address. Of several at one address, the best name is first. */
export function symbolsOf(elf: ElfFile, bias = 0n): GuestSymbol[] {
  const rank = ({ size, binding }: ElfSymbol): number =>
    (size > 0 ? 0 : 2) + (binding === SymbolBinding.local ? 1 : 0);
  return elf
    .symbols()
    .filter(namesAPlace)
    .sort((a, b) => byAddress(a, b) || rank(a) - rank(b))
    .map(({ name, address, size }) => ({ name, address: BigInt.asUintN(64, address + bias), size }));
}

/** Symbols by name and by address. Every name that it returns is safe to print. */
export class SymbolTable {
  private readonly sorted: readonly GuestSymbol[];

  constructor(symbols: readonly GuestSymbol[]) {
    this.sorted = symbols.toSorted(byAddress);
  }

  byName(name: string): GuestSymbol | undefined {
    const symbol = this.sorted.find((candidate) => candidate.name === name);
    return symbol && { ...symbol, name: printable(name) };
  }

  /** The symbol that the address lies in. */
  at(address: bigint): GuestSymbol | undefined {
    const last = this.countUpTo(address) - 1;
    let best: GuestSymbol | undefined;
    for (let i = last; i >= 0 && i > last - MAX_NESTING; i--) {
      const symbol = this.sorted[i];
      if (best && symbol.address !== best.address) break;
      const isNearest = symbol.address === this.sorted[last].address;
      const reach = symbol.size > 0 ? BigInt(symbol.size) : isNearest ? LABEL_REACH : 0n;
      if (address - symbol.address < reach) best = symbol;
    }
    return best && { ...best, name: printable(best.name) };
  }

  /** `main` or `main+0x1c`; undefined where no symbol is. */
  describe(address: bigint): string | undefined {
    const symbol = this.at(address);
    if (!symbol) return undefined;
    return address === symbol.address ? symbol.name : `${symbol.name}+${hex(address - symbol.address)}`;
  }

  private countUpTo(address: bigint): number {
    let [low, high] = [0, this.sorted.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.sorted[middle].address <= address) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
