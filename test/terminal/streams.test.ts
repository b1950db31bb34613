import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { cli, KNC_VM, startCli } from '../support/cli.js';
import { copier, fileWith, flood, image, kernel, pattern } from './guests.js';
import { asShown, GREETING, onTerminal } from './session.js';

/** More than the buffers of a pipe and of Node hold. */
const LENGTH = 400_000;
const TEXT = pattern(LENGTH);
const BYTES = Buffer.from(TEXT, 'latin1');
const ENDLESS = -1;

describe('console output', () => {
  it('reaches a slow reader of a pipe whole and unchanged', async () => {
    const { child, finished, shown } = startCli(['run', flood(LENGTH)]);
    await shown(TEXT.slice(0, 10));
    child.stdout.pause();
    await delay(500);
    child.stdout.resume();
    const { status, stdout, stderr } = await finished;
    expect([status, stderr, stdout === TEXT]).toEqual([0, '', true]);
  });

  it('reaches a slow terminal whole', async () => {
    const session = onTerminal([flood(LENGTH)], { term: 'dumb' });
    await session.shown(/quits/);
    session.terminal.pause();
    await delay(500);
    session.terminal.resume();
    expect((await session.finished).text === GREETING + asShown(TEXT)).toBe(true);
  });

  it('reaches a file unchanged', async () => {
    const path = fileWith('old');
    const result = await cli('run', flood(5000), '--serial', `file:${path}`);
    expect(result).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(readFileSync(path, 'latin1')).toBe(pattern(5000));
  });

  it('holds the guest back while nobody reads, but not past --timeout', async () => {
    const stats = fileWith('');
    const { child, finished } = startCli(['run', flood(ENDLESS), '--timeout', 2, '--stats', stats]);
    child.stdout.pause();
    child.on('exit', () => child.stdout.resume());
    expect((await finished).status).toBe(124);
    const instructionsPerByte = 7;
    expect(JSON.parse(readFileSync(stats, 'utf8')).instructions / instructionsPerByte).toBeLessThan(LENGTH);
  });

  it.each(['', '2>&1'])('ends the run quietly when its pipe closes (%s)', async (redirection) => {
    const script = `"$@" ${redirection} </dev/null | head -c 3 >/dev/null; echo \${PIPESTATUS[0]}`;
    const args = ['-c', script, 'bash', process.execPath, KNC_VM, 'run', flood(ENDLESS)];
    expect(await promisify(execFile)('bash', args)).toEqual({ stdout: '141\n', stderr: '' });
  });

  it('restores the terminal when its pipe closes', async () => {
    const around = 'set -o pipefail; "$@" | head -c 3 >/dev/null';
    const result = await onTerminal([flood(ENDLESS)], { around }).finished;
    expect(result).toEqual({ status: 141, isRestored: true, text: GREETING });
  });

  it("keeps a crash's status when the report has no reader", async () => {
    const { child, finished } = startCli(['run', kernel('ud2')]);
    child.stderr.destroy();
    expect((await finished).status).toBe(126);
  });
});

describe('console input', () => {
  it('comes whole from a large --input file', async () => {
    const { status, stdout } = await cli('run', copier(150_000), '--input', fileWith(BYTES));
    expect([status, stdout === `>${TEXT.slice(0, 150_000)}`]).toEqual([0, true]);
  });

  it('comes whole from a pipe, where Ctrl-A x means nothing', async () => {
    const text = `\x01x${TEXT.slice(0, 150_000)}`;
    const { child, finished } = startCli(['run', copier(text.length)]);
    child.stdin.end(text, 'latin1');
    const { status, stdout } = await finished;
    expect([status, stdout === `>${text}`]).toEqual([0, true]);
  });

  it('wakes a sleeping guest from a pipe, until the pipe ends', async () => {
    const { child, finished, shown } = startCli(['run', image('echo.elf')]);
    await shown('exits\n');
    child.stdin.write('late');
    await shown('late');
    child.stdin.end();
    expect((await finished).status).toBe(123);
  });

  it('is not awaited from an open pipe by a guest that does not listen', async () => {
    expect((await startCli(['run', kernel('sti; hlt')]).finished).status).toBe(123);
  });
});
