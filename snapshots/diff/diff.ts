/** What differs between two snapshots, in words. */
import { checkCount } from '../../vm/arguments.js';
import { InputError } from '../../vm/errors.js';
import { Machine } from '../../vm/machine.js';
import { DEFAULTS } from '../../vm/options.js';
import { checkSnapshot, type Snapshot } from '../../vm/snapshot.js';
import { describeEnding } from '../info.js';
import { parseSelection, type Selection } from '../selection.js';
import { fieldsOf } from '../thread-fields.js';
import { diffConsoles } from './console.js';
import { diffFields } from './fields.js';
import { diffRam, diffSymbol } from './memory.js';

export interface DiffOptions {
  /** What counts, as for `--compare`: such as `console,status,cpu0.rax,symbol:results`. All, by default. */
  readonly compare?: string | readonly string[];
  /** The most lines for each part, 100 by default. The rest is counted. */
  readonly limit?: number;
}

/** One line for each difference, from `a` to `b`; none if they agree. */
export function diffSnapshots(a: Snapshot, b: Snapshot, options: DiffOptions = {}): string[] {
  const selection = parseSelection(options.compare);
  const limit = checkCount('the limit', options.limit ?? DEFAULTS.diffLimit);
  const sides = [a, b].map(checkSnapshot);
  const machines: Machine[] = [];
  const machineOf = (side: number): Machine =>
    (machines[side] ??= Machine.fromSnapshot(sides[side], { engine: 'interpreter' }));

  const lines: string[] = [];
  const add = (where: string, differences: Iterable<string | (() => string)>): void => {
    let count = 0;
    for (const line of differences) if (count++ < limit) lines.push(typeof line === 'string' ? line : line());
    if (count > limit) lines.push(`... and ${count - limit} more in ${where}`);
  };
  if (selection.has('all')) add('the configuration', diffFields('config', a.config, b.config));
  if (selection.has('status')) add('the status', diffFields('status', ...endingsOf(a, b, selection)));
  if (selection.has('console')) add('the console', diffConsoles(a.console.output, b.console.output));
  if (selection.has('all')) add('the input', diffInput(a, b));
  for (const symbol of selection.symbols)
    add('that symbol', diffSymbol(symbol, [machineOf(0), machineOf(1)]));
  add('the threads', diffThreads(a, b, selection));
  if (selection.has('memory'))
    add(
      'memory',
      diffRam(a, b, () => machineOf(1)),
    );
  if (selection.has('devices')) add('the devices', diffDevices(a, b));
  if (selection.has('all'))
    add('the scheduler', diffFields('scheduler', a.state.scheduler, b.state.scheduler));
  return lines;
}

/** Where a crash happened changes with each build, so `status` alone leaves it out. */
const endingsOf = (a: Snapshot, b: Snapshot, selection: Selection): [string, string] => [
  describeEnding(a.ending, selection.has('all')),
  describeEnding(b.ending, selection.has('all')),
];

function* diffInput(a: Snapshot, b: Snapshot): Generator<string> {
  const [before, after] = [a, b].map(({ console }) => Buffer.concat(console.input));
  if (!before.equals(after)) yield `waiting input: ${before.length} bytes -> ${after.length} other bytes`;
}

function* diffDevices(
  { state: { devices: a } }: Snapshot,
  { state: { devices: b } }: Snapshot,
): Generator<string> {
  for (const name of new Set([...Object.keys(a), ...Object.keys(b)])) {
    if (name in a && name in b) yield* diffFields(`device ${name}`, a[name], b[name]);
    else yield `device ${name}: ${presence(name in a)}`;
  }
}

function* diffThreads(a: Snapshot, b: Snapshot, selection: Selection): Generator<string> {
  const count = Math.max(a.state.threads.length, b.state.threads.length);
  const absent = selection.registers.find(({ thread = 0 }) => thread >= count);
  if (absent) throw new InputError(`cannot compare cpu${absent.thread}: the threads are 0 to ${count - 1}`);

  for (let index = 0; index < count; index++) {
    const chosen = selection.registers
      .filter(({ thread = index }) => thread === index)
      .map(({ name }) => name);
    if (chosen.length === 0 && !selection.has('threads')) continue;
    const [before, after] = [a, b].map(({ state }) => state.threads[index] && fieldsOf(state.threads[index]));
    if (!before || !after) {
      yield `thread ${index}: ${presence(Boolean(before))}`;
      continue;
    }
    for (const name of selection.has('threads') ? Object.keys(before) : new Set(chosen))
      yield* diffFields(`thread ${index} ${name}`, fieldAt(before, name), fieldAt(after, name));
  }
}

const presence = (isInFirst: boolean): string => (isInFirst ? 'present -> absent' : 'absent -> present');

/** `fs.base` is a field of a field. */
const fieldAt = (fields: object, path: string): unknown =>
  path.split('.').reduce<unknown>((outer, key) => Reflect.get(outer as object, key), fields);
