import { InputError } from '../errors.js';

export const KIB = 2 ** 10;
export const MIB = 2 ** 20;
export const GIB = 2 ** 30;
export const PAGE_SIZE = 4 * KIB;

export const alignDown = (value: number, alignment: number): number => value - (value % alignment);
export const alignUp = (value: number, alignment: number): number => Math.ceil(value / alignment) * alignment;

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

  word(offset: number, bits: 32 | 64): bigint {
    return bits === 64 ? this.u64(offset) : BigInt(this.u32(offset));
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

/** Builds a little-endian structure field by field. */
export class ByteWriter {
  private buffer = new Uint8Array(64);
  private position = 0;
  private end = 0;

  get length(): number {
    return this.end;
  }

  /** Goes on at this offset. Whatever is never written is zero. */
  at(offset: number): this {
    this.position = offset;
    this.end = Math.max(this.end, offset);
    if (this.end > this.buffer.length) {
      const larger = new Uint8Array(2 * this.end);
      larger.set(this.buffer);
      this.buffer = larger;
    }
    return this;
  }

  skip(length: number): this {
    return this.at(this.position + length);
  }

  align(alignment: number): this {
    return this.at(alignUp(this.position, alignment));
  }

  bytes(bytes: ArrayLike<number>): this {
    const start = this.position;
    this.skip(bytes.length).buffer.set(bytes, start);
    return this;
  }

  u8(...values: number[]): this {
    return this.bytes(values);
  }

  u16(...values: number[]): this {
    return this.bytes(values.flatMap((value) => [value, value >>> 8]));
  }

  u32(...values: number[]): this {
    return this.u16(...values.flatMap((value) => [value, value >>> 16]));
  }

  u64(...values: number[]): this {
    return this.u32(...values.flatMap((value) => [value, Math.floor(value / 2 ** 32)]));
  }

  /** UTF-8, with no terminator. */
  text(text: string): this {
    return this.bytes(new TextEncoder().encode(text));
  }

  finish(): Uint8Array {
    return this.buffer.slice(0, this.end);
  }
}

export const cString = (text: string): Uint8Array => new ByteWriter().text(text).u8(0).finish();

/** Sets the byte at `offset`, so far zero, so that the first `length` bytes sum to zero. */
export function withChecksum(bytes: Uint8Array, offset: number, length = bytes.length): Uint8Array {
  bytes[offset] = -bytes.subarray(0, length).reduce((sum, byte) => sum + byte, 0);
  return bytes;
}
