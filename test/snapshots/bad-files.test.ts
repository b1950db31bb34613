/** Files are taken apart and put together here as docs/snapshot-format.md says, without the product's code. */
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { Packr } from 'msgpackr';
import { expect, test } from 'vitest';
import { InputError, Machine, readSnapshot, writeSnapshot } from '../../index.js';
import { kernel, scratchFiles } from '../library/support.js';
import { Random } from '../support/random.js';

const file = scratchFiles();
const packr = new Packr({ useRecords: false });
const fixture = (kind: string) => readFileSync(new URL(`fixtures/version-1-${kind}.snap`, import.meta.url));
const GOOD = fixture('knc');
const load = (bytes: Uint8Array) => readSnapshot(file('tried.snap', bytes));

function sectionsOf(bytes: Buffer): Buffer[] {
  const sections = [];
  for (let at = 24; at < bytes.length - 32; at += 5 + bytes.readUInt32LE(at)) {
    const stored = bytes.subarray(at + 5, at + 5 + bytes.readUInt32LE(at));
    sections.push(bytes[at + 4] ? inflateRawSync(stored) : stored);
  }
  return sections;
}

function sealDeflated(sections: Uint8Array[]): Buffer {
  const prefixed = sections.flatMap((stored) => [
    new Uint8Array(Uint32Array.of(stored.length).buffer),
    Buffer.of(1),
    stored,
  ]);
  const body = Buffer.concat([
    Buffer.from('\x89KNCSNAP\r\n\x1a\n\x01', 'latin1'),
    Buffer.alloc(11),
    ...prefixed,
  ]);
  body.writeBigUInt64LE(BigInt(body.length + 32), 16);
  return Buffer.concat([body, createHash('sha256').update(body).digest()]);
}

const seal = (sections: Uint8Array[]) =>
  sealDeflated(sections.map((section) => deflateRawSync(section, { level: 1 })));

/** A file with a good checksum and a changed state. */
function edited(edit: (state) => void, original = GOOD): Buffer {
  const [first, ...rest] = sectionsOf(original);
  const state = packr.unpack(first);
  edit(state);
  return seal([packr.pack(state), ...rest]);
}

function patched(offset: number, ...bytes: number[]): Buffer {
  const copy = Buffer.from(GOOD);
  copy.set(bytes, offset);
  return copy;
}

/** Inflates to 16 GiB: a block that is not the last, over and over. */
const bomb = () =>
  Buffer.concat(Array(2 ** 14).fill(deflateRawSync(Buffer.alloc(2 ** 20), { finishFlush: 3 })));
const nested = (head: number[], item: Buffer, count: number) =>
  Buffer.concat([Buffer.from(head), ...Array(count).fill(item)]);

test('another program can read RAM, registers and the console', () => {
  const machine = Machine.fromImage(kernel('mov $0xfef00000, %edx; movb $65, (%rdx); mov $-2, %r9'));
  const noise = new Random(1).bytes(2 ** 21);
  machine.writePhysical(0x1000000, noise);
  machine.bootThread.setVector(31, Float64Array.of(1.5), 7);
  machine.type('input');
  machine.step(3);
  writeSnapshot(file('new.snap'), machine.snapshot());

  const [first, ...rest] = sectionsOf(readFileSync(file('new.snap')));
  const { pages, threads, console } = packr.unpack(first);
  const below = Array.from({ length: 0x1000 }, (_, frame) => (pages[frame >> 3] >> (frame & 7)) & 1).filter(
    Boolean,
  );
  expect(
    Buffer.concat(rest.slice(0, -1))
      .subarray(below.length * 4096)
      .equals(noise),
  ).toBe(true);
  expect([rest.at(-1).toString(), console.output.toString(), threads[0].r9]).toEqual([
    'input',
    'A',
    2n ** 64n - 2n,
  ]);
  expect([threads[0].vectorArea.length, threads[0].vectorArea.readDoubleLE(0xa38)]).toEqual([2752, 1.5]);
  expect(Machine.fromSnapshot(load(seal([first, ...rest]))).stateHash()).toBe(machine.stateHash());
});

test("a file's size follows the memory that was touched, not --memory", () => {
  const [small, large] = ['300M', '3000M'].map((memory) => {
    writeSnapshot(file('sized.snap'), Machine.fromImage(kernel('hlt'), { memory }).snapshot());
    return readFileSync(file('sized.snap')).length;
  });
  expect(large).toBeLessThan(small + 4096);
});

test.each<[string, () => Uint8Array]>([
  ['it is empty', () => Buffer.alloc(0)],
  ['not a knc-vm snapshot', () => Buffer.from('exports[`a test 1`] = `text`;\n')],
  ['an ELF file', () => kernel('hlt')],
  ['git lfs pull', () => Buffer.from('version https://git-lfs.github.com/spec/v1\n')],
  ['copied as text', () => Buffer.from(GOOD.toString('latin1').replaceAll('\r\n', '\n'), 'latin1')],
  ['truncated within its header', () => GOOD.subarray(0, 14)],
  [`truncated: it has 1000 of the ${GOOD.length} bytes`, () => GOOD.subarray(0, 1000)],
  ['more bytes follow', () => Buffer.concat([GOOD, Buffer.of(0)])],
  ['checksum does not match', () => patched(100, ~GOOD[100])],
  ['format version 2, and this knc-vm reads up to 1', () => patched(12, 2)],
  ['it declares 18446744073709551615 bytes', () => patched(16, ...Array(8).fill(255))],
  ['sections do not add up', () => patched(24, 255, 255, 255, 255)],
  ['inflates beyond 134217728 bytes', () => sealDeflated([bomb()])],
  ['inflates beyond', () => sealDeflated([deflateRawSync(sectionsOf(GOOD)[0]), bomb(), bomb()])],
  ['cannot be inflated', () => sealDeflated([Buffer.of(7)])],
  ['larger than any', () => seal([Buffer.of(0xdd, 255, 255, 255, 255)])],
  ['larger than any', () => seal([Buffer.alloc(100_000, 0x91)])],
  ['larger than any', () => seal([nested([0xdc, 4, 0], nested([0xdc, 4, 0], Buffer.of(0x80), 1024), 1024)])],
  ['not plain MessagePack', () => seal([Buffer.of(0xd4, 0x72, 0x40, 0x90)])],
  ['not valid MessagePack', () => seal([Buffer.of(0xc6, 255, 255, 255, 255)])],
  ['config.memory', () => edited(({ config }) => (config.memory = 2 ** 50))],
  ['config.cores', () => edited(({ config }) => (config.cores = 1e9))],
  ['console.inputLength', () => edited(({ console }) => (console.inputLength = 2 ** 50))],
  [
    'declares 514 sections',
    () =>
      edited((state) => (state.pages = Buffer.alloc(2 ** 14, 255)) && (state.console.inputLength = 2 ** 21)),
  ],
  ['bytes instead of', () => seal(sectionsOf(GOOD).map((section, i) => section.subarray(i === 1 ? 1 : 0)))],
  ['threads', () => edited(({ threads }) => threads.pop())],
  ['threads.1.vectorArea', () => edited(({ threads }) => (threads[1].vectorArea[27] = 255))],
  ['devices.uart', () => edited(({ devices }) => delete devices.uart)],
  ['\\x1b[2J', () => edited(({ devices }) => (devices['\x1b[2J\n'] = {}))],
  ['differ in number', () => edited(({ symbols }) => (symbols.sizes = Buffer.alloc(8)))],
  [
    'ending.thread',
    () => edited((state) => (state.ending = { reason: 'triple-fault', thread: 4, chain: [] })),
  ],
])('a bad file is refused with "%s"', (cause, make) => {
  const path = file('bad.snap', make());
  expect(() => readSnapshot(path)).toThrow(
    expect.objectContaining({ name: 'InputError', message: expect.stringContaining(cause) }),
  );
});

test('no change of a byte and no truncation goes unnoticed', () => {
  const random = new Random(2);
  const edges = Array.from({ length: 40 }, (_, i) => [i, GOOD.length - 1 - i]).flat();
  for (const offset of [...edges, ...Array.from({ length: 400 }, () => random.below(GOOD.length))]) {
    expect(() => load(patched(offset, GOOD[offset] ^ (1 + random.below(255))))).toThrow(InputError);
    expect(() => load(GOOD.subarray(0, offset))).toThrow(InputError);
  }
});

const ROUNDS = Number(process.env.SNAPSHOT_FUZZ_ROUNDS ?? 35);
const ODD_NUMBERS = [0, 1, 2, 3, 15, 16, 255, 65535, 2 ** 31, 2 ** 32 - 1, 2 ** 52, 2 ** 53 - 1];

function* leavesOf(parent: object, path = ''): Generator<[object, string, string]> {
  for (const [key, value] of Object.entries(parent)) {
    if (value?.constructor === Object || Array.isArray(value)) yield* leavesOf(value, `${path}${key}.`);
    else yield [parent, key, path + key];
  }
}

test.each(['knc', 'pc'])(
  'a state of %s with a good checksum and odd fields is refused or runs',
  async (kind) => {
    const random = new Random(3);
    const oddValue = (value: unknown) => {
      if (value instanceof Uint8Array)
        return value.map((byte) => (random.chance(2 / value.length) ? random.u32() : byte));
      if (typeof value === 'boolean') return !value;
      if (typeof value === 'string')
        return random.pick(['running', 'halted', 'delayed', 'awaiting-startup', 'stack']);
      return typeof value === 'bigint' ? random.u64() >> BigInt(random.below(64)) : random.pick(ODD_NUMBERS);
    };
    const seen = { refused: 0, ran: 0 };
    for (let round = 0; round < ROUNDS; round++) {
      let change = '';
      const bytes = edited((state) => {
        const part = random.pick([
          random.pick(state.threads),
          state.scheduler,
          random.pick(Object.values(state.devices)),
        ]);
        const [parent, key, path] = random.pick([...leavesOf(part)]);
        change = `${path} = ${(parent[key] = oddValue(parent[key]))}`;
      }, fixture(kind));
      let snapshot;
      try {
        snapshot = load(bytes);
      } catch (problem) {
        expect(problem, change).toBeInstanceOf(InputError);
        seen.refused++;
        continue;
      }
      const machine = Machine.fromSnapshot(snapshot, { engine: 'interpreter' });
      await expect(
        machine.run({ maxInstructions: 100_000, timeout: 20 }),
        change,
      ).resolves.not.toHaveProperty('status', 124);
      seen.ran++;
    }
    expect(Math.min(seen.refused, seen.ran)).toBeGreaterThan(0);
  },
);
