import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InputError } from '../vm/errors.js';
import type { CommandLine } from './command-line.js';
import { Dialect } from './dialect.js';
import { redefinedMacros, tidyMessages } from './messages.js';
import { readCalls, writePrelude, type Calls } from './prelude.js';
import { runSystemAssembler, type Outcome } from './system-assembler.js';

/** Two passes do, unless conditional assembly depends on the size of a translated instruction. */
const MAX_PASSES = 100;

/** By byte-order mark, in hexadecimal. */
const ENCODINGS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };

/** The passes get a copy of a pipe, which can be read only once, and of a file with a byte-order mark. */
function readable(input: string, copy: string): string {
  const file = input === '-' ? undefined : contentsOf(input);
  const start = file?.bytes.toString('hex', 0, 3);
  const encoding = Object.entries(ENCODINGS).find(([mark]) => start?.startsWith(mark))?.[1];
  if (!file || !(encoding || file.isPipe)) return input;
  const text = encoding ? Buffer.from(new TextDecoder(encoding).decode(file.bytes)) : file.bytes;
  writeFileSync(copy, Buffer.concat([Buffer.from(`# 1 ${JSON.stringify(input)}\n`), text]));
  return copy;
}

/** What cannot be read is left for GNU as to report. */
function contentsOf(path: string): { bytes: Buffer; isPipe: boolean } | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() || stats.isFIFO()
      ? { bytes: readFileSync(path), isPipe: stats.isFIFO() }
      : undefined;
  } catch {
    return undefined;
  }
}

/** GNU as lists the prelude and the copies, which will be gone. `originals` says what each stands for. */
function mendDependencies(dependencyFile: string | undefined, originals: ReadonlyMap<string, string>): void {
  if (dependencyFile === undefined || !existsSync(dependencyFile)) return;
  const word = (path: string): string =>
    path && ` ${path.replaceAll(' ', '\\ ').replaceAll('$', () => '$$')}`;
  let rule = readFileSync(dependencyFile, 'utf8');
  for (const [path, original] of originals) rule = rule.replace(word(path), () => word(original));
  writeFileSync(dependencyFile, rule);
}

/** Runs GNU as until it meets only statements for which it was given the translation; see prelude.ts. */
function runPasses(command: CommandLine, stdin: Uint8Array | undefined, scratch: string): Outcome {
  const dialect = new Dialect(command.dialect);
  const prelude = join(scratch, 'prelude.s');
  const inputs = command.inputs.map((input, i) => readable(input, join(scratch, `input-${i}.s`)));
  const args = [...dialect.systemOptions, prelude, ...inputs, ...command.options];
  let mnemonics = dialect.mnemonics;
  const runPass = (known: Calls): Outcome => {
    const text = writePrelude(mnemonics, known, (statement, label) => dialect.translate(statement, label));
    writeFileSync(prelude, text, 'latin1');
    return runSystemAssembler(args, stdin);
  };

  let known: Calls = new Map();
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const { status, stdout, stderr } = runPass(known);
    const { calls, rest } = readCalls(stdout);
    // The source's own macro wins, as it would over an instruction.
    const taken = redefinedMacros(stderr).filter((name) => mnemonics.includes(name));
    mnemonics = mnemonics.filter((name) => !taken.includes(name));
    if (taken.length === 0 && [...calls].every(([id, statement]) => known.get(id) === statement)) {
      const originals = new Map(inputs.map((input, i) => [input, command.inputs[i]]));
      mendDependencies(command.dependencyFile, originals.set(prelude, ''));
      const messages = stderr.replaceAll(`${prelude}: `, '');
      return { status, stdout: rest, stderr: tidyMessages(messages, dialect.systemOptions.length > 0) };
    }
    known = calls;
  }
  // A pass without translations fails, and so removes the object.
  runPass(new Map());
  throw new InputError('conditional assembly that depends on the size of KNC instructions does not settle');
}

/** `stdin` is needed if the command names `-` as an input. */
export function assemble(command: CommandLine, stdin?: Uint8Array): Outcome {
  const scratch = mkdtempSync(join(tmpdir(), 'knc-vm-as-'));
  try {
    return runPasses(command, stdin, scratch);
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
