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

/** A pipe can be read only once, so the passes get a copy. */
function rereadable(input: string, copy: string): string {
  if (input === '-' || !existsSync(input) || !statSync(input).isFIFO()) return input;
  writeFileSync(copy, Buffer.concat([Buffer.from(`# 1 ${JSON.stringify(input)}\n`), readFileSync(input)]));
  return copy;
}

function dropDependency(dependencyFile: string | undefined, path: string): void {
  if (dependencyFile === undefined || !existsSync(dependencyFile)) return;
  writeFileSync(dependencyFile, readFileSync(dependencyFile, 'utf8').replace(` ${path}`, ''));
}

/** Runs GNU as until it meets only statements for which it was given the translation; see prelude.ts. */
function runPasses(command: CommandLine, stdin: Uint8Array | undefined, scratch: string): Outcome {
  const dialect = new Dialect(command.dialect);
  const prelude = join(scratch, 'prelude.s');
  const inputs = command.inputs.map((input, i) => rereadable(input, join(scratch, `input-${i}.s`)));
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
      dropDependency(command.dependencyFile, prelude);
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
