/** Runs vitest itself on a user's test file, which imports the built package. */
import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { kernel, PRINT, scratchFiles } from '../library/support.js';

const file = scratchFiles();
const inPackage = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

file(
  'user.test.js',
  `import { readFileSync } from 'node:fs';
  import { Machine } from '${inPackage('dist/index.js')}';
  import '${inPackage('dist/vitest/index.js')}';
  test('boots', async () => {
    const machine = Machine.fromImage(readFileSync('kernel.elf'));
    await machine.run();
    expect(() => expect(machine).not.toMatchMachineSnapshot('other.snap')).toThrow('"not"');
    expect(machine).toMatchMachineSnapshot('golden/boot.snap', { compare: ['console', 'rbx'] });
  });`,
);

async function vitest(text: string, isCi: boolean, ...flags: string[]) {
  file('kernel.elf', kernel(`${PRINT(text)}; mov $${text.length}, %ebx; hlt`));
  const {
    code = 0,
    stdout,
    stderr,
  } = await promisify(execFile)(
    process.execPath,
    [inPackage('node_modules/vitest/vitest.mjs'), 'run', '--globals', '--pool=threads', ...flags],
    {
      cwd: file(''),
      encoding: 'utf8',
      env: { PATH: process.env.PATH, NO_COLOR: '1', ...(isCi && { CI: '1' }) },
    },
  ).catch((failure) => failure);
  return { status: code, said: stdout + stderr };
}

test("the matcher follows vitest's update flow and prints the diff", async () => {
  const golden = file('golden/boot.snap');
  expect(await vitest('one\n', true)).toEqual({ status: 1, said: expect.stringContaining('Run vitest -u') });
  expect(existsSync(golden)).toBe(false);

  expect(await vitest('one\n', false)).toEqual({ status: 0, said: expect.stringContaining('1 written') });
  const recorded = readFileSync(golden);

  const changed = await vitest('three\n', false);
  expect(changed.status).toBe(1);
  expect(changed.said).toContain(
    'console line 1: - one\n  console line 1: + three\n  thread 0 rbx: 0x4 -> 0x6',
  );
  expect(readFileSync(golden)).toEqual(recorded);

  expect(await vitest('three\n', true, '-u')).toEqual({
    status: 0,
    said: expect.stringContaining('1 updated'),
  });
  expect(readFileSync(golden)).not.toEqual(recorded);
});
