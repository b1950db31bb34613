import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Machine, readSnapshot, type Snapshot, writeSnapshot } from '../../index.js';
import { internalsOf } from '../../vm/machine.js';
import { bootImage, EVERY_IMAGE, outcomeOf, readJson, scratchFiles } from '../library/support.js';
import { cli } from '../support/cli.js';
import { Random } from '../support/random.js';
import { ENGINES } from '../support/rig.js';

const file = scratchFiles();
const unbrokenRuns = new Map<string, { output: string; status: number } & ReturnType<typeof outcomeOf>>();

async function unbroken(name: string) {
  if (!unbrokenRuns.has(name)) {
    const machine = bootImage(name);
    const { status } = await machine.run();
    unbrokenRuns.set(name, { output: machine.output, status, ...outcomeOf(machine) });
  }
  return unbrokenRuns.get(name);
}

const GATHER = /^62......90/;
const REP = /^f3(48)?(a4|a5|aa|ab)/;
const codeAt = (thread, rip: bigint) => thread.read(rip, 5).toString('hex');

interface Moment {
  machine: Machine;
  thread: Machine['bootThread'];
  /** Of the instruction that the thread has just run. */
  lastRip: bigint;
}

/** A kind of stopping point: an image that has it, how to spot it, and what the saved file must then show. */
const KINDS: [string, string, (moment: Moment) => boolean, (saved: Snapshot, thread: number) => boolean][] = [
  [
    'inside a REP string',
    'histogram.elf',
    ({ thread, lastRip }) => thread.register('rip') === lastRip && REP.test(codeAt(thread, lastRip)),
    (saved, index) => {
      const thread = Machine.fromSnapshot(saved).threads[index];
      return REP.test(codeAt(thread, thread.register('rip'))) && thread.register('rcx') > 0n;
    },
  ],
  [
    'inside a gather',
    'histogram.elf',
    ({ thread, lastRip }) => thread.register('k1') !== 0n && GATHER.test(codeAt(thread, lastRip)),
    ({ state }, index) =>
      ![0, 0xffff].includes(Buffer.from(state.threads[index].vectorArea).readUInt16LE(0xa42)),
  ],
  [
    'inside an interrupt shadow',
    'hello.elf',
    ({ thread, lastRip }) =>
      thread.register('rip') === lastRip + 1n && codeAt(thread, lastRip).startsWith('fb'),
    ({ state }, index) => state.threads[index].shadow === 'interrupts',
  ],
  [
    'inside a DELAY',
    'clock.elf',
    ({ machine, thread }) =>
      thread.activity === 'running' && machine.threads.some((t) => t.activity === 'delayed'),
    ({ state }) => state.threads.some((t) => t.activity === 'delayed' && t.delayEnd > state.scheduler.now),
  ],
  [
    'inside a quantum',
    'hello.elf',
    ({ machine }) => machine.threads.filter(({ activity }) => activity === 'running').length > 1,
    ({ state: { threads, scheduler } }, index) =>
      scheduler.current === index && threads[index].time < scheduler.roundEnd,
  ],
  [
    'between INIT and start-up',
    'hello.elf',
    ({ machine }) =>
      internalsOf(machine).system.threads.some((t) => t.initPending && t.startupVector === undefined),
    ({ state }) => state.threads.some((t) => t.initPending && t.startupVector === null),
  ],
  [
    'with bytes in the UART',
    'echo.elf',
    ({ machine }) => machine.pendingInput % 16 === 7,
    ({ state }) => state.devices.uart.input.offered > 0,
  ],
];

test.each(KINDS.map((kind, seed) => [...kind, seed] as const))(
  'a run stopped %s goes on in a new process under the other engine',
  async (_kind, name, isSuch, showsIt, seed) => {
    const [first, second] = seed % 2 ? ENGINES : ENGINES.toReversed();
    const random = new Random(seed);

    const scout = bootImage(name);
    const lastRips = scout.threads.map(() => 0n);
    const points: [instructions: number, thread: number][] = [];
    await scout.run({
      until(thread) {
        const lastRip = lastRips[thread.index];
        lastRips[thread.index] = thread.register('rip');
        if (lastRip && isSuch({ machine: scout, thread, lastRip }))
          points.push([scout.instructions, thread.index]);
        return points.length === 200;
      },
    });
    expect(points.length).toBeGreaterThan(0);
    const [maxInstructions, thread] = random.pick(points);

    const machine = bootImage(name, { engine: first });
    await machine.run({ maxInstructions });
    writeSnapshot(file('stopped.snap'), machine.snapshot());
    expect(showsIt(readSnapshot(file('stopped.snap')), thread)).toBe(true);

    const { status, stdout } = await cli(
      'resume',
      file('stopped.snap'),
      '--engine',
      second,
      '--stats',
      file('stats'),
    );
    expect({ ...readJson(file('stats')), status, output: machine.output + stdout }).toMatchObject(
      await unbroken(name),
    );
  },
);

test.each(EVERY_IMAGE.map(({ name }, seed) => [name, seed] as const))(
  '%s passes through files at random points and at its end, which load and save to the same bytes',
  async (name, seed) => {
    const expected = await unbroken(name);
    const random = new Random(seed);
    let machine = bootImage(name);
    for (const leg of [0, 1, 2]) {
      const left = expected.instructions - machine.instructions;
      await machine.run({ maxInstructions: leg < 2 ? random.below(left) : undefined });
      writeSnapshot(file('first.snap'), machine.snapshot());
      machine = Machine.fromSnapshot(readSnapshot(file('first.snap')), { engine: ENGINES[leg % 2] });
      writeSnapshot(file('second.snap'), machine.snapshot());
      expect(readFileSync(file('second.snap')).equals(readFileSync(file('first.snap')))).toBe(true);
    }
    const { status } = await machine.run();
    expect({ status, output: machine.output, ...outcomeOf(machine) }).toEqual(expected);
  },
);
