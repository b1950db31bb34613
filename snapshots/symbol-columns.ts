/** The kernel's symbols as three byte strings, since there may be hundreds of thousands. */
import type { GuestSymbol } from '../vm/firmware/boot-plan.js';
import { damaged } from './container.js';

type Columns = Record<'names' | 'addresses' | 'sizes', Uint8Array>;

const MAX_SYMBOLS = 2 ** 20;
const MAX_NAME_BYTES = 32 * 2 ** 20;
const QUADWORD = 8;

/** Symbols are no part of the state, so those that do not fit are left out rather than the snapshot refused. */
export function packSymbols(all: readonly GuestSymbol[]): Columns {
  let nameBytes = 0;
  const symbols = all.filter(({ name }) => (nameBytes += Buffer.byteLength(name) + 1) <= MAX_NAME_BYTES);
  const column = (valueOf: (symbol: GuestSymbol) => bigint): Uint8Array =>
    new Uint8Array(BigUint64Array.from(symbols, valueOf).buffer);
  return {
    names: Buffer.from(symbols.map(({ name }) => `${name}\0`).join('')),
    addresses: column(({ address }) => address),
    sizes: column(({ size }) => BigInt(size)),
  };
}

export function unpackSymbols({ names, addresses, sizes }: Columns): GuestSymbol[] {
  const count = addresses.length / QUADWORD;
  if (count > MAX_SYMBOLS || names.length > MAX_NAME_BYTES) throw damaged('it has too many symbols');
  const texts = Buffer.from(names)
    .toString()
    .split('\0', count + 2);
  if (texts.pop() !== '' || texts.length !== count || sizes.length !== addresses.length)
    throw damaged("its symbols' names, addresses and sizes differ in number");
  const [starts, lengths] = [addresses, sizes].map(
    (bytes) => new BigUint64Array(new Uint8Array(bytes).buffer),
  );
  return texts.map((name, i) => ({ name, address: starts[i], size: Number(lengths[i]) }));
}
