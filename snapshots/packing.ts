/** Plain MessagePack: one encoding for each value, and bounded work for any bytes. */
import { Packr } from 'msgpackr';
import { damaged } from './container.js';

const MAX_VALUES = 400_000;
const MAX_DEPTH = 16;
const MAX_ARRAY = 1024;
const MAX_STRING = 65_535;

const packr = new Packr({ useRecords: false, variableMapSize: true, mapsAsObjects: true });

/** A restored state has its keys in another order than a new one. */
function withSortedKeys(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
  if (Array.isArray(value)) return value.map(withSortedKeys);
  const keys = Object.keys(value).sort();
  return Object.fromEntries(keys.map((key) => [key, withSortedKeys(Reflect.get(value, key))]));
}

export const pack = (value: unknown): Uint8Array => packr.pack(withSortedKeys(value));

export function unpack(bytes: Uint8Array): unknown {
  checkShape(bytes);
  try {
    return packr.unpack(bytes);
  } catch {
    throw damaged('its state is not valid MessagePack');
  }
}

type Kind = 'scalar' | 'binary' | 'string' | 'array' | 'map';

/** From 0xc0 on, each kind of value and the size of its length or, for a scalar, of itself. No extensions. */
// prettier-ignore
const LONG_FORMS: Partial<Record<number, [Kind, number]>> = {
  0xc0: ['scalar', 0], 0xc2: ['scalar', 0], 0xc3: ['scalar', 0],
  0xc4: ['binary', 1], 0xc5: ['binary', 2], 0xc6: ['binary', 4],
  0xca: ['scalar', 4], 0xcb: ['scalar', 8],
  0xcc: ['scalar', 1], 0xcd: ['scalar', 2], 0xce: ['scalar', 4], 0xcf: ['scalar', 8],
  0xd0: ['scalar', 1], 0xd1: ['scalar', 2], 0xd2: ['scalar', 4], 0xd3: ['scalar', 8],
  0xd9: ['string', 1], 0xda: ['string', 2], 0xdb: ['string', 4],
  0xdc: ['array', 2], 0xdd: ['array', 4], 0xde: ['map', 2], 0xdf: ['map', 4],
};

/** A byte can decode to an object, and that to dozens of complaints by a schema, so values are counted first. */
function checkShape(bytes: Uint8Array): void {
  let [position, values] = [0, 0];
  const readHead = (): [Kind, length: number] => {
    const first = bytes[position++];
    if (first < 0x80 || first >= 0xe0) return ['scalar', 0];
    if (first < 0xa0) return [first < 0x90 ? 'map' : 'array', first & 0xf];
    if (first < 0xc0) return ['string', first & 0x1f];
    const form = LONG_FORMS[first];
    if (!form) throw damaged('its state is not plain MessagePack');
    if (form[0] === 'scalar') return form;
    const length = bytes.subarray(position, (position += form[1])).reduce((sum, byte) => 256 * sum + byte, 0);
    return [form[0], length];
  };
  const skipValue = (depth: number): void => {
    const [kind, length] = readHead();
    const isTooLong = kind === 'array' ? length > MAX_ARRAY : kind === 'string' && length > MAX_STRING;
    if (isTooLong || ++values > MAX_VALUES || depth > MAX_DEPTH)
      throw damaged("its state is larger than any machine's");
    if (kind !== 'array' && kind !== 'map') position += length;
    else for (let left = kind === 'map' ? 2 * length : length; left > 0; left--) skipValue(depth + 1);
  };
  skipValue(0);
}
