import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { assemble } from '../../assembler/assemble.js';
import { parseCommandLine } from '../../assembler/command-line.js';
import { formatInstruction } from '../../vm/cpu/decode/format.js';
import { parseElf } from '../../vm/firmware/elf.js';

const directory = mkdtempSync(join(tmpdir(), 'knc-vm-test-'));
afterAll(() => rmSync(directory, { recursive: true }));

/** The path of a scratch file, which is written if there are contents. */
export function scratch(name, contents?) {
  const path = join(directory, name);
  if (contents !== undefined) writeFileSync(path, contents);
  return path;
}

export const as = (args, stdin?) => assemble(parseCommandLine(args), stdin && Buffer.from(stdin));

/** Messages without the scratch directory. */
export function errorsOf(source, ...options) {
  const { stderr } = as([scratch('k.s', `${source}\n`), '-o', scratch('k.o'), ...options]);
  return stderr.replaceAll(`${directory}/`, '');
}

export const textSection = (path) =>
  parseElf(new Uint8Array(readFileSync(path)))
    .sections()
    .find(({ name }) => name === '.text').bytes;

export function codeOf(source, ...options) {
  const errors = errorsOf(source, ...options);
  if (errors) throw new Error(errors);
  return textSection(scratch('k.o'));
}

export const hexOf = (source, ...options) => Buffer.from(codeOf(source, ...options)).toString('hex');

export function disassemble(code, address = 0n) {
  const lines = [];
  for (let offset = 0; offset < code.length;) {
    const { text, length } = formatInstruction(code.subarray(offset), address + BigInt(offset), 64);
    lines.push(text);
    offset += length;
  }
  return lines;
}
