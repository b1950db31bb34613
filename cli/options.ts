/** The options of `run` and `resume`: commander finds and describes them, zod checks their values. */
import { type Command, Option } from 'commander';
import * as z from 'zod/mini';
import { MAX_CORES, MAX_MEMORY, MAX_THREADS } from '../vm/config.js';
import { InputError } from '../vm/errors.js';
import {
  DEFAULTS,
  engineField,
  formatSize,
  hardwareFields,
  limitFields,
  oneOf,
  someText,
  text,
  validate,
} from '../vm/options.js';
import { addDebugOptions, debugFields } from './debug-options.js';
import { LOG_LEVELS } from './log.js';
import { SERIAL_CHOICES, SERIAL_DESTINATIONS } from './serial.js';

/** What is no number stays text, for the error message. */
export const toNumber = (value: string): number | string =>
  /^(\d+(_\d+)*(\.\d*)?(e\d+)?|\.\d+|0x[\da-f]+)$/i.test(value) ? Number(value.replaceAll('_', '')) : value;

export const compareOption = (): Option =>
  new Option(
    '--compare <parts>',
    'what counts, such as console,status,cpu0.rax,symbol:results (default: all)',
  ).argParser((list, earlier?: string) => (earlier === undefined ? list : `${earlier},${list}`));

export function addMachineOptions(command: Command): Command {
  return command
    .option('--machine <kind>', 'knc, the card, or pc (default: knc for a k1om ELF file, else pc)')
    .option('--cores <n>', `1 to ${MAX_CORES} (default: ${DEFAULTS.cores})`, toNumber)
    .option(
      '--threads <n>',
      `hardware threads a core, 1 to ${MAX_THREADS} (default: ${DEFAULTS.threads})`,
      toNumber,
    )
    .option(
      '--memory <size>',
      `RAM, up to ${formatSize(MAX_MEMORY)} (default: ${formatSize(DEFAULTS.memory)})`,
    )
    .option('--append <text>', "the kernel's command line")
    .option('--initrd <file>', 'a ramdisk')
    .option(
      '--quantum <cycles>',
      `how far threads may drift apart; 1 interleaves them exactly (default: ${DEFAULTS.quantum})`,
      toNumber,
    )
    .option('--qemu-exit', 'turn x in the exit register into the status 2x + 1, as QEMU does');
}

export function addRunOptions(command: Command): Command {
  command
    .option('--engine <kind>', `jit or interpreter (default: ${DEFAULTS.engine})`)
    .option('--until <text>', 'stop when the guest has printed this')
    .option('--max-instructions <n>', 'stop after exactly n more, summed over all threads', toNumber)
    .option('--timeout <seconds>', 'give up after this much host time', toNumber)
    .option('--input <file>', 'console input, delivered reproducibly')
    .option('--save <file>', 'write a snapshot when the run stops, for whatever reason')
    .option('--expect <file>', 'compare the final state with this snapshot')
    .option('--update', 'with --expect: record the snapshot instead')
    .addOption(compareOption())
    .option('--stats <file>', 'write counts, the state hash and why the run stopped, as JSON')
    .option('--serial <where>', `the console: ${SERIAL_CHOICES} (default: stdio)`)
    .option('--log-level <level>', 'silent, error, warn, info, debug or trace (default: warn)');
  return addDebugOptions(command, toNumber);
}

const path = z.optional(someText);

const machineSchema = z.object({ ...hardwareFields, append: z.optional(text), initrd: path });

const runSchema = z.object({
  engine: engineField,
  until: z.optional(someText),
  ...limitFields,
  input: path,
  save: path,
  expect: path,
  update: z.optional(z.boolean()),
  compare: z.optional(someText),
  stats: path,
  serial: z._default(text.check(z.regex(SERIAL_DESTINATIONS, SERIAL_CHOICES)), 'stdio'),
  logLevel: z._default(oneOf(LOG_LEVELS), 'warn'),
  ...debugFields,
});

export type MachineArguments = z.output<typeof machineSchema>;
export type RunArguments = z.output<typeof runSchema>;

export const flagOf = (key: string): string =>
  `--${key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;

export const machineArguments = (given: object): MachineArguments => validate(machineSchema, given, flagOf);

export function runArguments(given: object): RunArguments {
  const options = validate(runSchema, given, flagOf);
  for (const key of ['update', 'compare'] as const)
    if (options[key] && options.expect === undefined)
      throw new InputError(`${flagOf(key)} needs --expect FILE`);
  for (const key of ['traceThreads', 'traceRange'] as const)
    if (options[key] && options.trace === undefined)
      throw new InputError(`${flagOf(key)} needs --trace FILE`);
  return options;
}
