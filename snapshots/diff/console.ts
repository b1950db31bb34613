/** Differences between two consoles, line by line. */
import { isUtf8 } from 'node:buffer';
import type { Transcript } from '../../vm/console.js';
import { printable } from '../../vm/firmware/symbols.js';

/** Beyond this many pairs of lines, no common ones are looked for. */
const MAX_TABLE = 2 ** 22;
const MAX_SHOWN = 200;
const SHOWN_BEFORE_CHANGE = 40;

/** With their line ends, and one character a byte. */
const linesOf = ({ blocks }: Transcript): string[] =>
  Buffer.concat(blocks)
    .toString('latin1')
    .match(/[^\n]*\n|[^\n]+/g) ?? [];

export function* diffConsoles(a: Transcript, b: Transcript): Generator<string> {
  if (a.dropped !== b.dropped || Buffer.compare(a.digest, b.digest))
    yield `console: the first ${Math.max(a.dropped, b.dropped)} bytes differ, and are no longer kept`;
  const [before, after] = [linesOf(a), linesOf(b)];
  const end = [before, after].every((lines) => lines.length === 0 || lines[0].endsWith('\r\n'))
    ? '\r\n'
    : '\n';
  for (const [sign, i, j] of editsBetween(before, after)) {
    const [line, index] = sign === '-' ? [before[i], i] : [after[j], j];
    const other = (sign === '-' ? after[j] : before[i - 1]) ?? '';
    yield `console line ${index + 1}: ${sign} ${showLine(line, other, end)}`;
  }
}

/** A long line is shown around its first difference from `other`. */
function showLine(line: string, other: string, end: string): string {
  const text = line.endsWith(end) ? line.slice(0, -end.length) : line;
  let same = 0;
  while (text.length > MAX_SHOWN && same < text.length && text[same] === other[same]) same++;
  const start = Math.max(0, same - SHOWN_BEFORE_CHANGE);
  const part = text.slice(start, start + MAX_SHOWN);
  const bytes = Buffer.from(part, 'latin1');
  const shown = isUtf8(bytes)
    ? bytes.toString()
    : part.replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
  const cut = start + MAX_SHOWN < text.length ? '...' : '';
  return `${start ? '...' : ''}${printable(shown)}${cut}${line.endsWith('\n') ? '' : ' (no line end)'}`;
}

/** The fewest removals and additions, each with the indices reached in both lists. */
function* editsBetween(a: string[], b: string[]): Generator<['-' | '+', number, number]> {
  let [start, endA, endB] = [0, a.length, b.length];
  while (start < endA && start < endB && a[start] === b[start]) start++;
  while (start < endA && start < endB && a[endA - 1] === b[endB - 1]) [endA, endB] = [endA - 1, endB - 1];

  // The length of the longest common subsequence of what follows i and j.
  const width = endB - start + 1;
  const size = (endA - start + 1) * width;
  const common = size <= MAX_TABLE ? new Uint16Array(size) : undefined;
  const at = (i: number, j: number): number => (i - start) * width + (j - start);
  for (let i = endA - 1; common && i >= start; i--) {
    for (let j = endB - 1; j >= start; j--) {
      common[at(i, j)] =
        a[i] === b[j] ? common[at(i + 1, j + 1)] + 1 : Math.max(common[at(i + 1, j)], common[at(i, j + 1)]);
    }
  }

  for (let [i, j] = [start, start]; i < endA || j < endB;) {
    if (i < endA && j < endB && a[i] === b[j]) [i, j] = [i + 1, j + 1];
    else if (j === endB || (i < endA && (common ? common[at(i + 1, j)] >= common[at(i, j + 1)] : i <= j)))
      yield ['-', i++, j];
    else yield ['+', i, j++];
  }
}
