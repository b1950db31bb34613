/** Just enough of ACPI's machine language to describe fixed devices. Each function is named for its ASL term. */
import { ByteWriter } from '../bytes.js';

export type Aml = readonly number[];

const Op = {
  name: 0x08,
  byte: 0x0a,
  dword: 0x0c,
  string: 0x0d,
  scope: 0x10,
  buffer: 0x11,
  package: 0x12,
  extended: 0x5b,
  device: 0x82,
};
const Resource = { irq: 0x22, io: 0x47, end: 0x79 };
const DECODES_16_BITS = 1;

const ascii = (text: string): Aml => [...new TextEncoder().encode(text)];

/** Prefixes a length that counts itself: 6 bits in one byte, or else 4 bits and then whole bytes. */
function withLength(body: Aml): Aml {
  if (body.length + 1 < 0x40) return [body.length + 1, ...body];
  const extraBytes = body.length + 2 < 0x1000 ? 1 : 2;
  const length = body.length + 1 + extraBytes;
  return [
    (extraBytes << 6) | (length & 0xf),
    ...[(length >> 4) & 0xff, length >> 12].slice(0, extraBytes),
    ...body,
  ];
}

export const byte = (value: number): Aml => [Op.byte, value];
export const string = (text: string): Aml => [Op.string, ...ascii(text), 0];
export const packageOf = (...items: Aml[]): Aml => [
  Op.package,
  ...withLength([items.length, ...items.flat()]),
];

/** Names have four characters. */
export const name = (id: string, value: Aml): Aml => [Op.name, ...ascii(id), ...value];
export const scope = (id: string, ...terms: Aml[]): Aml => [
  Op.scope,
  ...withLength([...ascii(id), ...terms.flat()]),
];
export const device = (id: string, ...terms: Aml[]): Aml => [
  Op.extended,
  Op.device,
  ...withLength([...ascii(id), ...terms.flat()]),
];

/** Three letters of five bits and four hexadecimal digits, big-endian. */
export function eisaId(id: string): Aml {
  const vendor = ascii(id.slice(0, 3)).reduce((bits, letter) => (bits << 5) | (letter & 0x1f), 0);
  const product = parseInt(id.slice(3), 16);
  return [Op.dword, vendor >> 8, vendor & 0xff, product >> 8, product & 0xff];
}

export function resourceTemplate(...resources: Aml[]): Aml {
  const bytes = [...resources.flat(), Resource.end, 0];
  return [Op.buffer, ...withLength([...byte(bytes.length), ...bytes])];
}

export const io = (port: number, length: number): Aml => [
  ...new ByteWriter().u8(Resource.io, DECODES_16_BITS).u16(port, port).u8(1, length).finish(),
];

/** Edge-triggered and active high. */
export const irq = (line: number): Aml => [
  ...new ByteWriter()
    .u8(Resource.irq)
    .u16(1 << line)
    .finish(),
];
