/** The options of the library's calls, and their checks. */
import * as z from 'zod/mini';
import type { MachineKind } from './config.js';
import type { Log } from './log.js';
import { engineField, hardwareFields, limitFields, someText, text } from './options.js';
import type { RunHost } from './run.js';
import type { Thread } from './thread.js';

/** How a machine is run and heard. The guest cannot tell. */
export interface HostOptions {
  readonly engine?: 'jit' | 'interpreter';
  /** Gets every byte that the guest prints, in order. */
  readonly onOutput?: (bytes: Uint8Array) => void;
  /** A pino logger will do. */
  readonly log?: Log;
}

export interface MachineOptions extends HostOptions {
  /** The image chooses unless one is named. */
  readonly machine?: MachineKind;
  readonly cores?: number;
  /** Hardware threads a core. */
  readonly threads?: number;
  /** Bytes, or a size such as `512M`. */
  readonly memory?: number | string;
  readonly quantum?: number;
  readonly qemuExit?: boolean;
  readonly append?: string;
  readonly initrd?: Uint8Array;
}

export interface RunOptions {
  /**
   * Console text: the run stops right after the instruction that completes it. Or a predicate, which is asked
   * after every instruction with the thread that ran it, and so makes the run slow.
   */
  readonly until?: string | ((thread: Thread) => boolean);
  /** A symbol or a virtual address: the run stops before any thread runs the instruction there. */
  readonly untilAddress?: string | bigint | number;
  /** Summed over all threads. */
  readonly maxInstructions?: number;
  /** Seconds of host time. */
  readonly timeout?: number;
  /** Rejects the run with the signal's reason. The machine can go on afterwards. */
  readonly signal?: AbortSignal;
  /** @internal */
  readonly host?: RunHost;
}

const optional = <T>(accepts: (value: unknown) => boolean, what: string) =>
  z.optional(z.custom<T>(accepts, what));
const isFunction = (value: unknown): boolean => typeof value === 'function';

const hostFields = {
  engine: engineField,
  onOutput: optional<HostOptions['onOutput']>(isFunction, 'a function'),
  log: optional<Log>(
    (log) => ['isLevelEnabled', 'debug', 'info', 'warn'].every((name) => isFunction(Object(log)[name])),
    'a pino logger',
  ),
};

/** @internal */
export const hostSchema = z.strictObject(hostFields);

/** @internal */
export const machineSchema = z.strictObject({
  ...hostFields,
  ...hardwareFields,
  append: z.optional(text),
  initrd: optional<Uint8Array>((value) => value instanceof Uint8Array, 'bytes'),
});

/** @internal */
export const runSchema = z.strictObject({
  ...limitFields,
  until: optional<RunOptions['until']>(
    (value) => isFunction(value) || someText.safeParse(value).success,
    'some text or a function',
  ),
  untilAddress: optional<RunOptions['untilAddress']>(
    (value) => ['string', 'bigint', 'number'].includes(typeof value),
    'a symbol or an address',
  ),
  signal: optional<AbortSignal>((value) => value instanceof AbortSignal, 'an AbortSignal'),
  host: optional<RunHost>((value) => typeof value === 'object', 'an object'),
});
