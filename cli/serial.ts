/** Where the guest's console goes. A run knows it only as a `Serial`. */
import { createWriteStream, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { isatty } from 'node:tty';
import { attempt } from '../snapshots/files.js';
import type { Machine } from '../vm/machine.js';
import type { RunHost } from '../vm/run.js';
import { isInBackground } from './job-control.js';
import { openKeyboard } from './keyboard.js';
import { openPty } from './pty.js';
import { type Endpoint, StreamSerial } from './stream-serial.js';

const STANDARD_INPUT = 0;

export interface Serial {
  write(bytes: Uint8Array): void;
  /** Joins the machine for a run. */
  connect(machine: Machine): RunHost;
  /** Stops taking input, and resolves when the output has been delivered. */
  close(): Promise<void>;
}

export interface SerialOptions {
  /** The value of `--serial`. */
  readonly destination: string;
  /** False when the input comes from a file, which live input would make unreproducible. */
  readonly takesInput: boolean;
  /** The user asked to end the run. */
  onQuit(): void;
  /** The output cannot be written, so the run must end. */
  onFailure(problem: NodeJS.ErrnoException): void;
}

export const SERIAL_CHOICES = 'stdio, pty, none or file:PATH';
export const SERIAL_DESTINATIONS = /^(stdio|pty|none|file:.+)$/s;

export function openSerial(options: SerialOptions): Serial {
  // With `2>&1 | head`, messages lose their reader too.
  process.stderr.on('error', () => undefined);
  return new StreamSerial(openEndpoint(options), options.onFailure);
}

function openEndpoint(options: SerialOptions): Endpoint {
  const { destination, takesInput } = options;
  if (destination === 'none') return {};
  if (destination === 'stdio') return openStdio(options);
  if (destination === 'pty') return openPty(takesInput);
  const path = destination.slice('file:'.length);
  return { output: createWriteStream(path, { fd: attempt(`write ${path}`, () => openSync(path, 'w')) }) };
}

function openStdio({ takesInput, onQuit }: SerialOptions): Endpoint {
  const output = process.stdout;
  // A pipe may well lead to the terminal, through `tee` or `grep`.
  const screen = output.isTTY ? 'direct' : output instanceof Socket ? 'perhaps' : undefined;
  if (!takesInput) return { output, screen };
  if (!isatty(STANDARD_INPUT)) return { output, screen, openInput: () => process.stdin };
  return isInBackground() ? { output, screen } : { output, screen, ...openKeyboard(onQuit) };
}
