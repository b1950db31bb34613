import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Program {
  readonly bytes: Uint8Array;
  /** The address of each label. */
  readonly labels: Record<string, number>;
}

const programs = new Map<string, Program>();

/** Assembles AT&T source with GNU as into a flat binary that starts at `origin`. */
export function assemble(source: string, origin: number): Program {
  const key = `${origin} ${source}`;
  if (programs.has(key)) return programs.get(key) as Program;
  const directory = mkdtempSync(join(tmpdir(), 'knc-vm-'));
  try {
    const run = (command: string, args: string[], input?: string) =>
      execFileSync(command, args, { cwd: directory, input, encoding: 'utf8', stdio: 'pipe' });
    run('as', ['-o', 'code.o'], `${source}\n`);
    const start = `0x${origin.toString(16)}`;
    run('ld', [`-Ttext=${start}`, '-e', start, '--oformat=binary', '-o', 'code.bin', 'code.o']);
    const symbols = [...run('nm', ['code.o']).matchAll(/^([0-9a-f]+) [tT] (\S+)$/gm)];
    const program = {
      bytes: new Uint8Array(readFileSync(join(directory, 'code.bin'))),
      labels: Object.fromEntries(symbols.map(([, offset, name]) => [name, origin + parseInt(offset, 16)])),
    };
    programs.set(key, program);
    return program;
  } finally {
    rmSync(directory, { recursive: true });
  }
}
