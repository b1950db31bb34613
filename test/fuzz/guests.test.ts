import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { describeMode } from '../../debug/report/place.js';
import { elf64 } from '../firmware/images.js';
import { cli } from '../support/cli.js';
import { Random } from '../support/random.js';
import { fileWith } from '../terminal/guests.js';
import { devicesOf, MACHINES, mixedWrites, randomCode, registerWrites, survive } from './cases.js';
import { CODE, DATA, modesOf, wrap } from './kernels.js';

/** For a longer hunt: FUZZ_SEEDS=200 FUZZ_FIRST=1000 npx vitest run test/fuzz */
const SEEDS = Array.from(
  { length: Number(process.env.FUZZ_SEEDS ?? 2) },
  (_, i) => Number(process.env.FUZZ_FIRST ?? 1) + i,
);

const BURSTS = 20;

const MODE_WORDS = {
  real: 'real mode',
  'virtual-8086': 'virtual-8086 mode',
  '16-bit protected': '16-bit protected mode, ring 0',
  '32-bit protected': '32-bit protected mode, ring 0',
  '32-bit paged': '32-bit protected mode, ring 0',
  '32-bit user': '32-bit protected mode, ring 3',
  '16-bit compatibility': '16-bit compatibility mode, ring 0',
  '32-bit compatibility': '32-bit compatibility mode, ring 0',
  '64-bit': '64-bit mode, ring 0',
  '64-bit user': '64-bit mode, ring 3',
};

describe.each(MACHINES)('on %s', (machine) => {
  describe.each(modesOf(machine).map((mode, i) => [mode, i] as const))('in %s mode', (mode, index) => {
    it('the wrapper reaches the mode, and comes back to it after a fault', async () => {
      const code = Uint8Array.of(0x0f, 0x0b);
      const system = await survive(
        machine,
        wrap(new Random(3), machine, mode, { code, entries: 1, flags: 0 }),
        1,
        1,
        500,
      );
      const cpu = system.threads.find(({ issued }) => issued > 0);
      while (cpu.rip !== BigInt(CODE) && !system.ending) system.timekeeper.run({ instructions: 1 });
      expect([describeMode(cpu), cpu.faulted > 10]).toEqual([MODE_WORDS[mode], true]);
    });

    it.each(SEEDS)('random bytes of seed %i do no harm', async (seed) => {
      await survive(machine, randomCode(machine, mode, 100 * seed + index), seed, BURSTS);
    });
  });

  const devices = devicesOf(machine);

  it.each(
    devices.map((registers) => [registers[0].space, registers[0].address.toString(16), registers] as const),
  )('a write to every register of the device at %s %s does no harm', async (_, __, registers) => {
    const image = registerWrites(machine, registers, SEEDS[0]);
    const { ram, ending } = await survive(machine, image, 0, 1, 15 * registers.length + 500);
    const accessesMade = ram.readWord(DATA) / 16;
    // A few of the registers are there to end the run.
    expect(accessesMade).toBeGreaterThanOrEqual(ending ? 1 : registers.length);
  });

  it.each(SEEDS.flatMap((seed) => [0, 1, 2, 3].map((i) => 4 * seed + i)))(
    'random writes of seed %i to several devices do no harm',
    async (seed) => void (await survive(machine, mixedWrites(machine, devices, seed), seed, BURSTS, 500)),
  );

  it.each([
    ['bare random bytes', () => elf64([{ virtual: 0x200000, bytes: new Random(SEEDS[0]).bytes(4096) }])],
    ['random bytes', () => randomCode(machine, '64-bit', SEEDS[0])],
    ['random writes', () => mixedWrites(machine, devices, SEEDS[0])],
  ])('%s end in a status of the command', async (_, make) => {
    const stats = fileWith('');
    const args = ['--machine', machine, '--timeout', 0.3, '--stats', stats];
    const { status, stderr } = await cli('run', fileWith(make()), ...args);
    const { stop, status: recorded } = JSON.parse(readFileSync(stats, 'utf8'));
    expect(status).toBe({ exit: recorded, 'power-off': 0, timeout: 124, 'triple-fault': 126 }[stop] ?? 123);
    expect(stderr).not.toMatch(/internal error|\.js:\d/);
  });
});
