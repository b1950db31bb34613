import { execFile } from 'node:child_process';
import { constants, cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { cli, KNC_VM, startCli } from '../support/cli.js';
import { copier, directory, flood, image, pattern } from './guests.js';

async function startOnPty(...args: (string | number)[]) {
  const run = startCli(['run', ...args, '--serial', 'pty']);
  onTestFinished(() => void run.child.kill());
  const line = await new Promise<string>((resolve) => run.child.stderr.once('data', resolve));
  const [, path] = /^knc-vm: the console is on (\/dev\/\S+)\n$/.exec(line);
  return { ...run, line, attach: () => open(path, constants.O_RDWR | constants.O_NOCTTY) };
}

async function read(reader: FileHandle, length: number): Promise<string> {
  const bytes = Buffer.alloc(length);
  for (let done = 0; done < length;) {
    const { bytesRead } = await reader.read(bytes, done, length - done, null);
    if (bytesRead === 0) throw new Error(`the console ended after ${done} bytes`);
    done += bytesRead;
  }
  return bytes.toString('latin1');
}

describe('--serial pty', () => {
  it('carries every byte value both ways, and nothing goes to standard output', async () => {
    const text = `\x01x${pattern(100_000)}`;
    const { attach, finished, line } = await startOnPty(copier(text.length));
    const reader = await attach();
    const [answer] = await Promise.all([read(reader, 1 + text.length), reader.writeFile(text, 'latin1')]);
    expect(answer === `>${text}`).toBe(true);
    expect(await finished).toEqual({ status: 0, stdout: '', stderr: line });
    await reader.close();
  });

  it('lets readers come and go, and does not echo the guest to itself meanwhile', async () => {
    const { attach, finished } = await startOnPty(image('echo.elf'));
    for (const [typed, answer] of [
      ['', 'echo: ready, Ctrl-D exits\n'],
      ['one', 'one'],
      ['two\x04', 'two\necho: 6 bytes\n'],
    ]) {
      await delay(200);
      const reader = await attach();
      await reader.writeFile(typed);
      expect(await read(reader, answer.length)).toBe(answer);
      await reader.close();
    }
    expect((await finished).status).toBe(0);
  });

  it('keeps all output for a late reader, and the last of it for one that is slow after the guest has ended', async () => {
    const text = pattern(200_000);
    const { attach, finished } = await startOnPty(flood(text.length));
    await delay(500);
    const reader = await attach();
    const first = await read(reader, text.length - 1000);
    await delay(2500);
    expect(first + (await read(reader, 1000)) === text).toBe(true);
    expect((await finished).status).toBe(0);
    await reader.close();
  });

  it('ends although no reader ever comes', async () => {
    const [short, endless] = await Promise.all([
      cli('run', flood(100), '--serial', 'pty'),
      cli('run', flood(-1), '--serial', 'pty', '--timeout', 1),
    ]);
    expect([short.status, endless.status]).toEqual([0, 124]);
  });

  it('is refused in one line where node-pty is missing, and all else works', async () => {
    const [root, copy] = [join(KNC_VM, '../..'), join(directory, 'install')];
    for (const part of ['bin', 'dist', 'package.json'])
      cpSync(join(root, part), join(copy, part), { recursive: true });
    mkdirSync(join(copy, 'node_modules'));
    for (const name of readdirSync(join(root, 'node_modules')).filter((name) => name !== 'node-pty'))
      symlinkSync(join(root, 'node_modules', name), join(copy, 'node_modules', name));
    // The test runner's NODE_PATH could lead back to the real package.
    const run = (...args: string[]) =>
      promisify(execFile)(process.execPath, [join(copy, 'bin/knc-vm.js'), 'run', flood(3), ...args], {
        env: {},
      });
    expect(await run()).toEqual({ stdout: pattern(3), stderr: '' });
    await expect(run('--serial', 'pty')).rejects.toMatchObject({
      code: 125,
      stderr: expect.stringMatching(/^knc-vm: --serial pty needs the package node-pty[^\n]*\n$/),
    });
  });
});
