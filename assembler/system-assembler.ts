import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { InputError } from '../vm/errors.js';

/** The text is Latin-1, so that any bytes pass through unchanged. */
export interface Outcome {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

/** Lies beside the `as` that gcc runs. If that directory is in PATH, knc-vm must not find itself there. */
const OWN_DIRECTORY_MARK = '.knc-vm';

function findSystemAssembler(): string {
  if (process.env.KNC_VM_AS) return process.env.KNC_VM_AS;
  const directories = (process.env.PATH ?? '').split(delimiter);
  const candidates = ['as', 'x86_64-linux-gnu-as'];
  for (const name of process.arch === 'x64' ? candidates : candidates.toReversed()) {
    const home = directories.find(
      (path) => existsSync(join(path, name)) && !existsSync(join(path, OWN_DIRECTORY_MARK)),
    );
    if (home !== undefined) return join(home, name);
  }
  throw new InputError('GNU as is not in PATH; install binutils for x86-64, or name it in KNC_VM_AS');
}

export function runSystemAssembler(args: readonly string[], input?: Uint8Array): Outcome {
  const program = findSystemAssembler();
  // Its messages are parsed, so they must be in English.
  const env = { ...process.env, LC_ALL: 'C' };
  const { status, signal, stdout, stderr, error } = spawnSync(program, args, {
    input,
    env,
    maxBuffer: Infinity,
  });
  if (status === null) throw new InputError(`cannot run ${program}: ${signal ?? error?.message}`);
  return { status, stdout: stdout.toString('latin1'), stderr: stderr.toString('latin1') };
}
