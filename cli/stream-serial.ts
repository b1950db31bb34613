import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import type { Machine } from '../vm/machine.js';
import type { RunHost } from '../vm/run.js';
import { Progress } from './progress.js';
import type { Serial, SerialOptions } from './serial.js';
import { noteGuestText } from './status-line.js';

/** The far end of the console. */
export interface Endpoint {
  readonly output?: Writable;
  /** Whether the output shows on the user's screen. */
  readonly screen?: 'direct' | 'perhaps';
  /** Called after the first slice, so that a short run does not pay for opening it. */
  openInput?(): Readable;
  /** A person is typing, so idle time follows the wall clock. */
  readonly isInteractive?: boolean;
  /** Called when the run is over, before the rest of the output is waited for. */
  stopInput?(): void;
  /** Sees the output through to its reader. `written` resolves when the stream has taken all of it. */
  finish?(written: Promise<void>): Promise<void>;
}

/** Live input is left with its sender while the guest has this much unread. */
const INPUT_BACKLOG = 65536;

/** A console on streams, with back-pressure both ways. */
export class StreamSerial implements Serial {
  private input: Readable | undefined;
  /** Held until the next pause between slices, by when an idle guest's clock has caught up. */
  private arrived: Buffer[] = [];
  private hasInputEnded = false;
  private onInputEvent: (() => void) | undefined;
  private written = Promise.resolve();
  private progress: Progress | undefined;
  private machine: Machine | undefined;

  constructor(
    private readonly endpoint: Endpoint,
    onFailure: SerialOptions['onFailure'],
  ) {
    endpoint.output?.on('error', onFailure);
  }

  write(bytes: Uint8Array): void {
    const { output, screen, isInteractive } = this.endpoint;
    // Whoever sees a prompt may answer at once, so the terminal must be raw by then.
    if (isInteractive && !this.input && this.machine) this.listen(this.machine);
    if (screen) this.progress?.noteOutput();
    if (screen === 'direct') noteGuestText(bytes);
    if (output) this.written = new Promise((resolve) => output.write(bytes, () => resolve()));
  }

  connect(machine: Machine): RunHost {
    const { output, screen, isInteractive } = this.endpoint;
    const quitKeys = screen && isInteractive ? 'Ctrl-A x' : 'Ctrl-C';
    // Behind a pipe there may be a pager, whose screen is not to be drawn on.
    const isHeldUp = (): boolean => !screen && Boolean(output?.writableNeedDrain);
    this.machine = machine;
    this.progress ??= Progress.start(machine, quitKeys, isHeldUp);
    return {
      realTime: isInteractive,
      betweenSlices: async (signal) => {
        this.takeInput(machine);
        // An error is reported by `onFailure`, and an abort by the run.
        if (output?.writableNeedDrain) await once(output, 'drain', { signal }).catch(() => undefined);
      },
      awaitInput: async (signal) => {
        this.listen(machine);
        const isAwaited = this.input && !this.hasInputEnded && this.arrived.length === 0;
        if (isAwaited && !signal.aborted) await this.nextInputEvent(signal);
        return this.arrived.length > 0;
      },
    };
  }

  close(): Promise<void> {
    this.machine = undefined;
    this.progress?.stop();
    this.endpoint.stopInput?.();
    this.input?.destroy();
    return this.endpoint.finish?.(this.written) ?? this.written;
  }

  private takeInput(machine: Machine): void {
    for (const bytes of this.arrived.splice(0)) machine.type(bytes);
    this.listen(machine);
  }

  private listen(machine: Machine): void {
    const backlog = (): number =>
      this.arrived.reduce((sum, { length }) => sum + length, machine.pendingInput);
    const end = (): void => {
      this.hasInputEnded = true;
      this.onInputEvent?.();
    };
    const receive = (bytes: Buffer): void => {
      this.arrived.push(bytes);
      if (backlog() >= INPUT_BACKLOG) this.input?.pause();
      this.onInputEvent?.();
    };
    this.input ??= this.endpoint.openInput?.().on('data', receive).on('end', end).on('error', end);
    if (backlog() < INPUT_BACKLOG) this.input?.resume();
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
