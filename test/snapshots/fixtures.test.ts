import { expect, test } from 'vitest';
import { Machine, readSnapshot } from '../../index.js';

test.each([
  ['knc', 'jit'],
  ['pc', 'interpreter'],
] as const)('the version 1 file of %s still loads and resumes', async (kind, engine) => {
  const snapshot = readSnapshot(new URL(`fixtures/version-1-${kind}.snap`, import.meta.url));
  const machine = Machine.fromSnapshot(snapshot, { engine });
  expect([machine.config.machine, machine.instructions, machine.output]).toEqual([kind, 123_457, 'before\n']);
  expect(machine.threads.filter(({ activity }) => activity === 'running').length).toBeGreaterThanOrEqual(3);

  // Three threads count to 50,000 each, and the status is their thousands.
  expect(await machine.run()).toEqual({ reason: 'exit', status: 150 });
  expect(machine.output).toBe(
    'before\nSixty-four bytes have waited in zmm1 ever since the first format* typed\n',
  );
  expect(machine.readSymbol('ticks').readUInt32LE()).toBe(40);
});
