/** Times whole processes, turn and turn about, so that a busy host slows each alike. */
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { inProject, KNC_VM, scratchFile } from './build.js';

export interface Sample {
  readonly output: string;
  readonly seconds: number;
}

export interface Stats {
  readonly instructions: number;
  readonly compiledShare: number;
}

export type Contender<Result extends Sample = Sample> = () => Result;

const MIB = 2 ** 20;

function execute(command: string, args: readonly string[], expectedStatus = 0) {
  const start = performance.now();
  const result = spawnSync(command, args, { stdio: ['ignore', 'pipe', 'pipe', 'pipe'], encoding: 'utf8' });
  const seconds = (performance.now() - start) / 1000;
  if (result.error) throw new Error(`cannot run ${command}: ${result.error.message}`);
  if (result.status !== expectedStatus)
    throw new Error(`${command} ${args.join(' ')} gave status ${result.status}\n${result.stderr}`);
  return { output: result.stdout, seconds, report: result.output[3] };
}

export const native =
  (program: string): Contender =>
  () =>
    execute(program, []);

export const kncVm =
  (...args: string[]): Contender =>
  () =>
    execute(process.execPath, [KNC_VM, ...args]);

/** The time is that of the run alone, without the start of the process. */
export const kncVmWithStats =
  (...args: string[]): Contender<Sample & Stats> =>
  () => {
    const file = scratchFile('stats.json');
    const { output } = kncVm(...args, '--stats', file)();
    return { ...(JSON.parse(readFileSync(file, 'utf8')) as Stats & { seconds: number }), output };
  };

/** The peak resident set in MiB, guest RAM included. */
export function peakMemory(...args: string[]): number {
  const preload = inProject('bench/report-memory.js');
  return Number(execute(process.execPath, ['--import', preload, KNC_VM, ...args]).report) / MIB;
}

const QEMU_OPTIONS =
  '-accel tcg,thread=single -m 512 -nodefaults -display none -no-reboot -serial stdio -device isa-debug-exit,iobase=0xf4';

export const qemu =
  (expectedStatus: number, ...args: string[]): Contender =>
  () =>
    execute('qemu-system-x86_64', [...QEMU_OPTIONS.split(' '), ...args], expectedStatus);

export const median = <T>(items: readonly T[], valueOf: (item: T) => number): T =>
  items.toSorted((a, b) => valueOf(a) - valueOf(b))[items.length >> 1];

/** Each contender's median run. With `answerOf`, every run must give the same answer. */
export function race<const Contenders extends readonly Contender[]>(
  runs: number,
  contenders: Contenders,
  answerOf?: (output: string) => string | undefined,
): { [I in keyof Contenders]: ReturnType<Contenders[I]> } {
  const rounds = Array.from({ length: runs }, () => contenders.map((contender) => contender()));
  if (answerOf) {
    const answers = new Set(rounds.flat().map(({ output }) => answerOf(output)));
    if (answers.size > 1 || ![...answers][0])
      throw new Error(`the answers differ: ${[...answers].join(', ')}`);
  }
  const medians = contenders.map((_, i) => median(rounds, (round) => round[i].seconds)[i]);
  return medians as { [I in keyof Contenders]: ReturnType<Contenders[I]> };
}

export const wholeOutput = (output: string): string => output.trim();
