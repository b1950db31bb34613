import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect } from 'vitest';
import { Machine, type MachineOptions } from '../../index.js';

export { kernel, EXIT, PRINT } from './kernels.js';

export const IMAGES = fileURLToPath(new URL('../../images/', import.meta.url));

const OPTIONS: Record<string, MachineOptions> = {
  'rotation.elf': { quantum: 1 },
  bzImage: { machine: 'knc' },
};
const INPUTS: Record<string, string> = {
  'echo.elf': 'more than one FIFO of input\x04',
  'consoles.elf': 'a line\n',
};

/** Every kernel in images/, with what it needs to reach its end. */
export const EVERY_IMAGE = readdirSync(IMAGES, { recursive: true, encoding: 'utf8' })
  .filter((name) => /\.elf$|^bzImage$/.test(name))
  .sort()
  .map((name) => ({ name, options: { cores: 2, threads: 2, ...OPTIONS[name] }, input: INPUTS[name] ?? '' }));

export function bootImage(name: string, overrides: MachineOptions = {}): Machine {
  const { options, input } = EVERY_IMAGE.find((image) => image.name === name);
  const machine = Machine.fromImage(readFileSync(IMAGES + name), { ...options, ...overrides });
  machine.type(input);
  return machine;
}

/** Paths in a directory that lasts as long as the test file. Given content, the file is written too. */
export function scratchFiles() {
  const directory = mkdtempSync(join(tmpdir(), 'knc-vm-'));
  afterAll(() => rmSync(directory, { recursive: true }));
  return (name: string, content?: Uint8Array | string): string => {
    if (content !== undefined) writeFileSync(join(directory, name), content);
    return join(directory, name);
  };
}

/** What must not depend on the engine or on stops along the way. */
export const outcomeOf = (machine: Machine) => ({
  instructions: machine.instructions,
  cycles: machine.cycles,
  stateHash: machine.stateHash(),
});

export const readJson = (path: string) => JSON.parse(readFileSync(path, 'utf8'));

/** Status 125, one line that names the cause, and no guest output. */
export function expectRefusal({ status, stdout, stderr }, cause: string | RegExp): void {
  expect(stderr).toMatch(/^knc-vm: [^\n]+\n$/);
  expect(stderr).toMatch(cause);
  expect({ status, stdout }).toEqual({ status: 125, stdout: '' });
}
