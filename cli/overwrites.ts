import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { standardDescriptorOf } from '../snapshots/files.js';
import { InputError } from '../vm/errors.js';

/** Paths by the name under which the user gave them. */
type Paths = Record<string, string | undefined>;

/** Equal for two names of one file, even before it exists. Undefined where writing would lose nothing. */
function identityOf(path: string): string | undefined {
  try {
    const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
    if (!stats) return join(realpathSync(dirname(path)), basename(path));
    return stats.isFile() && standardDescriptorOf(path) === undefined
      ? `${stats.dev}:${stats.ino}`
      : undefined;
  } catch {
    // Whatever uses the path will say what is wrong with it.
    return undefined;
  }
}

/** Refuses an output that is also an input or another output. */
export function checkNothingIsOverwritten(inputs: Paths, outputs: Paths): void {
  const uses = new Map<string, string>();
  for (const [use, path] of [...Object.entries(inputs), ...Object.entries(outputs)]) {
    const identity = path === undefined ? undefined : identityOf(path);
    if (identity === undefined) continue;
    if (use in outputs && uses.has(identity))
      throw new InputError(`${use} would overwrite ${path}, which is also ${uses.get(identity)}`);
    uses.set(identity, use.startsWith('--') ? `the file of ${use}` : use);
  }
}
