/**
 * The host's answers on file, so that tests run on any host. A file holds a digest of the questions, and then how
 * each answer differs from its question: runs of changed bytes, whose places are kept apart to compress better.
 */
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import { pack, unpack } from 'msgpackr';
import type { Case, Outcome } from './case.js';
import { hostProcessor, packedOutcomes } from './oracles.js';
import { packCase, unpackOutcome } from './wire.js';

interface Recording {
  readonly digest: string;
  /** For each answer, how many bytes stay and how many change, by turns. */
  readonly runs: number[][];
  readonly changed: Uint8Array;
}

function digestOf(questions: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const question of questions) hash.update(question);
  return hash.digest('hex');
}

/** An answer takes the place of its question's first bytes. */
export function writeRecording(file: URL, questions: readonly Buffer[], answers: readonly Buffer[]): void {
  const changed: number[] = [];
  const runs = answers.map((answer, index) => {
    const lengths = [0];
    answer.forEach((byte, at) => {
      const differs = byte !== questions[index][at];
      if (differs) changed.push(byte);
      if (differs === (lengths.length % 2 === 1)) lengths.push(0);
      lengths[lengths.length - 1]++;
    });
    return lengths.length % 2 ? lengths.slice(0, -1) : lengths;
  });
  const recording: Recording = { digest: digestOf(questions), runs, changed: Uint8Array.from(changed) };
  writeFileSync(file, brotliCompressSync(pack(recording)));
}

/** Writes the answers over the questions, and returns those. */
export function readRecording(file: URL, questions: Buffer[]): Buffer[] {
  const { digest, runs, changed } = unpack(brotliDecompressSync(readFileSync(file))) as Recording;
  if (digest !== digestOf(questions))
    throw new Error(`${file.pathname} answers other cases: record it again`);
  let next = 0;
  questions.forEach((question, index) => {
    let at = 0;
    runs[index].forEach((length, turn) => {
      if (turn % 2 === 0) at += length;
      else for (const end = at + length; at < end; at++) question[at] = changed[next++];
    });
  });
  return questions;
}

/** Records whole outcomes. */
export function recordAnswers(file: URL, cases: readonly Case[], oracle = hostProcessor): void {
  writeRecording(file, cases.map(packCase), packedOutcomes(cases, oracle));
}

export function readAnswers(file: URL, cases: readonly Case[]): Outcome[] {
  return readRecording(file, cases.map(packCase)).map((bytes, index) => unpackOutcome(cases[index], bytes));
}
