// Puts the bundled command line through typical runs, and keeps what they asked for. V8 compiles a function when
// it is first called, so the bytecode covers just what these runs use.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { load } from '../bin/load.js';
import { replaceFile } from './replace-file.js';

const missing = new Map();
const { main } = load('main', (path, make) => missing.set(path, make));

async function succeed(...args) {
  if ((await main(args)) !== 0) throw new Error(`knc-vm ${args.join(' ')} failed`);
}

const directory = mkdtempSync(join(tmpdir(), 'knc-vm-'));
try {
  const snapshot = join(directory, 'hello.snap');
  await succeed('run', 'images/hello.elf');
  await succeed(
    'run',
    'images/hello.elf',
    '--machine',
    'pc',
    '--max-instructions',
    '100',
    '--save',
    snapshot,
  );
  await succeed('resume', snapshot, '--max-instructions', '100', '--engine', 'interpreter');
} finally {
  rmSync(directory, { recursive: true });
}
for (const [path, make] of missing) replaceFile(path, make());
