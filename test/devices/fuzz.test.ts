import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Random } from '../support/random.js';
import { APIC, Bench } from './bench.js';

type Kind = 'pc' | 'knc';

const range = (base: number, count: number, step = 4) =>
  Array.from({ length: count }, (_, i) => base + i * step);

/** Where the registers with behaviour are, in blocks that are mostly storage. */
const HOT_ADDRESSES = {
  pc: [range(APIC, 64, 16), [0xfec00000, 0xfec00010, 0xfec00010, 0xfec00040]],
  knc: [
    range(APIC, 64, 16),
    range(0x8_007d_1074, 3),
    range(0x8_007d_a9d0, 16),
    range(0x8_007d_ab20, 16),
    range(0x80_0001_0000, 16),
  ],
};

function value(random: Random): number {
  const special = random.pick([0, 1, 2, 0xff, 0x1ff, 0xc0de, 0x7a7a, 0x20040, 0xffffffff]);
  return random.pick([special, random.below(64), random.below(0x100), random.below(0x20000), random.u32()]);
}

function access(bench: Bench, kind: Kind, random: Random): number | undefined {
  const { memoryMap, portMap, apics } = bench.board;
  const thread = random.below(apics.length);
  let mapping = random.pick([...memoryMap, ...portMap]);
  let offset = random.below(mapping.length);
  let size = random.pick([1, 1, 2, 4]);
  if (random.chance(0.4)) {
    const address = random.pick(random.pick(HOT_ADDRESSES[kind]));
    const hot = memoryMap.find(({ base, length }) => address >= base && address < base + length);
    if (hot) [mapping, offset, size] = [hot, address - hot.base, 4];
  }
  const limit = 2 ** (8 * size);
  if (random.chance(0.7)) return void mapping.registers.write(offset, size, value(random) % limit, thread);
  const read = mapping.registers.read(offset, size, thread);
  if (!(Number.isInteger(read) && read >= 0 && read < limit))
    throw new Error(`read ${read} at ${mapping.base} + ${offset}`);
  return read;
}

/** Random accesses, interrupts, input and waits. Returns all that the guest and the host saw. */
function exercise(bench: Bench, kind: Kind, seed: number, steps: number, meddle = () => {}) {
  const random = new Random(seed);
  const seen = [];
  for (let step = 0; step < steps; step++) {
    seen.push(access(bench, kind, random), bench.accept(random.below(4)), bench.wakeUp);
    if (random.chance(0.02)) bench.type('input');
    if (random.chance(0.02))
      bench.memory[0x1000 + random.pick([0xc0, 0x100, 0x580, 0x5c0]) + random.below(4)] = random.u32();
    if (random.chance(0.005)) {
      bench.board.apics[random.below(4)].setBaseRegister(
        random.pick([0xfee00000n, 0xfee00800n, 0xfee00900n, 0xfed00800n]),
      );
    }
    bench.wait(random.below(2 ** random.below(random.chance(0.01) ? 42 : 22)));
    meddle();
  }
  return [
    seen,
    bench.output,
    bench.signals,
    bench.ends,
    bench.save(),
    bench.memory.toString('hex', 0, 0x2000),
  ];
}

function poweredOn(kind: Kind): Bench {
  const bench = new Bench(kind).enableApics();
  bench.board.powerOn('phi.ring=0x1000,0x1000');
  return bench;
}

/** Changes one value somewhere in a state. */
function mutate(state, random: Random): void {
  const key = random.pick(Object.keys(state));
  const old = state[key];
  if (key === undefined) return;
  if (typeof old === 'boolean') state[key] = !old;
  else if (old instanceof Uint8Array) old[random.below(random.pick([14, old.length]))] = random.u32();
  else if (old && typeof old === 'object' && random.chance(0.9)) mutate(old, random);
  else
    state[key] = random.pick([value(random), value(random), null, -1, 0.5, 2 ** 40, Number.MAX_SAFE_INTEGER]);
}

describe.each(['pc', 'knc'] as const)('the %s board under random use', (kind) => {
  const seeds = [1, 2];

  it.each(seeds)(
    'with seed %i saves states that its schemas give back unchanged, key order included',
    (seed) => {
      const bench = poweredOn(kind);
      for (let round = 0; round < 15; round++) {
        for (const device of bench.board.devices) {
          const state = device.save();
          const json = (data) =>
            JSON.stringify(data, (_, part) => (part instanceof Uint8Array ? part.length : part));
          expect(json(device.schema(z).parse(state))).toBe(json(state));
        }
        exercise(bench, kind, seed * 100 + round, 200);
      }
    },
  );

  it.each(seeds)('with seed %i goes on from a restored state as the original does', (seed) => {
    const [original, copy] = [poweredOn(kind), poweredOn(kind)];
    exercise(original, kind, seed, 1500);
    exercise(copy, kind, seed + 100, 500);
    const states = original.save();
    const untouched = structuredClone(states);
    copy.clock.now = original.clock.now;
    copy.input.splice(0, Infinity, ...original.input);
    original.memory.copy(copy.memory);
    for (const bench of [original, copy]) {
      bench.output = '';
      bench.signals.length = bench.ends.length = 0;
      bench.notified.clear();
    }
    copy.restore(states);
    expect([copy.notified.size, copy.signals]).toEqual([0, []]);
    expect(exercise(copy, kind, seed + 200, 1500)).toEqual(exercise(original, kind, seed + 200, 1500));
    expect(states).toEqual(untouched);
  });

  it('does not notice the host looking', () => {
    const watched = poweredOn(kind);
    const look = () => {
      watched.restore(watched.save());
      watched.board.inputArrived();
      for (const timed of watched.board.timed) timed.deadline();
    };
    expect(exercise(watched, kind, 7, 1000, look)).toEqual(exercise(poweredOn(kind), kind, 7, 1000));
  });

  it.each(seeds)('with seed %i runs from any state that its schemas accept', (seed) => {
    const random = new Random(seed);
    const bench = poweredOn(kind);
    const schemas = bench.board.devices.map((device) => device.schema(z));
    let accepted = 0;
    for (let round = 0; round < 150; round++) {
      bench.board.devices.forEach((device, i) => {
        const state = device.save();
        mutate(state, random);
        const parsed = schemas[i].safeParse(state);
        if (!parsed.success) return;
        device.restore(parsed.data);
        accepted++;
      });
      bench.wait(0);
      exercise(bench, kind, random.u32(), 30);
    }
    expect(accepted).toBeGreaterThan(300);
  });
});
