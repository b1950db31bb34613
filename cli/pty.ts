/** `--serial pty`: the console on a pseudo-terminal, for screen or minicom. */
import type * as ChildProcess from 'node:child_process';
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { SocketConstructorOpts } from 'node:net';
import { Readable, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReadStream } from 'node:tty';
import { InputError } from '../vm/errors.js';
import { say } from './messages.js';
import type { Endpoint } from './stream-serial.js';

/** Both descriptors are non-blocking. */
interface Pair {
  readonly master: number;
  readonly slave: number;
  readonly pty: string;
}

const [COLUMNS, ROWS] = [80, 24];
const READ_SIZE = 4096;
const POLL_MILLISECONDS = 20;
/** How long the last output is kept for a reader that has not come yet. */
const LINGER_MILLISECONDS = 2000;

const load = (name: string): unknown => createRequire(import.meta.url)(name);
const codeOf = (problem: unknown): string | undefined => (problem as NodeJS.ErrnoException).code;

/** node-pty's own `open` would read the slave's end, and so take the output from its reader. */
function openPair(): Pair {
  let native: { open(columns: number, rows: number): Pair };
  try {
    ({ native } = load('node-pty') as { native: typeof native });
  } catch {
    throw new InputError(
      '--serial pty needs the package node-pty, which is missing or was not built; ' +
        'install python3, make and g++, and then install knc-vm again',
    );
  }
  try {
    const pair = native.open(COLUMNS, ROWS);
    // Otherwise the guest would read the echo of its own output. Node's raw mode still rewrites line ends.
    const { execFileSync } = load('node:child_process') as typeof ChildProcess;
    execFileSync('stty', ['raw', '-echo', '-iexten'], { stdio: [pair.slave, 'ignore', 'ignore'] });
    return pair;
  } catch (problem) {
    throw new InputError(`cannot open a pseudo-terminal: ${(problem as Error).message}`);
  }
}

/** Node's own stream would block the whole process while the pseudo-terminal is full. */
function writerTo(master: number): Writable {
  const writer = new Writable({ write: (bytes: Buffer, _, done) => send(bytes, done) });
  const send = (bytes: Buffer, done: (problem?: Error) => void, wait = 1): void => {
    if (writer.destroyed) return done();
    let count = 0;
    try {
      count = writeSync(master, bytes);
    } catch (problem) {
      if (codeOf(problem) !== 'EAGAIN') return done(problem as Error);
    }
    if (count === bytes.length) return done();
    setTimeout(send, wait, bytes.subarray(count), done, count ? 1 : Math.min(2 * wait, POLL_MILLISECONDS));
  };
  return writer;
}

/** What has been typed, perhaps nothing. Undefined while nobody has the slave open. */
function readTyped(master: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(READ_SIZE);
  try {
    const count = readSync(master, bytes);
    return count ? bytes.subarray(0, count) : undefined;
  } catch (problem) {
    return codeOf(problem) === 'EAGAIN' ? bytes.subarray(0, 0) : undefined;
  }
}

/** Node's own stream would close the master when the reader leaves, with output still to come. */
function readerOf(master: number): Readable {
  const receive = (wait: number): void => {
    if (reader.destroyed) return;
    const typed = readTyped(master);
    if (typed?.length) reader.push(typed);
    else setTimeout(receive, wait, Math.min(2 * wait, POLL_MILLISECONDS));
  };
  const reader = new Readable({ read: () => receive(1) });
  return reader;
}

/** Looks without taking: given no room for bytes that are ready, a stream fails with ENOBUFS. */
async function hasUnreadOutput(path: string): Promise<boolean> {
  let fd: number;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NOCTTY | constants.O_NONBLOCK);
  } catch {
    // A reader that has locked the terminal, as screen does, is a quick one.
    return sleep(10 * POLL_MILLISECONDS, false);
  }
  const onread = { buffer: Buffer.alloc(0), callback: () => true };
  const probe = new ReadStream(fd, { onread } as SocketConstructorOpts);
  let isReady = false;
  probe.on('error', (problem) => (isReady = codeOf(problem) === 'ENOBUFS')).resume();
  await sleep(POLL_MILLISECONDS);
  await new Promise(setImmediate);
  probe.destroy();
  closeIfOpen(fd);
  return isReady;
}

/** Where it can, Node reopens a terminal, and leaves the first descriptor to its owner. */
function closeIfOpen(fd: number): void {
  try {
    closeSync(fd);
  } catch (problem) {
    if (codeOf(problem) !== 'EBADF') throw problem;
  }
}

export function openPty(takesInput: boolean): Endpoint {
  // While the slave is open here, readers can come and go.
  const { master, slave, pty: path } = openPair();
  const output = writerTo(master);
  say(`the console is on ${path}`);

  return {
    output,
    isInteractive: takesInput,
    openInput: takesInput ? () => readerOf(master) : undefined,
    /** Closing the master discards what the reader has not taken. */
    async finish(written) {
      let isWritten = false;
      void written.then(() => (isWritten = true));
      const giveUp = performance.now() + LINGER_MILLISECONDS;
      closeSync(slave);
      while ((await hasUnreadOutput(path)) || !isWritten) {
        if (!readTyped(master) && performance.now() > giveUp) break;
      }
      output.destroy();
      closeSync(master);
    },
  };
}
