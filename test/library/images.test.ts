import { expect, test } from 'vitest';
import '../../vitest/index.js';
import { bootImage, EVERY_IMAGE } from './support.js';

// Only what survives a rebuild counts. `npx vitest run test/library/images -u` records a change.
test.each(EVERY_IMAGE)('$name prints and ends as recorded', async ({ name }) => {
  const machine = bootImage(name);
  await machine.run();
  expect(machine).toMatchMachineSnapshot(`golden/${name}.snap`, { compare: 'console,status' });
});
