/** What the command line does with snapshot files. Only the commands that need it load this. */
import { existsSync } from 'node:fs';
import { type DiffOptions, diffSnapshots } from '../snapshots/diff/diff.js';
import { checkWritable, writeFile } from '../snapshots/files.js';
import { describeSnapshot } from '../snapshots/info.js';
import { parseSelection } from '../snapshots/selection.js';
import { readSnapshot, writeSnapshot } from '../snapshots/snapshot-file.js';
import { checkCount } from '../vm/arguments.js';
import { bootThreadOf } from '../vm/config.js';
import { FXSAVE_SIZE } from '../vm/cpu/save-area.js';
import { InputError } from '../vm/errors.js';
import type { Machine } from '../vm/machine.js';
import type { Snapshot } from '../vm/snapshot.js';
import { Status } from '../vm/stop.js';
import { findSymbol, noSuchSymbol } from '../vm/symbol-memory.js';
import { print, say } from './messages.js';
import type { RunArguments } from './options.js';
import { checkNothingIsOverwritten } from './overwrites.js';

export { readSnapshot, writeSnapshot };

export async function showInfo(path: string): Promise<number> {
  await print(describeSnapshot(readSnapshot(path)));
  return Status.OK;
}

export async function showDiff(a: string, b: string, options: DiffOptions): Promise<number> {
  const lines = diffSnapshots(readSnapshot(a), readSnapshot(b), options);
  await print(lines);
  return lines.length ? Status.DIFFERENT : Status.OK;
}

export function exportFxsave(path: string, { cpu, output }: { cpu?: number; output: string }): number {
  checkNothingIsOverwritten({ 'the snapshot': path }, { '--output': output });
  const { config, state } = readSnapshot(path);
  const thread = checkCount('--cpu', cpu ?? bootThreadOf(config), state.threads.length - 1);
  writeFile(output, [state.threads[thread].vectorArea.subarray(0, FXSAVE_SIZE)]);
  return Status.OK;
}

/** Takes the final state, and says whether it is as expected. */
export type Expectation = (final: Snapshot) => boolean;

/** Refuses before the run what is known to fail after it. */
export function expectation(path: string, { update, compare }: RunArguments, machine: Machine): Expectation {
  const { registers, symbols } = parseSelection(compare);
  if (update) checkWritable(path);
  else if (!existsSync(path))
    throw new InputError(
      `there is no ${path} to compare with; run the same command with --update to record it`,
    );
  const golden = update ? undefined : readSnapshot(path);

  for (const { thread = 0 } of registers)
    checkCount('a thread in --compare', thread, machine.threads.length - 1);
  for (const { name } of symbols) {
    const known = machine.snapshot().symbols;
    if (!findSymbol(known, name) && !findSymbol(golden?.symbols ?? [], name)) throw noSuchSymbol(known, name);
  }

  return (final) => {
    if (!golden) {
      writeSnapshot(path, final);
      say(`recorded ${path}`);
      return true;
    }
    const lines = diffSnapshots(golden, final, { compare });
    if (lines.length === 0) return true;
    say(`the run differs from ${path} (expected -> actual):`);
    process.stderr.write(lines.map((line) => `  ${line}\n`).join(''));
    say(
      `if that is right, record it with --update${compare ? '' : ', or choose what counts with --compare'}`,
    );
    return false;
  };
}
