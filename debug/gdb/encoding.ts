/** Numbers and bytes as packets spell them. */

/** A request that is malformed or cannot be met. It is answered with an error, and nothing else happens. */
export class Refusal extends Error {}

export function parseAddress(text = ''): bigint {
  if (!/^0*[\da-f]{1,16}$/i.test(text)) throw new Refusal();
  return BigInt(`0x${text}`);
}

export const parseNumber = (text?: string): number => Number(parseAddress(text));

export function parseBytes(text = ''): Buffer {
  const bytes = Buffer.from(text, 'hex');
  if (bytes.length * 2 !== text.length) throw new Refusal();
  return bytes;
}

export const formatBytes = (bytes: Uint8Array | string): string => Buffer.from(bytes).toString('hex');

export const fromLittleEndian = (bytes: Uint8Array): bigint =>
  BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`);

export const toLittleEndian = (value: bigint, size: number): Buffer =>
  Buffer.from(value.toString(16).padStart(2 * size, '0'), 'hex').reverse();
