/** The first section of a snapshot file: all but the bytes of RAM and of waiting input, as named fields. */
import { z } from 'zod';
import {
  MAX_CORES,
  MAX_MEMORY,
  MAX_THREADS,
  type MachineConfig,
  MIN_MEMORY,
  threadCount,
} from '../vm/config.js';
import { BLOCK_SIZE, Console, KEPT_BLOCKS } from '../vm/console.js';
import { Fault } from '../vm/cpu/faults.js';
import { byteArray, unsigned } from '../vm/devices/stateful.js';
import { printable } from '../vm/firmware/symbols.js';
import { PAGE_SIZE } from '../vm/memory/access.js';
import { MAX_QUANTUM } from '../vm/options.js';
import { SHA256_SIZE } from '../vm/sha256.js';
import type { Snapshot } from '../vm/snapshot.js';
import type { GuestEnding } from '../vm/stop.js';
import { System } from '../vm/system.js';
import { damaged } from './container.js';
import { packSymbols, unpackSymbols } from './symbol-columns.js';

/** What the sections after the first one hold. */
export interface Contents {
  /** The pages of RAM, in order. */
  readonly frames: readonly number[];
  readonly inputLength: number;
}

type Described = Omit<Snapshot, 'ram' | 'console'> & { readonly output: Snapshot['console']['output'] };

const MAX_INPUT = 2 ** 31;
const MAX_FAULTS = 16;
const MAX_COMPLAINT = 200;

const bytesUpTo = (most: number) =>
  z.custom<Uint8Array>((bytes) => bytes instanceof Uint8Array && bytes.length <= most, {
    error: `expected at most ${most} bytes`,
  });

const configSchema = z.strictObject({
  machine: z.enum(['knc', 'pc']),
  cores: z.int().min(1).max(MAX_CORES),
  threads: z.int().min(1).max(MAX_THREADS),
  memory: z.int().min(MIN_MEMORY).max(MAX_MEMORY).multipleOf(PAGE_SIZE),
  quantum: z.int().min(1).max(MAX_QUANTUM),
  qemuExit: z.boolean(),
});

const faultSchema = z
  .strictObject({
    vector: unsigned(z, 8),
    cause: z.string(),
    errorCode: unsigned(z, 32),
    address: z.uint64().nullable(),
  })
  .transform(
    ({ vector, cause, errorCode, address }) => new Fault(vector, cause, errorCode, address ?? undefined),
  );

const endingSchema = (config: MachineConfig) =>
  z.discriminatedUnion('reason', [
    z.strictObject({ reason: z.enum(['power-off', 'reset', 'all-halted']) }),
    z.strictObject({ reason: z.literal('exit'), status: unsigned(z, 8) }),
    z.strictObject({ reason: z.literal('panic'), detail: z.string() }),
    z.strictObject({
      reason: z.literal('triple-fault'),
      thread: z.int().min(0).lt(threadCount(config)),
      chain: z.array(faultSchema).min(1).max(MAX_FAULTS),
    }),
  ]);

/** Only a machine knows its devices. One that is never run costs next to nothing. */
function schemaFor(config: MachineConfig) {
  const system = new System(config, { engine: 'interpreter', console: new Console(() => undefined) });
  const column = bytesUpTo(Infinity);
  return system.schema(z).extend({
    config: configSchema,
    ending: endingSchema(config).nullable(),
    console: z.strictObject({
      output: bytesUpTo((KEPT_BLOCKS + 1) * BLOCK_SIZE - 1),
      dropped: z.int().min(0).multipleOf(BLOCK_SIZE),
      digest: byteArray(z, SHA256_SIZE),
      inputLength: z.int().min(0).max(MAX_INPUT),
    }),
    symbols: z.strictObject({ names: column, addresses: column, sizes: column }),
    pages: bytesUpTo(Math.ceil(config.memory / PAGE_SIZE / 8)),
  });
}

export function toDocument(snapshot: Snapshot, { frames, inputLength }: Contents): object {
  const { blocks, dropped, digest } = snapshot.console.output;
  const pages = new Uint8Array(Math.ceil(((frames.at(-1) ?? -1) + 1) / 8));
  for (const frame of frames) pages[frame >> 3] |= 1 << (frame & 7);
  return {
    ...snapshot.state,
    config: snapshot.config,
    ending: plainEnding(snapshot.ending),
    console: { output: Buffer.concat(blocks), dropped, digest, inputLength },
    symbols: packSymbols(snapshot.symbols),
    pages,
  };
}

export function fromDocument(document: unknown): Described & Contents {
  const { config } = check(z.object({ config: configSchema }), document);
  const { threads, devices, scheduler, ending, console, symbols, pages } = check(schemaFor(config), document);
  const frames: number[] = [];
  for (let frame = 0; frame < 8 * pages.length; frame++)
    if (pages[frame >> 3] & (1 << (frame & 7))) frames.push(frame);
  if ((frames.at(-1) ?? 0) * PAGE_SIZE >= config.memory) throw damaged('it has pages beyond the end of RAM');
  const { output, dropped, digest, inputLength } = console;
  const blocks = Array.from({ length: Math.floor(output.length / BLOCK_SIZE) + 1 }, (_, i) =>
    output.subarray(i * BLOCK_SIZE, (i + 1) * BLOCK_SIZE),
  );
  return {
    config,
    state: { threads, devices, scheduler },
    ending: ending ?? undefined,
    output: { blocks, dropped, digest },
    symbols: unpackSymbols(symbols),
    frames,
    inputLength,
  };
}

function plainEnding(ending: GuestEnding | undefined): object | null {
  if (ending?.reason !== 'triple-fault') return ending ?? null;
  const chain = ending.chain.map(({ vector, cause, errorCode, address = null }) => ({
    vector,
    cause,
    errorCode: errorCode >>> 0,
    address,
  }));
  return { reason: ending.reason, thread: ending.thread, chain };
}

/** Each schema is used once, so compiling it would not pay. */
function check<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value, { jitless: true });
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  throw damaged(printable(`${path.join('.') || 'its state'}: ${message}`.slice(0, MAX_COMPLAINT)));
}
