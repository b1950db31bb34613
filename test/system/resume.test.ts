import { expect, test } from 'vitest';
import { EVERY_IMAGE, IMAGES, readJson, scratchFiles } from '../library/support.js';
import { cli } from '../support/cli.js';
import { Random } from '../support/random.js';
import { ENGINES } from '../support/rig.js';

const file = scratchFiles();
const STOPS = 3;

async function run(...args: (string | number)[]) {
  const { status, stdout } = await cli(...args, '--stats', file('stats'));
  const { instructions, cycles, stateHash, stop } = readJson(file('stats'));
  return { status, stdout, instructions, cycles, stateHash, stop };
}

test.each(EVERY_IMAGE.map((image, seed) => ({ ...image, seed })))(
  '$name ends the same when new processes carry it on under alternating engines',
  async ({ name, options, input, seed }) => {
    const flags = Object.entries(options).flatMap(([key, value]) => [`--${key}`, value]);
    const boot = ['run', IMAGES + name, ...flags, '--input', file('input', input)];
    const expected = await run(...boot);
    const random = new Random(100 + seed);
    let done = { stdout: '', instructions: 0 };
    for (let leg = 0; leg <= STOPS; leg++) {
      const limit =
        leg < STOPS ? ['--max-instructions', random.below(expected.instructions - done.instructions)] : [];
      const start = leg ? ['resume', file('state.snap')] : boot;
      const result = await run(
        ...start,
        ...limit,
        '--engine',
        ENGINES[(seed + leg) % 2],
        '--save',
        file('state.snap'),
      );
      done = { ...result, stdout: done.stdout + result.stdout };
    }
    expect(done).toEqual(expected);
  },
);
