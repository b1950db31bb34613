import { readFileSync } from 'node:fs';

function rows(name: string) {
  const lines = readFileSync(new URL(name, import.meta.url), 'utf8').split('\n');
  return lines.filter((line) => line && !line.startsWith('#')).map((line) => line.split('\t'));
}

const [columns, ...forms] = rows('encodings.tsv');

/** The rows of encodings.tsv, keyed by column. */
export const ENCODINGS = forms.map((row) => Object.fromEntries(columns.map((column, i) => [column, row[i]])));

export const DECODE_VECTORS = rows('decode-vectors.tsv').map(([hex, length, text]) => ({
  hex,
  length: Number(length),
  text,
}));

export const fromHex = (hex: string) => Uint8Array.from(Buffer.from(hex.replaceAll(' ', ''), 'hex'));
