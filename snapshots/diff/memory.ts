/** Differences in RAM, and in the bytes of a symbol. */
import { InputError } from '../../vm/errors.js';
import { printable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';
import { internalsOf, type Machine } from '../../vm/machine.js';
import { PAGE_SHIFT, PAGE_SIZE } from '../../vm/memory/access.js';
import type { RamImage } from '../../vm/memory/ram-image.js';
import type { Snapshot } from '../../vm/snapshot.js';
import { addressSpacesOf, locate } from '../../vm/symbol-memory.js';
import type { ChosenSymbol } from '../selection.js';

/** Fewer equal bytes than this do not end a range. */
const GAP = 8;
const SHOWN_BYTES = 16;
/** Symbols come from the guest, and may claim any size. */
const MAX_PAGES_OF_SYMBOLS = 2 ** 18;

type Range = [start: number, end: number];
type PagePair = [start: number, a: Uint8Array, b: Uint8Array];

/** In order. No range spans one of `cuts`, which are sorted. */
function* differingRanges(pairs: Iterable<PagePair>, cuts: ArrayLike<number> = []): Generator<Range> {
  let range: Range | undefined;
  let nextCut = 0;
  for (const [start, a, b] of pairs) {
    for (let i = 0; i < a.length; i++) {
      if (a[i] === b[i]) continue;
      const at = start + i;
      const cutBefore = nextCut;
      while (nextCut < cuts.length && cuts[nextCut] <= at) nextCut++;
      if (range && at - range[1] < GAP && nextCut === cutBefore) range[1] = at + 1;
      else {
        if (range) yield range;
        range = [at, at + 1];
      }
    }
  }
  if (range) yield range;
}

function describeChange([start, end]: Range, ...sides: ((at: number) => number)[]): string {
  const length = end - start;
  const shown = sides.map((byteAt) =>
    Array.from({ length: Math.min(length, SHOWN_BYTES) }, (_, i) =>
      byteAt(start + i)
        .toString(16)
        .padStart(2, '0'),
    )
      .concat(length > SHOWN_BYTES ? ['...'] : [])
      .join(' '),
  );
  return `${length} byte${length === 1 ? '' : 's'}: ${shown.join(' -> ')}`;
}

/** The symbols of a machine by physical address: where they begin and end, and the name at an address. */
function physicalSymbols({ symbols }: Snapshot, machine: Machine) {
  const { system, symbols: table } = internalsOf(machine);
  const spaces = addressSpacesOf(system);
  const shift = BigInt(PAGE_SHIFT);
  const frames = new Map<bigint, number | undefined>();
  const pages = new Map<number, bigint>();
  const cuts: number[] = [];
  let nextPage = 0n;
  for (const { address, size } of symbols) {
    const end = address + BigInt(size);
    let page = address >> shift > nextPage ? address >> shift : nextPage;
    for (; page <= end >> shift && frames.size < MAX_PAGES_OF_SYMBOLS; nextPage = ++page) {
      const start = locate(spaces, page << shift)?.physical;
      frames.set(page, start);
      if (start !== undefined && !pages.has(start)) pages.set(start, page << shift);
    }
    for (const edge of [address, end]) {
      const start = frames.get(edge >> shift);
      if (start !== undefined) cuts.push(start + Number(BigInt.asUintN(PAGE_SHIFT, edge)));
    }
  }
  const nameAt = (physical: number): string | undefined => {
    const page = pages.get(physical - (physical % PAGE_SIZE));
    return page === undefined ? undefined : table.describe(page + BigInt(physical % PAGE_SIZE));
  };
  return { cuts: Float64Array.from(cuts).sort(), nameAt };
}

/** Names come from the second snapshot, whose machine is made only if something differs. */
export function* diffRam(a: Snapshot, b: Snapshot, machineOfB: () => Machine): Generator<() => string> {
  const pairs = a.ram
    .differingFrames(b.ram)
    .map((frame): PagePair => [frame * PAGE_SIZE, a.ram.page(frame), b.ram.page(frame)])
    .filter(([, before, after]) => Buffer.compare(before, after));
  if (pairs.length === 0) return;
  const { cuts, nameAt } = physicalSymbols(b, machineOfB());
  const bytesOf = (ram: RamImage) => (at: number) => ram.page(at >>> PAGE_SHIFT)[at % PAGE_SIZE];
  for (const range of differingRanges(pairs, cuts)) {
    yield () => {
      const name = nameAt(range[0]);
      const change = describeChange(range, bytesOf(a.ram), bytesOf(b.ram));
      return `memory ${hex(range[0])}${name === undefined ? '' : ` (${name})`}, ${change}`;
    };
  }
}

/** The symbol may lie elsewhere in each machine. That only one has it is a difference; that neither has, a mistake. */
export function* diffSymbol({ name, length }: ChosenSymbol, machines: Machine[]): Generator<() => string> {
  const [a, b] = machines.map((machine) => {
    try {
      return machine.readSymbol(name, length);
    } catch (problem) {
      if (problem instanceof InputError) return problem;
      throw problem;
    }
  });
  const label = `symbol ${printable(name)}`;
  if (a instanceof InputError && b instanceof InputError)
    throw new InputError(`cannot compare ${label}: ${b.message}`);
  const sizeOf = (side: Buffer | InputError): string =>
    side instanceof InputError ? side.message : `${side.length} bytes`;
  if (sizeOf(a) !== sizeOf(b)) yield () => `${label}: ${sizeOf(a)} -> ${sizeOf(b)}`;
  if (a instanceof InputError || b instanceof InputError) return;
  for (const range of differingRanges([[0, a.subarray(0, b.length), b]]))
    yield () =>
      `${label}+${hex(range[0])}, ${describeChange(
        range,
        (at) => a[at],
        (at) => b[at],
      )}`;
}
