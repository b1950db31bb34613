import type { Bitness } from '../vm/cpu/decode/decoder.js';
import { formatInstruction, type Symbolize } from '../vm/cpu/decode/format.js';
import type { GuestSymbol } from '../vm/firmware/boot-plan.js';
import { printable } from '../vm/firmware/symbols.js';

/** A stretch of code to disassemble. */
export interface CodeRegion {
  readonly title?: string;
  readonly address: bigint;
  readonly bytes: Uint8Array;
  /** Sorted by address. */
  readonly symbols: readonly GuestSymbol[];
  readonly symbolize?: Symbolize;
  /** What the linker is to fill in between two offsets, the second being the end of an instruction. */
  readonly relocations?: (start: number, end: number) => string[];
}

export interface AddressRange {
  readonly start: bigint;
  readonly end: bigint;
}

const BYTES_COLUMN_WIDTH = 11 * 3 - 1;
/** A run of this many zero bytes is taken for padding. */
const MIN_PADDING = 16;

function* instructions(region: CodeRegion, start: number, end: number, bitness: Bitness): Generator<string> {
  const addressWidth = Math.max(8, (region.address + BigInt(region.bytes.length)).toString(16).length);
  for (let offset = start; offset < end;) {
    const rest = region.bytes.subarray(offset, end);
    const nonZero = rest.findIndex((byte) => byte !== 0);
    // The zeros just before the next code may be part of it.
    const padding = nonZero < 0 ? rest.length : nonZero & ~3;
    if (padding >= MIN_PADDING) {
      yield `${' '.repeat(addressWidth)}   ...`;
      offset += padding;
      continue;
    }
    const address = BigInt.asUintN(64, region.address + BigInt(offset));
    const { text, length } = formatInstruction(rest, address, bitness, region.symbolize);
    const targets = region.relocations?.(offset, offset + length) ?? [];
    // Until it is linked, the address in the instruction means nothing.
    const shown =
      targets.length > 0
        ? `${formatInstruction(rest, address, bitness).text.split('  #')[0]}  # ${targets.join(', ')}`
        : text;
    const encoding = Array.from(rest.subarray(0, length), (byte) => byte.toString(16).padStart(2, '0')).join(
      ' ',
    );
    yield `${address.toString(16).padStart(addressWidth)}:  ${encoding.padEnd(BYTES_COLUMN_WIDTH)}  ${shown}`;
    offset += length;
  }
}

/** The lines for the part of a region that lies in `range`. Decoding starts afresh at each symbol. */
export function* listRegion(region: CodeRegion, range: AddressRange, bitness: Bitness): Generator<string> {
  let offset = Math.max(0, Number(range.start - region.address));
  const end = Math.min(region.bytes.length, Number(range.end - region.address));
  if (offset >= end) return;
  if (region.title) yield* ['', `Disassembly of ${region.title}:`];
  let labelled: bigint | undefined;
  for (const { name, address } of region.symbols) {
    const position = Number(address - region.address);
    if (position < offset || position >= end) continue;
    yield* instructions(region, offset, position, bitness);
    if (address !== labelled) yield '';
    yield `${address.toString(16).padStart(bitness === 64 ? 16 : 8, '0')} <${printable(name)}>:`;
    [offset, labelled] = [position, address];
  }
  yield* instructions(region, offset, end, bitness);
}
