/** Runs cases on the host's processor. It needs x86-64 Linux and gcc, so only recorders use it. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AREA_SIZE, type Case, CODE, DATA } from './case.js';
import { packCase } from './wire.js';

const SOURCE = fileURLToPath(new URL('run-cases.c', import.meta.url));

/** The packed outcomes, end to end. */
export function runNatively(cases: readonly Case[]): Buffer {
  const directory = mkdtempSync(join(tmpdir(), 'knc-vm-host-'));
  try {
    const program = join(directory, 'run-cases');
    const constants = Object.entries({ CODE, DATA, AREA_SIZE }).map(
      ([name, value]) => `-D${name}=${value}ul`,
    );
    execFileSync('gcc', ['-O2', '-Wall', '-fPIE', '-pie', ...constants, SOURCE, '-o', program]);
    return execFileSync(program, { input: Buffer.concat(cases.map(packCase)), maxBuffer: Infinity });
  } finally {
    rmSync(directory, { recursive: true });
  }
}
