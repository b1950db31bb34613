import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { bootImage, IMAGES, readJson, scratchFiles } from '../library/support.js';

const ROOT = join(IMAGES, '..');
const file = scratchFiles();
const prebuilt = (name = '') => file(`dist/cli/prebuilt/${name}`);

/** Runs a command as bin/knc-vm.js does, and tells what became of the prebuilt parts. */
const WATCHED_RUN = `
  const vm = require('node:vm');
  const seen = { missing: [], rejected: [] };
  vm.Script = class extends vm.Script {
    constructor(...args) {
      super(...args);
      seen.rejected.push(this.cachedDataRejected);
    }
  };
  require('./bin/load.js')
    .load('main', (path) => seen.missing.push(path.split('.').pop()))
    .main(process.argv.slice(1))
    .then(() => console.log(JSON.stringify(seen)));`;

let stateHash;

beforeAll(async () => {
  for (const part of ['bin', 'dist/cli']) cpSync(join(ROOT, part), file(part), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), file('node_modules'));
  const machine = bootImage('hello.elf', { cores: 1, threads: 1 });
  await machine.run();
  stateHash = machine.stateHash();
});

function run(...flags: string[]) {
  const command = ['run', `${IMAGES}hello.elf`, '--threads', '1', '--serial', 'none', '--stats', 'stats'];
  const output = execFileSync(process.execPath, ['-e', WATCHED_RUN, ...command, ...flags], {
    cwd: file(''),
    env: {},
    encoding: 'utf8',
  });
  expect(readJson(file('stats')).stateHash).toBe(stateHash);
  return JSON.parse(output);
}

test('a run finds all that it needs prebuilt, and V8 takes the bytecode of both bundles', () => {
  expect(run('--save', 'snap')).toEqual({ missing: [], rejected: [false, false] });
});

test('bytecode that V8 rejects changes nothing', () => {
  for (const name of readdirSync(prebuilt()).filter((name) => name.endsWith('.bytecode')))
    writeFileSync(prebuilt(name), 'no bytecode');
  expect(run()).toEqual({ missing: [], rejected: [true] });
});

test('a run needs nothing prebuilt', () => {
  rmSync(prebuilt(), { recursive: true });
  expect(run().missing).toEqual(['bytecode', 'wasm']);
});
