// Only the functions named here reach the bundle, which keeps start-up short.
import * as z from 'zod/mini';
import { quoted } from './arguments.js';
import { MAX_CORES, MAX_MEMORY, MAX_THREADS, MIN_MEMORY } from './config.js';
import { InputError } from './errors.js';
import { PAGE_SIZE } from './memory/access.js';

export const DEFAULTS = {
  cores: 1,
  threads: 4,
  memory: 512 * 2 ** 20,
  quantum: 100_000,
  engine: 'jit',
  diffLimit: 100,
} as const;
export const MAX_QUANTUM = 1_000_000_000;

const UNITS = ['', 'K', 'M', 'G'];

/** `512M` as bytes; NaN if it is no size. */
function parseSize(size: number | string): number {
  if (typeof size === 'number') return size;
  const match = /^(\d+(?:\.\d+)?)(?:([KMG])(?:i?B)?)?$/i.exec(size);
  return match ? Number(match[1]) * 1024 ** UNITS.indexOf(match[2]?.toUpperCase() ?? '') : NaN;
}

export function formatSize(bytes: number): string {
  const unit = UNITS.findLastIndex((_, power) => bytes % 1024 ** power === 0);
  return `${bytes / 1024 ** unit}${UNITS[unit]}`;
}

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER) {
  const range = most === Number.MAX_SAFE_INTEGER ? `, ${least} or more` : ` from ${least} to ${most}`;
  const error = `a whole number${range}`;
  return z.int(error).check(z.gte(least, error), z.lte(most, error));
}

export const oneOf = <const T extends string>(choices: readonly T[]) =>
  z.enum(choices, `${choices.slice(0, -1).join(', ')} or ${choices.at(-1)}`);

function isRamSize(size: unknown): boolean {
  const bytes = typeof size === 'string' || typeof size === 'number' ? parseSize(size) : NaN;
  return bytes >= MIN_MEMORY && bytes <= MAX_MEMORY && bytes % PAGE_SIZE === 0;
}

const ramSize = z.pipe(
  z.custom<number | string>(
    isRamSize,
    `a size from ${formatSize(MIN_MEMORY)} to ${formatSize(MAX_MEMORY)} in steps of 4K, such as 512M`,
  ),
  z.transform(parseSize),
);

export const hardwareFields = {
  machine: z.optional(oneOf(['knc', 'pc'])),
  cores: z._default(wholeNumber(1, MAX_CORES), DEFAULTS.cores),
  threads: z._default(wholeNumber(1, MAX_THREADS), DEFAULTS.threads),
  memory: z._default(ramSize, DEFAULTS.memory),
  quantum: z._default(wholeNumber(1, MAX_QUANTUM), DEFAULTS.quantum),
  qemuExit: z._default(z.boolean('true or false'), false),
};

export const engineField = z._default(oneOf(['jit', 'interpreter']), DEFAULTS.engine);

const SECONDS = 'a number of seconds above 0';

export const limitFields = {
  maxInstructions: z.optional(wholeNumber(0)),
  timeout: z.optional(z.number(SECONDS).check(z.gt(0, SECONDS))),
};

export const text = z.string('text');
export const someText = text.check(z.minLength(1, 'at least one character long'));

/** Each field's error message says what the value must be. `nameOf` gives an option's name as its user knows it. */
export function validate<Options>(
  schema: z.ZodMiniType<Options>,
  given: object,
  nameOf = (key: string): string => key,
): Options {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  if (issue.code === 'unrecognized_keys') throw new InputError(`there is no option ${quoted(issue.keys[0])}`);
  if (issue.path.length === 0) throw new InputError('the options must be an object');
  const key = String(issue.path[0]);
  throw new InputError(`${nameOf(key)} must be ${issue.message}, not ${quoted(Reflect.get(given, key))}`);
}
