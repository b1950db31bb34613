/**
 * The host's answers on file, so that tests run on any host. A file holds a digest of the cases, and then how
 * each outcome differs from its input: runs of changed bytes, whose places are kept apart to compress better.
 */
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import { pack, unpack } from 'msgpackr';
import type { Case, Outcome } from './case.js';
import { hostProcessor } from './oracles.js';
import { outcomeSize, packCase, unpackOutcome } from './wire.js';

interface Recording {
  readonly digest: string;
  /** For each case, how many bytes stay and how many change, by turns. */
  readonly runs: number[][];
  readonly changed: Uint8Array;
}

function digestOf(inputs: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const input of inputs) hash.update(input);
  return hash.digest('hex');
}

export function recordAnswers(file: URL, cases: readonly Case[], oracle = hostProcessor): void {
  const inputs = cases.map(packCase);
  const outputs = oracle(Buffer.concat(inputs));
  const changed: number[] = [];
  let start = 0;
  const runs = cases.map((input, index) => {
    const output = outputs.subarray(start, (start += outcomeSize(input)));
    const lengths = [0];
    output.forEach((byte, at) => {
      const differs = byte !== inputs[index][at];
      if (differs) changed.push(byte);
      if (differs === (lengths.length % 2 === 1)) lengths.push(0);
      lengths[lengths.length - 1]++;
    });
    return lengths.length % 2 ? lengths.slice(0, -1) : lengths;
  });
  const recording: Recording = { digest: digestOf(inputs), runs, changed: Uint8Array.from(changed) };
  writeFileSync(file, brotliCompressSync(pack(recording)));
}

export function readAnswers(file: URL, cases: readonly Case[]): Outcome[] {
  const { digest, runs, changed } = unpack(brotliDecompressSync(readFileSync(file))) as Recording;
  const images = cases.map(packCase);
  if (digest !== digestOf(images)) throw new Error(`${file.pathname} answers other cases: record it again`);
  let next = 0;
  return images.map((image, index) => {
    let at = 0;
    runs[index].forEach((length, turn) => {
      if (turn % 2) image.set(changed.subarray(next, (next += length)), at);
      at += length;
    });
    return unpackOutcome(cases[index], image);
  });
}
