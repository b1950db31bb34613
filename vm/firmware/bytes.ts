import { InputError } from '../errors.js';

export const KIB = 2 ** 10;
export const MIB = 2 ** 20;
export const GIB = 2 ** 30;
export const PAGE_SIZE = 4 * KIB;

export const alignDown = (value: number, alignment: number): number => value - (value % alignment);
export const alignUp = (value: number, alignment: number): number => Math.ceil(value / alignment) * alignment;
export const hex = (value: number | bigint): string => `0x${value.toString(16)}`;

/** A part of an untrusted file, with little-endian reads. Whatever reaches past its end is an `InputError`. */
export class ByteReader {
  private readonly view: DataView;

  /** `what` names the part in that error. */
  constructor(
    readonly bytes: Uint8Array,
    private readonly what = 'the file',
  ) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }

  get length(): number {
    return this.bytes.length;
  }

  part(offset: number, length: number, what: string): ByteReader {
    this.check(offset, length, what);
    return new ByteReader(this.bytes.subarray(offset, offset + length), what);
  }

  u8(offset: number): number {
    return this.view.getUint8(this.check(offset, 1));
  }

  u16(offset: number): number {
    return this.view.getUint16(this.check(offset, 2), true);
  }

  u32(offset: number): number {
    return this.view.getUint32(this.check(offset, 4), true);
  }

  u64(offset: number): bigint {
    return this.view.getBigUint64(this.check(offset, 8), true);
  }

  /** Whether these characters, one a byte, stand at the offset. */
  has(offset: number, signature: string): boolean {
    return [...signature].every((character, i) => this.bytes[offset + i] === character.charCodeAt(0));
  }

  private check(offset: number, length: number, what = 'a field'): number {
    if (offset >= 0 && length >= 0 && offset + length <= this.length) return offset;
    throw new InputError(
      `the image is truncated or damaged: ${what} lies outside ${this.what}; copy or build it again`,
    );
  }
}
