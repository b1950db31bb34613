/** `npm run bench -- [--runs N] [SUITE...]`. docs/performance.md explains the figures. */
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { linux } from './suites/linux.js';
import { memory } from './suites/memory.js';
import { engines, scalar, startUp } from './suites/scalar.js';
import { snapshots } from './suites/snapshots.js';
import { threads } from './suites/threads.js';
import { vector } from './suites/vector.js';

const SUITES: Record<string, (runs: number) => Promise<void> | void> = {
  scalar,
  engines,
  'start-up': startUp,
  vector,
  threads,
  linux,
  snapshots,
  memory,
};

try {
  const { values, positionals } = parseArgs({
    options: { runs: { type: 'string', default: '3' } },
    allowPositionals: true,
  });
  const runs = Number(values.runs);
  const unknown = positionals.find((name) => !Object.hasOwn(SUITES, name));
  if (unknown) throw new Error(`there is no suite ${unknown}; choose from ${Object.keys(SUITES).join(', ')}`);
  if (!Number.isInteger(runs) || runs < 1) throw new Error('--runs must be a whole number, 1 or more');

  console.log(`Medians of ${runs} on ${cpus().length} x ${cpus()[0].model}, Node ${process.version}`);
  for (const name of positionals.length ? positionals : Object.keys(SUITES)) await SUITES[name](runs);
} catch (problem) {
  console.error(`bench: ${(problem as Error).message}`);
  process.exitCode = 1;
}
