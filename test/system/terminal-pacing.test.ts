/** No test here has an upper bound on wall time, so a slow host fails none. */
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { cli } from '../support/cli.js';
import { exit, fileWith, GET, image, kernel, print, sleep, withInterrupts } from '../terminal/guests.js';
import { GREETING, onTerminal, QUIT } from '../terminal/session.js';

const CYCLES_PER_SECOND = 1.1e9;
const statsIn = (path: string) => JSON.parse(readFileSync(path, 'utf8'));

/** Of the main thread, since the compiler's threads may still be at work. */
function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/task/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

describe('idle time', () => {
  it.each([
    [1000, 1],
    [1, 1000],
  ])('takes a second on a terminal for %i ms %i times, and leaves the same state', async (period, ticks) => {
    const guest = withInterrupts(period, `${sleep(ticks)}; ${exit(0)}`);
    const [paced, unpaced] = [fileWith(''), fileWith('')];
    await Promise.all([
      onTerminal([guest, '--stats', paced]).finished,
      cli('run', guest, '--stats', unpaced),
    ]);
    const { seconds, stateHash, cycles } = statsIn(paced);
    expect(cycles / CYCLES_PER_SECOND).toBeCloseTo(1, 2);
    expect(seconds).toBeGreaterThan(0.97);
    expect(stateHash).toBe(statsIn(unpaced).stateHash);
  });

  it.each(['hello.elf', 'clock.elf'])('is paced without a trace in %s', async (name) => {
    const [paced, unpaced] = [fileWith(''), fileWith('')];
    const args = [image(name), '--cores', 2, '--stats'];
    await Promise.all([onTerminal([...args, paced]).finished, cli('run', ...args, unpaced)]);
    expect(statsIn(paced).stateHash).toBe(statsIn(unpaced).stateHash);
  });

  it('is not cut short to make up for a slow spell', async () => {
    const session = onTerminal([withInterrupts(100, `${print('>')}; ${GET}; ${sleep(8)}; ${exit(0)}`)]);
    await session.shown(/\n>/);
    await delay(1000);
    const start = performance.now();
    session.type('a');
    await session.finished;
    expect(performance.now() - start).toBeGreaterThan(550);
  });

  it('is skipped without a terminal', async () => {
    const anHour = withInterrupts(100_000, `${sleep(36)}; ${exit(0)}`);
    expect((await cli('run', anHour, '--timeout', 60)).status).toBe(0);
  });

  it('is skipped for a timer that nobody can hear', async () => {
    const { status } = await onTerminal([withInterrupts(400_000, 'hlt'), '--timeout', 60]).finished;
    expect(status).toBe(123);
  });

  it.each([0, 400_000])(
    'has passed for the guest when a key wakes it, with a timer of %i ms',
    async (period) => {
      const listen = 'mov $0x3f9, %dx; mov $1, %al; out %al, %dx';
      const stats = fileWith('');
      const guest = withInterrupts(period, `${listen}; ${print('>')}; ${sleep(1)}; ${exit(0)}`);
      const session = onTerminal([guest, '--stats', stats]);
      await session.shown(/\n>/);
      await delay(700);
      session.type('a');
      await session.finished;
      const { cycles, seconds } = statsIn(stats);
      expect(cycles / CYCLES_PER_SECOND).toBeGreaterThan(0.3);
      expect(cycles / CYCLES_PER_SECOND).toBeLessThan(seconds + 0.03);
    },
  );

  it.each([
    ['waits for a key', () => image('echo.elf')],
    ['takes 100 ticks a second', () => withInterrupts(10, `${print('echo: ')}; ${sleep(1e6)}`)],
  ])('costs little CPU, and shows no progress, while the guest %s', async (_, guest) => {
    const session = onTerminal([guest()]);
    await session.shown(/echo: /);
    await delay(700);
    const pid = await session.pid;
    const before = cpuSeconds(pid);
    await delay(2000);
    expect(cpuSeconds(pid) - before).toBeLessThan(0.4);
    session.type(QUIT);
    expect((await session.finished).text).not.toContain('instructions');
  });
});

describe('progress', () => {
  const [DRAWN, ERASE] = [/.7.\[\?7l.\[K ?\[\d+ s: [^\]]*\].\[\?7h.8/g, '\x1b[K'];

  it('shows during a silent run, and is erased before the guest prints again', async () => {
    const session = onTerminal([kernel(`${print('busy')}; ${GET}; ${print('done')}; ${exit(0)}`)]);
    await session.shown(/s: [\d.]+( \w+)? instructions, [\d.]+ MIPS, guest time [\d.]+ s; Ctrl-A x quits/);
    session.type('a');
    expect((await session.finished).text.replace(DRAWN, '')).toBe(`${GREETING}busy${ERASE}done`);
  });

  it('stays off standard output, and is erased before a message', async () => {
    const output = fileWith('');
    const session = onTerminal([kernel('jmp .'), '--timeout', 3.2], { around: `"$@" </dev/null >${output}` });
    const { text } = await session.finished;
    expect(text).toContain('Ctrl-C quits');
    expect(text.replace(DRAWN, '').startsWith(`${ERASE}knc-vm: timed out`)).toBe(true);
    expect(readFileSync(output, 'utf8')).toBe('');
  });

  it('is not drawn on a pipe, on a dumb terminal, or over a line that the guest is editing', async () => {
    const [args, editor] = [['--timeout', 3], kernel(`${print('abc\b')}; jmp .`)];
    const results = await Promise.all([
      cli('run', kernel('jmp .'), ...args).then(({ stderr }) => ({ text: stderr })),
      onTerminal([kernel('jmp .'), ...args], { term: 'dumb' }).finished,
      onTerminal([editor, ...args]).finished,
    ]);
    for (const { text } of results)
      expect([text.includes('timed out'), text.includes('MIPS')]).toEqual([true, false]);
  });
});
