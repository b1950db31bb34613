/** `--gdb` and `--trace`. Every run loads this file, so it imports neither the debugger nor the tracer. */
import type { Command } from 'commander';
import * as z from 'zod/mini';
import { someText, text, wholeNumber } from '../vm/options.js';

const MAX_PORT = 65_535;
const THREAD_LIST = 'thread numbers such as 0,4-7';
const RANGE = 'FROM:TO, such as 1000:2000, 1000: or :2000';

const toCount = (digits: string): number => Number(digits.replaceAll('_', ''));

/** `0,4-7` as pairs of a first and a last thread. */
const parseThreads = (list: string): (readonly [first: number, last: number])[] =>
  list.split(',').map((part) => {
    const [first, last = first] = part.split('-').map(Number);
    return [first, last];
  });

function parseRange(range: string): { from: number; to: number } {
  const [from, to] = range.split(':');
  return { from: toCount(from), to: to ? toCount(to) : Infinity };
}

const isThreadList = (list: string): boolean =>
  /^\d+(-\d+)?(,\d+(-\d+)?)*$/.test(list) && parseThreads(list).every(([first, last]) => first <= last);

function isRange(range: string): boolean {
  const { from, to } = parseRange(range);
  return /^(\d+(_\d+)*)?:(\d+(_\d+)*)?$/.test(range) && from < to;
}

export const debugFields = {
  gdb: z.optional(wholeNumber(0, MAX_PORT)),
  trace: z.optional(someText),
  traceThreads: z.optional(
    z.pipe(text.check(z.refine(isThreadList, THREAD_LIST)), z.transform(parseThreads)),
  ),
  traceRange: z.optional(z.pipe(text.check(z.refine(isRange, RANGE)), z.transform(parseRange))),
};

export const addDebugOptions = (command: Command, toNumber: (value: string) => unknown): Command =>
  command
    .option('--gdb <port>', 'wait for gdb on this port of 127.0.0.1; 0 picks a free one', toNumber)
    .option('--trace <file>', 'write a JSON line for each instruction')
    .option('--trace-threads <list>', 'trace only these threads, such as 0,4-7')
    .option('--trace-range <from:to>', 'trace only the instructions numbered from FROM and below TO');
