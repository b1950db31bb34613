import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { cli } from '../support/cli.js';
import { fileWith, image, kernel, sleep, withInterrupts } from '../terminal/guests.js';
import { runPlainly } from './clients.js';

const RACE = image('race.elf');
const parse = (text: string) => text.match(/^\{.*/gm).map((line) => JSON.parse(line));

async function traced(guest: string, ...args: (string | number)[]) {
  const path = fileWith('');
  const { stats } = await runPlainly(guest, ['--trace', path, ...args]);
  return { stats, lines: parse(readFileSync(path, 'utf8')) };
}

describe('--trace', () => {
  it('gives each instruction with its cycle, thread, symbol and changed registers', async () => {
    const { lines } = await traced(kernel('mov $-1, %eax; next: inc %eax; pcmpeqb %xmm3, %xmm3; ud2'));
    expect(lines).toMatchObject([
      { instruction: 0, thread: 0, address: '0x200000', symbol: '_start' },
      { instruction: 1, cycle: lines[0].cycle + 2, symbol: 'next', text: 'inc %eax' },
      { instruction: 2, cycle: lines[0].cycle + 4, symbol: 'next+0x2' },
      { instruction: 3, text: 'ud2', faulted: true },
    ]);
    expect(lines.slice(0, 3).map(({ changed }) => changed)).toEqual([
      { rax: '0xffffffff' },
      { rax: '0x0', rflags: '0x56' },
      { zmm3: `0x${'f'.repeat(32).padStart(128, '0')}` },
    ]);
  });

  it('is limited by thread and by range, and does not change the run', async () => {
    const plain = await runPlainly(RACE, ['--quantum', 1]);
    const { instructions } = plain.stats;
    const [from, to] = [instructions - 1500, instructions - 700];
    const [tail, part, thread] = await Promise.all([
      traced(RACE, '--quantum', 1, '--trace-range', `${from - 500}:`, '--engine', 'interpreter'),
      traced(RACE, '--quantum', 1, '--trace-range', `${from}:${to}`),
      traced(RACE, '--quantum', 1, '--trace-range', `${from}:`, '--trace-threads', '1-2,3'),
    ]);
    expect(tail.lines.map(({ instruction }) => instruction)).toEqual(
      Array.from({ length: 2000 }, (_, i) => from - 500 + i),
    );
    expect(part.lines).toEqual(tail.lines.slice(500, 1300));
    expect(thread.lines).toEqual(tail.lines.slice(500).filter((line) => line.thread === 1));
    expect(thread.lines.map(({ symbol }) => symbol)).toContain('record_reading');
    for (const { stats } of [tail, part, thread]) expect(stats).toEqual(plain.stats);
  });

  it.each([
    [['--trace-range', '5:5'], "--trace-range must be FROM:TO, such as 1000:2000, 1000: or :2000, not '5:5'"],
    [['--trace-threads', '2-1'], "--trace-threads must be thread numbers such as 0,4-7, not '2-1'"],
    [['--trace-threads', '0-4'], '--trace-threads names thread 4, but the last is 3'],
  ])('refuses %j and keeps the old file', async (args, message) => {
    const path = fileWith('precious');
    const result = await cli('run', RACE, '--trace', path, ...args);
    expect(result).toEqual({ status: 125, stdout: '', stderr: `knc-vm: ${message}\n` });
    expect(readFileSync(path, 'utf8')).toBe('precious');
  });

  it.skipIf(!existsSync('/dev/full'))('says so when the disk is full', async () => {
    const { status, stderr } = await cli('run', RACE, '--trace', '/dev/full');
    expect([status, stderr]).toEqual([125, 'knc-vm: cannot write /dev/full: no space left on device\n']);
  });
});

it('--log-level debug shows exceptions, interrupts and unassigned accesses', async () => {
  const guest = withInterrupts(
    1,
    `${sleep(1)}; mov $0xfed80000, %ecx; mov (%rcx), %eax; out %al, $0xd3; ud2`,
  );
  const { stdout, stderr } = await cli('run', guest, '--log-level', 'debug');
  expect(stdout).toBe('');
  expect(
    parse(stderr)
      .filter(({ level }) => level === 'debug')
      .slice(0, 4),
  ).toMatchObject([
    { msg: 'interrupt', thread: 0, vector: 32 },
    { msg: 'unassigned access', space: 'memory', access: 'read', address: '0xfed80000' },
    { msg: 'unassigned access', space: 'port', access: 'write', address: '0xd3' },
    { msg: 'exception', thread: 0, vector: 6 },
  ]);
});
