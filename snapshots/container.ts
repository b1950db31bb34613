/** The outside of a snapshot file: a header, compressed sections and a checksum. See docs/snapshot-format.md. */
import { fstatSync } from 'node:fs';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { MAX_MEMORY } from '../vm/config.js';
import { InputError } from '../vm/errors.js';
import { isElf } from '../vm/firmware/elf.js';
import { createSha256, sha256, SHA256_SIZE } from '../vm/sha256.js';
import { readBytes } from './files.js';

export const FORMAT_VERSION = 1;

/** As in PNG, the first and the last four bytes give away a transfer that took the file for text. */
const MAGIC = Buffer.from('\x89KNCSNAP\r\n\x1a\n', 'latin1');
const MAGIC_NAME = 'KNCSNAP';
const Header = { version: 12, fileLength: 16, size: 24 } as const;
const Prefix = { length: 0, isDeflated: 4, size: 5 } as const;

export const MAX_SECTION = 128 * 2 ** 20;
const MAX_SECTIONS = 8192;
const MAX_FILE = 2 * MAX_MEMORY;
const WORTHWHILE_RATIO = 0.7;

export const damaged = (cause: string): InputError => new InputError(`it is damaged: ${cause}`);

export interface Section {
  readonly isDeflated: boolean;
  readonly bytes: Uint8Array;
}

/** What barely shrinks is the slowest to inflate, so it is stored as it is. */
function compress(content: Uint8Array): Section {
  const deflated = deflateRawSync(content, { level: constants.Z_BEST_SPEED });
  const isDeflated = deflated.length < WORTHWHILE_RATIO * content.length;
  return { isDeflated, bytes: new Uint8Array(isDeflated ? deflated : content) };
}

/** The file's parts, in order. */
export function seal(contents: Iterable<Uint8Array>): Uint8Array[] {
  const header = Buffer.alloc(Header.size);
  const parts: Uint8Array[] = [header];
  for (const content of contents) {
    const { isDeflated, bytes } = compress(content);
    const prefix = Buffer.alloc(Prefix.size);
    prefix.writeUInt32LE(bytes.length, Prefix.length);
    prefix[Prefix.isDeflated] = Number(isDeflated);
    parts.push(prefix, bytes);
  }
  header.set(MAGIC);
  header.writeUInt32LE(FORMAT_VERSION, Header.version);
  header.writeBigUInt64LE(
    BigInt(parts.reduce((sum, part) => sum + part.length, SHA256_SIZE)),
    Header.fileLength,
  );
  return [...parts, sha256(...parts)];
}

/** The sections, still compressed, once the checksum has vouched for them. */
export function unseal(descriptor: number): Section[] {
  const header = Buffer.from(readBytes(descriptor, Header.size));
  const fileLength = checkHeader(header);
  const cutShort = (length: number): InputError =>
    new InputError(`it is truncated: it has ${length} of the ${fileLength} bytes that its header declares`);
  const stats = fstatSync(descriptor);
  if (stats.isFile() && stats.size < fileLength) throw cutShort(stats.size);

  const hash = createSha256().update(header);
  let position: number = Header.size;
  const take = (length: number): Buffer => {
    const bytes = readBytes(descriptor, length);
    position += bytes.length;
    if (bytes.length < length) throw cutShort(position);
    return Buffer.from(bytes.buffer, 0, length);
  };
  const sections: Section[] = [];
  for (const end = fileLength - SHA256_SIZE; position < end;) {
    const prefix = take(Prefix.size);
    const length = prefix.readUInt32LE(Prefix.length);
    if (length > Math.min(end - position, MAX_SECTION) || sections.length === MAX_SECTIONS)
      throw damaged('its sections do not add up to its length');
    if (prefix[Prefix.isDeflated] > 1) throw damaged('a section has an unknown compression');
    const bytes = take(length);
    hash.update(prefix).update(bytes);
    sections.push({ isDeflated: prefix[Prefix.isDeflated] === 1, bytes });
  }
  if (!take(SHA256_SIZE).equals(hash.digest())) throw damaged('its checksum does not match');
  if (readBytes(descriptor, 1).length) throw damaged('more bytes follow its checksum');
  return sections;
}

/** Gives up as soon as the section exceeds `limit` bytes. `expected` saves joining parts. */
export function contentOf({ isDeflated, bytes }: Section, limit: number, expected = 2 ** 16): Uint8Array {
  try {
    const chunkSize = Math.max(expected + 1, constants.Z_MIN_CHUNK);
    const { buffer, byteOffset, length } = isDeflated
      ? inflateRawSync(bytes, { maxOutputLength: limit, chunkSize })
      : bytes;
    return new Uint8Array(buffer, byteOffset, length);
  } catch (problem) {
    const isTooLarge = (problem as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
    throw damaged(isTooLarge ? `a section inflates beyond ${limit} bytes` : 'a section cannot be inflated');
  }
}

/** Gives the declared length of the file. */
function checkHeader(header: Buffer): number {
  if (header.length === 0) throw new InputError('it is empty');
  if (!header.subarray(0, MAGIC.length).equals(MAGIC.subarray(0, header.length))) throw foreign(header);
  if (header.length < Header.size) throw new InputError('it is truncated within its header');
  const version = header.readUInt32LE(Header.version);
  if (version > FORMAT_VERSION) {
    throw new InputError(
      `it has format version ${version}, and this knc-vm reads up to ${FORMAT_VERSION}; use a newer knc-vm`,
    );
  }
  if (version === 0) throw damaged('its format version is 0');
  const length = header.readBigUInt64LE(Header.fileLength);
  if (length <= Header.size + SHA256_SIZE || length > MAX_FILE) throw damaged(`it declares ${length} bytes`);
  return Number(length);
}

function foreign(header: Buffer): InputError {
  if (header.includes(MAGIC_NAME)) return damaged('it was copied as text; tell git that *.snap is binary');
  if (isElf(header)) return new InputError('it is an ELF file, not a snapshot; boot it with knc-vm run');
  if (header.includes('version https://git-lfs'))
    return new InputError('it is a Git LFS pointer, not a snapshot; run git lfs pull');
  return new InputError('it is not a knc-vm snapshot');
}
