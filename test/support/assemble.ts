import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseElf } from '../../vm/firmware/elf.js';

export interface Program {
  readonly bytes: Uint8Array;
  /** The address of each label. */
  readonly labels: Record<string, number>;
}

const NEEDING_NO_LINK = ['.text', '.symtab', '.strtab', '.shstrtab'];

const programs = new Map<string, Program>();

/** Assembles AT&T source with GNU as into a flat binary that starts at `origin`. */
export function assemble(source: string, origin: number): Program {
  const key = `${origin} ${source}`;
  if (programs.has(key)) return programs.get(key) as Program;
  const directory = mkdtempSync(join(tmpdir(), 'knc-vm-'));
  try {
    const produce = (command: string, args: string[], input?: string) => {
      execFileSync(command, [...args, '-o', `${command}.out`], { cwd: directory, input, stdio: 'pipe' });
      return new Uint8Array(readFileSync(join(directory, `${command}.out`)));
    };
    // Starting a program costs more than most tests do: hence no nm, and no ld for code that is complete.
    const object = parseElf(produce('as', [], `${source}\n`));
    const sections = object.sections();
    const text = sections.findIndex(({ name }) => name === '.text');
    const isComplete = sections.every(({ name, size }) => size === 0 || NEEDING_NO_LINK.includes(name));
    const start = `0x${origin.toString(16)}`;
    const labels = object.symbols().filter(({ name, section }) => name && section === text);
    const program = {
      bytes: isComplete
        ? sections[text].bytes.slice()
        : produce('ld', [`-Ttext=${start}`, '-e', start, '--oformat=binary', 'as.out']),
      labels: Object.fromEntries(labels.map(({ name, address }) => [name, origin + Number(address)])),
    };
    programs.set(key, program);
    return program;
  } finally {
    rmSync(directory, { recursive: true });
  }
}
