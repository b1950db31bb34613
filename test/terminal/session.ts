import { execFileSync } from 'node:child_process';
import { spawn } from 'node-pty';
import { onTestFinished } from 'vitest';
import { KNC_VM } from '../support/cli.js';

export const CONTROL_A = '\x01';
export const QUIT = `${CONTROL_A}x`;

/**
 * Runs `knc-vm run` from a shell on a terminal of its own. `around` is a shell command in which `"$@"` stands for it.
 * The screen is Latin-1, one character a byte.
 */
export function onTerminal(args: readonly (string | number)[], { around = '"$@"', term = 'xterm' } = {}) {
  const script = `ulimit -c 0; echo "<before $(stty -g)>"; ${around}; echo "<status $? after $(stty -g)>"; read _`;
  const command = ['sh', '-c', 'echo "<pid $$>" >/dev/tty; exec "$@"', 'sh', process.execPath, KNC_VM, 'run'];
  const terminal = spawn('bash', ['-c', script, 'bash', ...command, ...args.map(String)], {
    name: term,
    encoding: null,
  });
  onTestFinished(() => terminal.kill());
  let screen = '';
  terminal.onData((bytes) => (screen += (bytes as unknown as Buffer).toString('latin1')));

  const find = (wanted: RegExp) =>
    new Promise<RegExpExecArray>((resolve) => {
      const look = () => {
        const match = wanted.exec(screen);
        if (!match) return;
        listener.dispose();
        resolve(match);
      };
      const listener = terminal.onData(look);
      look();
    });

  const finished = find(/<status (\d+) after (.*)>/).then(({ 1: status, 2: after, index }) => ({
    status: Number(status),
    isRestored: screen.includes(`<before ${after}>`),
    text: screen.slice(0, index).replace(/^.*?<pid \d+>\r\n/s, ''),
  }));

  const stty = (...settings: string[]) =>
    execFileSync('stty', ['-F', Reflect.get(terminal, 'ptsName'), ...settings], { encoding: 'utf8' });

  return {
    terminal,
    finished,
    stty,
    isRaw: () => ['-icanon', '-echo', '-isig'].every((mode) => stty('-a').split(/\s/).includes(mode)),
    pid: find(/<pid (\d+)>/).then((match) => Number(match[1])),
    type: (text: string) => terminal.write(Buffer.from(text, 'latin1')),
    /** Rejects if the run ends without showing it. */
    shown: (wanted: RegExp) =>
      Promise.race([
        find(wanted),
        finished.then(
          ({ text }) => wanted.exec(text) ?? Promise.reject(new Error(`no ${wanted} in ${text}`)),
        ),
      ]),
  };
}

/** A terminal shows each line feed as CR LF. */
export const asShown = (text: string) => text.replaceAll('\n', '\r\n');

export const GREETING = asShown('knc-vm: Ctrl-A x quits\n');
