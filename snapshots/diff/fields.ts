/** Differences between named plain data: threads, devices and the scheduler. */
import { printable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';
import { PAGE_SIZE } from '../../vm/memory/access.js';
import { unpackTlb } from '../../vm/memory/tlb-image.js';

/** Fields that count something. Other numbers are mostly registers, and shown in hexadecimal. */
const COUNTS = /^(config|scheduler)\.|\b(time|stride|issued|faulted|delayEnd|counted\w+|\w+At|\w+Until)$/;
const [LANE, LANES] = [4, 16];
const SINGLE_DIGITS = 9;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

function show(name: string, value: unknown): string {
  if (typeof value === 'bigint' || (typeof value === 'number' && value >= 0 && !COUNTS.test(name)))
    return hex(value);
  if (!isObject(value)) return printable(String(value ?? 'none'));
  return printable(
    JSON.stringify(value, (key, field) => (isObject(field) ? field : show(key, field))),
  ).replaceAll('"', '');
}

/** A line for each leaf that differs. */
export function* diffFields(name: string, a: unknown, b: unknown): Generator<string> {
  if (a === b) return;
  if (a instanceof Uint8Array && b instanceof Uint8Array) {
    if (Buffer.compare(a, b) === 0) return;
    if (/ zmm\d+$/.test(name)) return yield* diffLanes(name, a, b);
    if (name.endsWith('Tlb')) return yield `${name}: ${describeTlbChange(a, b)}`;
  }
  if (!isObject(a) || !isObject(b)) return yield `${name}: ${show(name, a)} -> ${show(name, b)}`;
  const isList = Array.isArray(a) || a instanceof Uint8Array;
  for (const key of new Set([...Object.keys(a), ...Object.keys(b)])) {
    const inner = isList ? `${name}[${key}]` : `${name}.${printable(key)}`;
    yield* diffFields(inner, Reflect.get(a, key), Reflect.get(b, key));
  }
}

/** By 32-bit lane. Nothing says what a register holds, so each pair of lanes is also shown as a double. */
function* diffLanes(name: string, a: Uint8Array, b: Uint8Array): Generator<string> {
  const views = [a, b].map((bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length));
  const differs = (lane: number): boolean =>
    views[0].getUint32(lane * LANE) !== views[1].getUint32(lane * LANE);
  const change = (read: (view: DataView) => string): string => views.map(read).join(' -> ');
  for (let lane = 0; lane < LANES; lane++) {
    if (!differs(lane)) continue;
    const bits = change(
      (view) =>
        `0x${view
          .getUint32(lane * LANE, true)
          .toString(16)
          .padStart(8, '0')}`,
    );
    const singles = change((view) => showSingle(view.getFloat32(lane * LANE, true)));
    const doubles = change((view) => showFloat(view.getFloat64((lane & ~1) * LANE, true)));
    const isLastOfPair = lane % 2 === 1 || !differs(lane + 1);
    yield `${name}[${lane}]: ${bits} (float ${singles}${isLastOfPair ? `; double[${lane >> 1}] ${doubles}` : ''})`;
  }
}

const showFloat = (value: number): string => (Object.is(value, -0) ? '-0' : String(value));

/** With the fewest digits that give the same single back. */
function showSingle(value: number): string {
  for (let digits = 1; digits <= SINGLE_DIGITS; digits++) {
    const rounded = Number(value.toPrecision(digits));
    if (Object.is(Math.fround(rounded), value)) return String(rounded);
  }
  return showFloat(value);
}

function describeTlbChange(a: Uint8Array, b: Uint8Array): string {
  const [before, after] = [a, b].map(
    (image) => new Map(unpackTlb(image).map(({ page, frame, rights }) => [page, `${frame} ${rights}`])),
  );
  const pages = [...new Set([...before.keys(), ...after.keys()])].filter(
    (page) => before.get(page) !== after.get(page),
  );
  if (pages.length === 0) return 'the same entries in another order';
  const first = hex(BigInt.asUintN(64, BigInt(pages[0] * PAGE_SIZE)));
  return `the entry for ${first} differs${pages.length > 1 ? `, and ${pages.length - 1} more` : ''}`;
}
