import { createHash } from 'node:crypto';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { debianLinux } from '../../bench/build.js';
import { cli, startCli } from '../support/cli.js';

const PROMPT = '/ # ';
const directory = mkdtempSync(join(tmpdir(), 'knc-vm-linux-'));
afterAll(() => rmSync(directory, { recursive: true }));

const { kernel, initrd } = debianLinux();
const boot = (cores) => ['run', kernel, '--initrd', initrd, '--append', 'console=ttyS0', '--cores', cores];
const busybox = execFileSync('cpio', ['--quiet', '-i', '--to-stdout', 'bin/busybox'], {
  input: readFileSync(initrd),
  maxBuffer: 2 ** 26,
});
const statsIn = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** Types each command once the one before it is done, and then powers off. */
async function converse(args, commands, isAtPrompt = false) {
  const { child, finished, shown } = startCli(args);
  if (!isAtPrompt) await shown(PROMPT);
  for (const [i, command] of commands.entries()) {
    child.stdin.write(`${command}; echo done-$((${i}))\n`);
    await shown(`done-${i}\r\n`);
  }
  child.stdin.write('poweroff -f\n');
  return finished;
}

describe.each([1, 4])("Debian's Linux on %i cores", (cores) => {
  test('boots to a working shell, and powers off', async () => {
    const { status, stdout, stderr } = await converse(boot(cores), [
      'echo threads $(nproc)',
      'sha256sum /bin/busybox',
      // Linux's watchdogs need time to object, to the TSC among other things.
      'sleep 600; echo tainted $(cat /proc/sys/kernel/tainted)',
      'echo clock $(cat /sys/devices/system/clocksource/clocksource0/current_clocksource)',
      'echo "first $(dmesg -r | head -n 1)"',
      // The machine has no PCI, as Linux remarks.
      'echo "warnings <$(dmesg -r | grep "^<[0-4]>" | grep -v PCI:)>"',
    ]);
    expect(stdout).toContain(`threads ${4 * cores}\r\n`);
    expect(stdout).toContain('clock tsc\r\n');
    expect(stdout).toContain(`${createHash('sha256').update(busybox).digest('hex')}  /bin/busybox`);
    expect(stdout).toContain('tainted 0\r\n');
    // The search for warnings means something only if the log is whole, and shows its levels.
    expect(stdout).toMatch(/first <5>\[ +0\.0+\] Linux version/);
    expect(stdout).toContain('warnings <>');
    expect(stdout).not.toMatch(/Oops|WARNING|BUG:|Call Trace|unstable/);
    expect(stdout).toContain('reboot: Power down');
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  });

  test('comes to the same state twice, and takes commands when resumed from it', async () => {
    const snapshot = join(directory, `${cores}.snap`);
    const files = ['first', 'second'].map((name) => join(directory, `${name}-${cores}.json`));
    const [first, second] = await Promise.all(
      files.map((file, i) =>
        cli(...boot(cores), '--until', PROMPT, '--stats', file, ...(i ? ['--save', snapshot] : [])),
      ),
    );
    expect(first).toEqual({ ...second, status: 0 });
    expect(statsIn(files[0])).toMatchObject({ stop: 'until', stateHash: statsIn(files[1]).stateHash });

    const { status, stdout } = await converse(['resume', snapshot], ['echo $((6 * 7)) on $(uname -m)'], true);
    expect(stdout).toContain('42 on x86_64');
    expect(status).toBe(0);
  });
});

test('Linux comes to the same state on the interpreter', async () => {
  const [compiled, interpreted] = await Promise.all(
    ['jit', 'interpreter'].map(async (engine) => {
      const file = join(directory, `${engine}.json`);
      await cli(...boot(1), '--until', PROMPT, '--engine', engine, '--stats', file);
      const { stop, instructions, cycles, stateHash } = statsIn(file);
      return { stop, instructions, cycles, stateHash };
    }),
  );
  expect(interpreted).toEqual({ ...compiled, stop: 'until' });
});
