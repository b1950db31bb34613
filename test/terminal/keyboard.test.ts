import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { copier, exit, fileWith, GET, image, kernel, pattern, print } from './guests.js';
import { asShown, CONTROL_A, GREETING, onTerminal, QUIT } from './session.js';

const ECHO = image('echo.elf');
const CONTROL_D = '\x04';
const eventually = (check: () => void) => vi.waitFor(check, { timeout: 60_000 });

async function echoing(...args: string[]) {
  const session = onTerminal([ECHO, ...args]);
  await session.shown(/Ctrl-D exits\r\n/);
  return session;
}

describe('a terminal', () => {
  it('is raw: keys arrive one by one, unechoed, and Ctrl-C, Ctrl-Z, Ctrl-S and Ctrl-\\ are among them', async () => {
    const session = await echoing();
    expect(session.isRaw()).toBe(true);
    session.type('q');
    await session.shown(/exits\r\nq/);
    session.type(`\x03\x1a\x13\x1c${CONTROL_D}`);
    expect(await session.finished).toEqual({
      status: 0,
      isRestored: true,
      text: GREETING + asShown('echo: ready, Ctrl-D exits\nq^C\x1a\x13\x1c\necho: 5 bytes\n'),
    });
  });

  it('quits at Ctrl-A x, typed slowly, and still writes the results', async () => {
    const stats = fileWith('');
    const session = await echoing('--stats', stats);
    session.type(`!${CONTROL_A}`);
    await session.shown(/!/);
    session.type('x');
    expect(await session.finished).toMatchObject({ status: 130, isRestored: true });
    expect(JSON.parse(readFileSync(stats, 'utf8')).status).toBe(130);
  });

  it('sends one Ctrl-A for two, and keeps one that comes before another key', async () => {
    const session = onTerminal([copier(4)]);
    await session.shown(/\n>/);
    session.type(`${CONTROL_A}${CONTROL_A}x${CONTROL_A}b`);
    expect((await session.finished).text).toBe(`${GREETING}>${CONTROL_A}x${CONTROL_A}b`);
  });

  it('carries a large paste of every byte value', async () => {
    const paste = pattern(150_000);
    const session = onTerminal([copier(paste.length)]);
    await session.shown(/\n>/);
    session.type(paste.replaceAll(CONTROL_A, CONTROL_A + CONTROL_A));
    expect((await session.finished).text === `${GREETING}>${asShown(paste)}`).toBe(true);
  });

  it('quits from behind a paste that the guest does not read', async () => {
    const session = onTerminal([kernel(`${print('>')}; jmp .`)]);
    await session.shown(/\n>/);
    session.type('a'.repeat(300_000) + QUIT);
    expect(await session.finished).toMatchObject({ status: 130, isRestored: true });
  });

  it('is left alone with --input, so that Ctrl-C ends the run', async () => {
    const session = onTerminal([ECHO, '--input', fileWith(`from a file${CONTROL_D}`)]);
    expect((await session.finished).text).toBe(
      asShown('echo: ready, Ctrl-D exits\nfrom a file\necho: 11 bytes\n'),
    );
    const spinning = onTerminal([kernel(`${print('>')}; jmp .`), '--input', fileWith('x')]);
    await spinning.shown(/\n>/);
    spinning.type('\x03');
    expect((await spinning.finished).status).toBe(130);
  });

  it.each(['timeout 100 "$@"', 'set -m; "$@" & wait $!'])(
    'does not stop a background job: %s',
    async (around) => {
      const { status, text } = await onTerminal([image('hello.elf')], { around }).finished;
      expect([status, text]).toEqual([0, expect.stringContaining('correct')]);
    },
  );

  it('does not keep a guest alive that no key could wake', async () => {
    const { status, text } = await onTerminal([kernel(`${print('bye')}; sti; hlt`)]).finished;
    expect([status, text]).toEqual([123, expect.stringContaining('bye\r\nknc-vm: every thread halted')]);
  });
});

describe('the terminal is restored', () => {
  it.each([
    ['an exit', exit(7), [], 7],
    ['a triple fault', 'ud2', [], 126],
    ['a final halt', 'hlt', [], 123],
    ['--until', `${print('end')}; jmp .`, ['--until', 'end'], 0],
    ['a failure to write the results', exit(0), ['--stats', '/dev/full'], 125],
  ])('after %s', async (_, ending, args, status) => {
    const session = onTerminal([kernel(`${print('>')}; ${GET}; ${ending}`), ...args]);
    await session.shown(/\n>/);
    expect(session.isRaw()).toBe(true);
    session.type('a');
    expect(await session.finished).toMatchObject({ status, isRestored: true });
  });

  it('after --timeout', async () => {
    expect(await onTerminal([ECHO, '--timeout', 0.5]).finished).toMatchObject({
      status: 124,
      isRestored: true,
    });
  });

  it.each([
    ['SIGHUP', 129],
    ['SIGINT', 130],
    ['SIGQUIT', 131],
    ['SIGALRM', 142],
    ['SIGTERM', 143],
  ])('after %s', async (signal, status) => {
    const session = await echoing();
    process.kill(await session.pid, signal);
    expect(await session.finished).toMatchObject({ status, isRestored: true });
  });

  it('while the job is suspended, and is raw again afterwards', async () => {
    const around = 'set -m; "$@"; echo "<stopped $(stty -g)>"; read _; fg';
    const session = onTerminal([ECHO], { around });
    const [, before] = await session.shown(/<before (.*)>/);
    await session.shown(/Ctrl-D exits/);
    process.kill(await session.pid, 'SIGTSTP');
    expect((await session.shown(/<stopped (.*)>/))[1]).toBe(before);
    session.type('\n');
    await eventually(() => expect(session.isRaw()).toBe(true));
    session.type(CONTROL_D);
    expect(await session.finished).toMatchObject({ status: 0, isRestored: true });
  });

  it('or, when it has gone away, the run ends with its results written', async () => {
    const stats = fileWith('');
    const session = await echoing('--stats', stats);
    const pid = await session.pid;
    Reflect.apply(Reflect.get(session.terminal, 'destroy'), session.terminal, []);
    const hasEnded = () =>
      !existsSync(`/proc/${pid}`) || / Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    await eventually(() => expect(hasEnded()).toBe(true));
    expect(JSON.parse(readFileSync(stats, 'utf8')).instructions).toBeGreaterThan(0);
  });
});
