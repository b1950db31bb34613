/** `knc-vm/vitest`: importing it adds the matcher `toMatchMachineSnapshot`. */
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { expect } from 'vitest';
import { type DiffOptions, diffSnapshots } from '../snapshots/diff/diff.js';
import { pathOf } from '../snapshots/files.js';
import { readSnapshot, writeSnapshot } from '../snapshots/snapshot-file.js';
import { InputError } from '../vm/errors.js';
import { Machine } from '../vm/machine.js';
import { checkSnapshot, type Snapshot } from '../vm/snapshot.js';

declare module 'vitest' {
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- it must repeat vitest's own declaration
  interface Matchers<T = any> {
    /** Compares a machine or a snapshot with a snapshot file, whose path is relative to the test's file. */
    toMatchMachineSnapshot(path: string | URL, options?: DiffOptions): T;
  }
}

type Outcome = 'added' | 'updated' | 'matched' | 'unmatched';

/** What vitest offers to matchers that keep snapshots of their own. The counts make its summary. */
type SnapshotState = Record<Outcome, number> & { readonly _updateSnapshot?: 'all' | 'new' | 'none' };

function judge(
  file: string,
  actual: Snapshot,
  options: DiffOptions,
  mode = 'none',
): [Outcome, message?: string] {
  const name = relative(process.cwd(), file);
  const record = (outcome: Outcome): [Outcome] => {
    // A misspelt part must not get as far as a recording.
    diffSnapshots(actual, actual, options);
    mkdirSync(dirname(file), { recursive: true });
    writeSnapshot(file, actual);
    return [outcome];
  };
  if (!existsSync(file)) {
    if (mode !== 'none') return record('added');
    return [
      'unmatched',
      `There is no ${name}, and none is recorded in CI. Run vitest -u and commit the file.`,
    ];
  }
  let golden: Snapshot;
  try {
    golden = readSnapshot(file);
  } catch (problem) {
    if (!(problem instanceof InputError)) throw problem;
    return mode === 'all' ? record('updated') : ['unmatched', problem.message];
  }
  const lines = diffSnapshots(golden, actual, options);
  if (lines.length === 0) return ['matched'];
  if (mode === 'all') return record('updated');
  return ['unmatched', [`The machine differs from ${name} (expected -> actual):`, ...lines].join('\n  ')];
}

expect.extend({
  toMatchMachineSnapshot(received: Machine | Snapshot, path: string | URL, options: DiffOptions = {}) {
    if (this.isNot) throw new Error('toMatchMachineSnapshot cannot be used with "not"');
    const state = Reflect.get(this, 'snapshotState') as unknown as SnapshotState;
    const actual = received instanceof Machine ? received.snapshot() : checkSnapshot(received);
    const file = resolve(dirname(this.testPath ?? '.'), pathOf(path));
    const [outcome, message = ''] = judge(file, actual, options, state._updateSnapshot);
    state[outcome] += 1;
    return { pass: outcome !== 'unmatched', message: () => message };
  },
});
