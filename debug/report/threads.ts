/** What every thread is doing, with like threads on one line. */
import { Flag } from '../../vm/cpu/architecture.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import type { SymbolTable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';
import { callersOf } from './backtrace.js';
import { describeMode, nameOf } from './place.js';

/** Enough to get out of a lock and its wrapper. */
const CALLERS = 3;
/** Without symbols, threads within the same so many bytes of code count as being in one loop. */
const NEIGHBOURHOOD = 256n;

function describeState(cpu: Cpu): string {
  if (cpu.activity === 'awaiting-startup')
    return `${cpu.issued ? 'reset by INIT' : 'never started'}, waiting for a start-up IPI`;
  // A thread that spins with DELAY is in and out of it all the time.
  const activity = cpu.activity === 'halted' ? 'halted' : 'running';
  return `${activity} with interrupts ${cpu.controlFlags & Flag.IF ? 'on' : 'off'}, ${describeMode(cpu)}`;
}

/** Splits a list where `continues` says no. */
function runsOf<T>(items: readonly T[], continues: (previous: T, item: T) => boolean): T[][] {
  const runs: T[][] = [];
  items.forEach((item, i) => {
    if (i > 0 && continues(items[i - 1], item)) runs[runs.length - 1].push(item);
    else runs.push([item]);
  });
  return runs;
}

function groupBy<T, Key>(items: readonly T[], keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  return groups;
}

/** `core 3`, or `cores 0-2,5`. */
function numbered(noun: string, numbers: readonly number[]): string {
  const ranges = runsOf(numbers, (previous, number) => number === previous + 1).map((run) =>
    run.length > 1 ? `${run[0]}-${run.at(-1)}` : run[0],
  );
  return `${noun}${numbers.length > 1 ? 's' : ''} ${ranges.join()}`;
}

/** `cores 0-2 threads 0-3, core 3 threads 1-3 (15 threads)`. */
function nameThreads(threads: readonly Cpu[]): string {
  const perCore = threads[0].platform.config.threads;
  const cores = [...groupBy(threads, ({ index }) => Math.floor(index / perCore))].map(([core, members]) => ({
    core,
    members: numbered(
      'thread',
      members.map(({ index }) => index % perCore),
    ),
  }));
  const parts = [...groupBy(cores, ({ members }) => members)].map(([members, alike]) => {
    const numbers = alike.map(({ core }) => core);
    return `${numbered('core', numbers)} ${members}`;
  });
  return parts.join(', ') + (cores.length > 1 ? ` (${threads.length} threads)` : '');
}

function describePositions(threads: readonly Cpu[], symbols: SymbolTable): string {
  const addresses = threads.map((cpu) => cpu.linearRip).sort((a, b) => Number(a - b));
  const [first, last] = [addresses[0], addresses[addresses.length - 1]].map(
    (address) => nameOf(symbols, address, insideOf(threads[0], address)) ?? hex(address),
  );
  return first === last ? `at ${first}` : `between ${first} and ${last}`;
}

/** A halted thread is past its HLT, which may have been the last byte of its function. */
const insideOf = (cpu: Cpu, address: bigint): bigint => (cpu.activity === 'halted' ? address - 1n : address);

export function threadList(threads: readonly Cpu[], symbols: SymbolTable): string[] {
  const described = threads.map((cpu) => {
    const state = describeState(cpu);
    if (cpu.activity === 'awaiting-startup') return { cpu, state };
    const inside = insideOf(cpu, cpu.linearRip);
    const callers = callersOf(cpu, symbols, CALLERS).map((at) => nameOf(symbols, at, at - 1n) ?? hex(at));
    return { cpu, state, callers, code: symbols.at(inside)?.address ?? inside - (inside % NEIGHBOURHOOD) };
  });
  const groups = groupBy(described, ({ state, code, callers }) => `${state} ${code} ${callers}`);
  return [...groups.values()].flatMap((group) => {
    const members = group.map(({ cpu }) => cpu);
    const [{ state, callers }] = group;
    const heading = `  ${nameThreads(members)}: ${state}`;
    if (!callers) return [heading];
    const calledFrom = callers.length ? `, called from ${callers.join(' < ')}` : '';
    return [heading, `    ${describePositions(members, symbols)}${calledFrom}`];
  });
}
