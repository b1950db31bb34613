import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { EXIT, expectRefusal, kernel, PRINT, readJson, scratchFiles } from '../library/support.js';
import { cli } from '../support/cli.js';

const file = scratchFiles();
const exitWith = (status: number) => `mov $${status}, %eax; ${EXIT}`;
const FOR_EVER = '1: jmp 1b';

describe('the status and the stats', () => {
  test.each([
    ['exit', 7, exitWith(7), []],
    ['all-halted', 123, 'hlt', []],
    ['reset', 123, `mov $0xfe, %al; out %al, $0x64; ${FOR_EVER}`, []],
    ['exit', 123, exitWith(0), ['--until', 'never']],
    ['timeout', 124, FOR_EVER, ['--timeout', 0.2]],
    ['triple-fault', 126, 'ud2', []],
  ])('tell %s as %i', async (stop, status, ending, flags) => {
    const image = file('kernel.elf', kernel(`${PRINT('hi')}; ${ending}`));
    const result = await cli('run', image, ...flags, '--stats', file('stats'));
    expect(result).toEqual({
      status,
      stdout: 'hi',
      stderr: status === 7 ? '' : expect.stringMatching(/^knc-vm: /),
    });
    expect(readJson(file('stats'))).toMatchObject({
      stop,
      status,
      stateHash: expect.stringMatching(/^[\da-f]{64}$/),
    });
  });

  test.each([
    ['until', '--until', 'bc'],
    ['max-instructions', '--max-instructions', 4],
  ])('tell a stop by %s, after the very instruction', async (stop, ...flags) => {
    const image = file('kernel.elf', kernel(`${PRINT('abcd')}; ${exitWith(9)}`));
    const result = await cli('run', image, ...flags, '--stats', '/dev/stderr');
    expect(result).toMatchObject({ status: 0, stdout: 'abc' });
    // A lone thread issues in cycles 0, 2, 4 and 6.
    expect(JSON.parse(result.stderr)).toMatchObject({ stop, instructions: 4, cycles: 7 });
  });
});

test('logs are JSON on standard error', async () => {
  const { stdout, stderr } = await cli('run', file('kernel.elf', kernel(exitWith(0))), '--log-level', 'info');
  expect(stdout).toBe('');
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toEqual(expect.arrayContaining(['starting', 'stopped']));
});

describe('bad input gets one line and status 125', () => {
  const image = file('talker.elf', kernel(`${PRINT('ran')}; hlt`));
  test.each([
    ["--cores must be a whole number from 1 to 62, not '0'", [image, '--cores', 0]],
    ['--memory must be a size', [image, '--memory', '512']],
    ["--timeout must be a number of seconds above 0, not '5s'", [image, '--timeout', '5s']],
    ["unknown option '--core'", [image, '--core', 2]],
    ['--update needs --expect', [image, '--update']],
    ['no such file', [file('absent.elf')]],
    ['cannot boot', [file('text.elf', 'hello')]],
    ['cannot write', [image, '--save', file('absent/state.snap')]],
    ['--stats would overwrite', [image, '--stats', image]],
  ])('%s', async (cause, args) => expectRefusal(await cli('run', ...args), cause));
});

test('the help and the manual name the same options', async () => {
  const { status, stdout } = await cli('run', '--help');
  const manual = readFileSync(new URL('../../docs/command-line.md', import.meta.url), 'utf8');
  const options = [...stdout.matchAll(/^ {2}(--[a-z-]+)/gm)].map(([, option]) => option);
  expect([status, options.length > 15]).toEqual([0, true]);
  expect(options.filter((option) => !manual.includes(`\`${option}`))).toEqual([]);
});
