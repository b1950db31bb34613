import type * as Crypto from 'node:crypto';
import { createRequire } from 'node:module';

export const SHA256_SIZE = 32;

/** Most runs hash nothing, so node:crypto is loaded only here. */
export const createSha256 = (): Crypto.Hash =>
  (createRequire(import.meta.url)('node:crypto') as typeof Crypto).createHash('sha256');

export function sha256(...parts: readonly Uint8Array[]): Uint8Array {
  const hash = createSha256();
  for (const part of parts) hash.update(part);
  return new Uint8Array(hash.digest());
}
