/** Checks of what a caller of the library passes, for those who have no types to do it. */
import { InputError } from './errors.js';
import { printable } from './firmware/symbols.js';

export const quoted = (value: unknown): string => `'${printable(String(value).slice(0, 80))}'`;

export function checkCount(what: string, value: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= 0 && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? ', 0 or more' : ` from 0 to ${most}`;
  throw new InputError(`${what} must be a whole number${range}, not ${quoted(value)}`);
}

/** A negative value stands for its two's complement. */
export function checkBits(what: string, value: bigint | number, bits: number): bigint {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) {
    const exact = BigInt(value);
    const unsigned = BigInt.asUintN(bits, exact);
    if (exact === unsigned || exact === BigInt.asIntN(bits, exact)) return unsigned;
  }
  throw new InputError(`${what} must be a bigint or a safe integer of ${bits} bits, not ${quoted(value)}`);
}

/** The bytes of any typed array, without a copy. */
export function bytesOf(what: string, data: ArrayBufferView): Uint8Array {
  if (!ArrayBuffer.isView(data))
    throw new InputError(`${what} must be a Buffer or another typed array, not ${quoted(data)}`);
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
}
