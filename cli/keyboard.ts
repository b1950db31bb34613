/** The user's own terminal as the console's input: raw, with Ctrl-A as the escape key. */
import { PassThrough } from 'node:stream';
import { say } from './messages.js';
import { clearStatus } from './status-line.js';
import type { Endpoint } from './stream-serial.js';

const CONTROL_A = 1;
const QUIT_KEYS = Buffer.from('xX');
/** The keyboard is read ahead of the guest by this much, so that Ctrl-A x gets past a paste that nobody reads. */
const TYPE_AHEAD = 16 * 2 ** 20;
/** These end or stop the process where it stands. SIGINT, SIGTERM and SIGHUP end the run in good order. */
const ABRUPT_SIGNALS = [
  'SIGQUIT',
  'SIGABRT',
  'SIGALRM',
  'SIGUSR2',
  'SIGVTALRM',
  'SIGXCPU',
  'SIGTSTP',
] as const;

/** Gives the bytes that are for the guest. Ctrl-A twice sends one; before any other key it is sent as typed. */
function escapeFilter(onQuit: () => void): (typed: Buffer) => Buffer {
  let isEscaped = false;
  return (typed) => {
    const passed: number[] = [];
    for (const byte of typed) {
      if (isEscaped && QUIT_KEYS.includes(byte)) {
        onQuit();
        break;
      }
      if (isEscaped) passed.push(CONTROL_A);
      if (byte !== CONTROL_A) passed.push(byte);
      isEscaped = !isEscaped && byte === CONTROL_A;
    }
    return Buffer.from(passed);
  };
}

/** Makes the terminal raw until the returned function is called. At an exit, Node itself restores it. */
function enterRawMode(): () => void {
  const { stdin } = process;
  const onAbrupt = (signal: NodeJS.Signals): void => {
    leave();
    clearStatus();
    process.kill(process.pid, signal);
    // Only a stop returns here, once the job goes on.
    enter();
  };
  const onContinue = (): void => {
    // After SIGSTOP the shell has set its own modes, while Node believes that the terminal is still raw.
    stdin.setRawMode(false).setRawMode(true);
  };
  const enter = (): void => {
    for (const signal of ABRUPT_SIGNALS) process.on(signal, onAbrupt);
    process.on('SIGCONT', onContinue);
    stdin.setRawMode(true);
  };
  const leave = (): void => {
    stdin.setRawMode(false);
    for (const signal of ABRUPT_SIGNALS) process.off(signal, onAbrupt);
    process.off('SIGCONT', onContinue);
  };
  enter();
  return leave;
}

/** The terminal stays as it is until the guest runs, so that Ctrl-C still ends a wait for gdb. */
export function openKeyboard(onQuit: () => void): Endpoint {
  let leaveRawMode: (() => void) | undefined;
  say('Ctrl-A x quits');
  return {
    isInteractive: true,
    openInput() {
      const { stdin } = process;
      const keys = new PassThrough({ writableHighWaterMark: TYPE_AHEAD });
      const filter = escapeFilter(onQuit);
      keys.on('drain', () => stdin.resume());
      stdin.on('error', () => keys.end()).on('end', () => keys.end());
      leaveRawMode = enterRawMode();
      stdin.on('data', (typed: Buffer) => keys.write(filter(typed)) || stdin.pause());
      return keys;
    },
    stopInput() {
      if (!leaveRawMode) return;
      leaveRawMode();
      process.stdin.destroy();
    },
  };
}
