/** What a run leaves behind: `--save`, `--expect` and `--stats`. */
import { checkWritable, writeFile } from '../snapshots/files.js';
import { InputError } from '../vm/errors.js';
import type { Machine } from '../vm/machine.js';
import { Status } from '../vm/stop.js';
import { say } from './messages.js';
import type { RunArguments } from './options.js';
import { formatStats, type RunRecord } from './stats.js';

/** Gives the exit status. Where a run that was cut short stopped is chance, so it is no golden state. */
export type Conclusion = (record: RunRecord, isCutShort: boolean) => number;

/** Throws `InputError` now for a file that could not be read or written after the run. */
export async function prepareResults(machine: Machine, options: RunArguments): Promise<Conclusion> {
  const { save, expect, update, stats } = options;
  for (const path of [save, stats]) if (path !== undefined) checkWritable(path);
  const snapshots = (save ?? expect) === undefined ? undefined : await import('./snapshot.js');
  const isAsExpected = expect === undefined ? undefined : snapshots?.expectation(expect, options, machine);

  return (record, isCutShort) => {
    let { status } = record;
    /** One file's failure must not cost the others. */
    const attemptTo = (produce: () => void): void => {
      try {
        produce();
      } catch (problem) {
        if (!(problem instanceof InputError)) throw problem;
        say(problem.message);
        status = Status.FAILED;
      }
    };
    if (isAsExpected && isCutShort)
      say(`the run was cut short, so ${expect} was not ${update ? 'recorded' : 'compared'}`);
    else if (isAsExpected) attemptTo(() => isAsExpected(machine.snapshot()) || (status = Status.DIFFERENT));
    if (save !== undefined) attemptTo(() => snapshots?.writeSnapshot(save, machine.snapshot()));
    if (stats !== undefined) attemptTo(() => writeFile(stats, [formatStats(machine, { ...record, status })]));
    return status;
  };
}
