import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { cli, KNC_VM } from '../support/cli.js';
import { directory, image } from '../terminal/guests.js';

it("the manual's first kernel builds in a copy of images/, and prints what the manual says", async () => {
  const page = readFileSync(new URL('../../docs/writing-a-kernel.md', import.meta.url), 'utf8');
  cpSync(image(''), directory, { recursive: true });
  writeFileSync(join(directory, 'first.c'), /```c\n(.*?)```/s.exec(page)[1]);
  execFileSync('make', ['-s', '-j2', 'first.elf', `KNC_VM=${process.execPath} ${KNC_VM}`], {
    cwd: directory,
  });
  const [, stdout] = /first.elf --cores 2\n(.*\n)/.exec(page);
  expect(await cli('run', join(directory, 'first.elf'), '--cores', 2)).toEqual({
    status: 0,
    stdout,
    stderr: '',
  });
});
