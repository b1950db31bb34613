/** Where the guest's console goes. A run knows it only as a `Serial`. */
import { once } from 'node:events';
import { createWriteStream, openSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import { attempt } from '../snapshots/files.js';
import type { Machine } from '../vm/machine.js';
import type { RunHost } from '../vm/run.js';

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

export const SERIAL_CHOICES = 'stdio, none or file:PATH';
export const SERIAL_DESTINATIONS = /^(stdio|none|file:.+)$/s;

/** Live input is left with its sender while the guest has this much unread. */
const INPUT_BACKLOG = 65536;

export function openSerial({ destination, takesInput, onFailure }: SerialOptions): Serial {
  if (destination === 'none')
    return { write: () => undefined, connect: () => ({}), close: async () => undefined };
  if (destination === 'stdio')
    return new StreamSerial(process.stdout, takesInput ? () => process.stdin : undefined, onFailure);
  const path = destination.slice('file:'.length);
  const fd = attempt(`write ${path}`, () => openSync(path, 'w'));
  return new StreamSerial(createWriteStream(path, { fd }), undefined, onFailure);
}

/** A console on streams, with back-pressure both ways. */
class StreamSerial implements Serial {
  private input: Readable | undefined;
  private hasInputEnded = false;
  private onInputEvent: (() => void) | undefined;
  private delivered = Promise.resolve();

  constructor(
    private readonly output: Writable,
    /** Called after the first slice, so that a short run does not pay for opening it. */
    private readonly openInput: (() => Readable) | undefined,
    onFailure: SerialOptions['onFailure'],
  ) {
    output.on('error', onFailure);
  }

  write(bytes: Uint8Array): void {
    this.delivered = new Promise((resolve) => this.output.write(bytes, () => resolve()));
  }

  connect(machine: Machine): RunHost {
    return {
      betweenSlices: async (signal) => {
        this.takeInput(machine);
        // An error is reported by `onFailure`, and an abort by the run.
        if (this.output.writableNeedDrain)
          await once(this.output, 'drain', { signal }).catch(() => undefined);
      },
      awaitInput: async (signal) => {
        this.takeInput(machine);
        if (this.input && !this.hasInputEnded && !signal.aborted) await this.nextInputEvent(signal);
        return machine.pendingInput > 0;
      },
    };
  }

  close(): Promise<void> {
    this.input?.destroy();
    return this.delivered;
  }

  private takeInput(machine: Machine): void {
    if (!this.input && this.openInput) this.input = this.listen(this.openInput(), machine);
    if (machine.pendingInput < INPUT_BACKLOG) this.input?.resume();
  }

  private listen(input: Readable, machine: Machine): Readable {
    const end = (): void => {
      this.hasInputEnded = true;
      this.onInputEvent?.();
    };
    const receive = (bytes: Buffer): void => {
      machine.type(bytes);
      if (machine.pendingInput >= INPUT_BACKLOG) input.pause();
      this.onInputEvent?.();
    };
    return input.on('data', receive).on('end', end).on('error', end);
  }

  private nextInputEvent(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        signal.removeEventListener('abort', wake);
        resolve();
      };
      signal.addEventListener('abort', (this.onInputEvent = wake));
    });
  }
}
