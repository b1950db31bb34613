import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { Machine, type MachineOptions } from '../../vm/machine.js';
import { cli } from '../support/cli.js';
import { image } from '../terminal/guests.js';

const upTo = (count: number) => Array.from({ length: count }, (_, i) => i);
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

/** Runs an image on both engines, which must agree in all that a guest can see. */
async function run(name: string, options: MachineOptions = {}, input = '') {
  const results = [];
  for (const engine of ['jit', 'interpreter'] as const) {
    const machine = Machine.fromImage(readFileSync(image(name)), { ...options, engine });
    machine.type(input);
    const { status, reason } = await machine.run({ maxInstructions: 100_000_000 });
    const { output, instructions, cycles } = machine;
    results.push({ status, reason, output, instructions, cycles, stateHash: machine.stateHash() });
  }
  expect(results[0]).toEqual(results[1]);
  return results[0];
}

async function outputOfPassing(...args: Parameters<typeof run>): Promise<string> {
  const { status, reason, output } = await run(...args);
  expect([status, reason], output).toEqual([0, expect.stringMatching(/^(exit|power-off)$/)]);
  return output;
}

it.each([
  ['hello.elf', 3, 3],
  ['race.elf', 1, 4],
  ['clock.elf', 2, 1],
  ['context-switch.elf', 1, 2],
])(
  '%s on %i cores of %i ends in one state on both engines under --quantum 1',
  async (name, cores, threads) => {
    expect((await run(name, { cores, threads, quantum: 1 })).reason).not.toBe('max-instructions');
  },
);

describe('hello.elf', () => {
  const dotProduct = sum(upTo(8192).map((i) => (i % 31) * ((i % 7) + 1)));

  it.each([
    [4, 4],
    [1, 1],
    [3, 2],
    [61, 4],
  ])('shows every thread of %i cores of %i, and the right result', async (cores, threads) => {
    const output = await outputOfPassing('hello.elf', { cores, threads });
    const rows = [...output.matchAll(/^core +(\d+) thread (\d): 3 timer interrupts, partial sum (\d+)$/gm)];
    expect(rows.map(([, core, thread]) => `${core}.${thread}`)).toEqual(
      upTo(cores).flatMap((core) => upTo(threads).map((thread) => `${core}.${thread}`)),
    );
    expect(sum(rows.map((row) => Number(row[3])))).toBe(dotProduct);
    expect(output).toContain(`mapped 16 pages\ndot product of 8192 floats: ${dotProduct}, correct\n`);
  });

  it('is built for the card, and passes from the command line', async () => {
    expect(readFileSync(image('hello.elf')).readUInt16LE(18)).toBe(181);
    const { status, stdout, stderr } = await cli('run', image('hello.elf'), '--cores', 4);
    expect([status, stderr, stdout.match(/^core/gm).length]).toEqual([0, '', 16]);
  });
});

describe('the vector kernels', () => {
  it('multiply matrices', async () => {
    const [a, b] = [(i, k) => ((i * 7 + k * 3) % 17) - 8, (k, j) => ((k * j + 5 * k) % 23) - 11];
    const trace = sum(upTo(64).flatMap((i) => upTo(64).map((k) => a(i, k) * b(k, i))));
    expect(await outputOfPassing('matrix.elf', { cores: 2 })).toContain(
      `trace ${trace}, every element correct`,
    );
  });

  it('draw the Mandelbrot set', async () => {
    const single = Math.fround;
    const isInside = (real: number, imaginary: number) => {
      let [x, y] = [real, imaginary];
      return upTo(48).every(() => {
        const [xx, yy] = [single(x * x), single(y * y)];
        [x, y] = [single(single(xx - yy) + real), single(2 * single(x * y) + imaginary)];
        return single(xx + yy) <= 4;
      });
    };
    const picture = upTo(25).map((row) =>
      upTo(80).map((column) => (isInside(single((column - 56) / 28), single((row - 12) / 10)) ? '@' : ' ')),
    );
    const lines = (await outputOfPassing('mandelbrot.elf', { cores: 2 })).split('\n').slice(0, 25);
    expect(lines.map((line) => line.replace(/[^@]/g, ' '))).toEqual(picture.map((row) => row.join('')));
  });

  it('count a histogram', async () => {
    const bins = upTo(16).fill(0);
    for (let [i, state] = [0, 1]; i < 16384; i++) {
      state = Math.imul(state, 1664525) + 1013904223;
      bins[sum([22, 24, 26, 28, 30].map((shift) => (state >>> shift) & 3))]++;
    }
    const output = await outputOfPassing('histogram.elf', { cores: 2 });
    expect([...output.matchAll(/^ ?\d+ +(\d+) #*$/gm)].map((row) => Number(row[1]))).toEqual(bins);
  });

  it('switch the whole vector state under a timer', async () => {
    expect(await outputOfPassing('context-switch.elf')).toMatch(/^3 tasks kept every .* \d{3,} switches\n$/);
  });
});

describe('time', () => {
  it.each([2, 3, 4])('has %i threads in strict rotation under --quantum 1', async (threads) => {
    const output = await outputOfPassing('rotation.elf', { threads, quantum: 1 });
    const [, order] = /rotation: (\d{24})/.exec(output);
    expect(upTo(threads).join('').repeat(13)).toContain(order);
    expect(output).toContain('a lone thread: 2 cycles an instruction');
    expect(output).toContain(`each of ${threads} threads: ${threads} cycles an instruction`);
  });

  it('has no such rotation under the default quantum, which the kernel notices', async () => {
    expect(await run('rotation.elf')).toMatchObject({ status: 1, output: expect.stringContaining('FAILED') });
  });

  it.each([1, 777, undefined])(
    'never runs backwards between threads, with a quantum of %s',
    async (quantum) => {
      expect(await outputOfPassing('clock.elf', { cores: 2, quantum })).toContain('never ran backwards');
    },
  );
});

describe("the card's consoles", () => {
  const alphabet = 'abcdefghijklmnopqrstuvwxyz';
  const lines = upTo(100).map((i) => `${String(i + 1).padStart(3)} ${alphabet} ${alphabet.toUpperCase()}\n`);
  const typed = alphabet.repeat(30);
  const dialogue = `type a line\nyou typed: ${typed}\n`;

  it.each([
    ['console=scratch', 'the scratch registers', ''],
    ['console=vcons', 'vcons', dialogue],
    ['phi.ring=0x10000000,0x100000', 'the rings', dialogue],
    ['phi.ring=0x10000000,0x2000', 'the rings', dialogue],
  ])('carry every byte with %s', async (append, name, ending) => {
    const output = await outputOfPassing('consoles.elf', { append }, `${typed}\n`);
    expect(output).toBe(`hello through ${name}\n${lines.join('')}${ending}`);
  });

  it('serve a bzImage, with its command line, its ramdisk and every thread', async () => {
    const options = { machine: 'knc', cores: 3, append: 'quiet', initrd: Uint8Array.of(1, 2, 250) } as const;
    expect((await outputOfPassing('bzImage', options)).split('\n')).toEqual([
      expect.stringMatching(/^command line: (?=.*quiet)(?=.*vcons_hdr_addr=0x8000010000)/),
      'ramdisk: 3 bytes that add up to 253',
      'threads started: 12',
      '',
    ]);
  });
});

describe('the other kernels', () => {
  it('echo', async () => {
    expect(await outputOfPassing('echo.elf', {}, 'hi\x03\x04')).toContain('hi^C\necho: 3 bytes\n');
  });

  it('lose a race', async () => {
    expect(await run('race.elf')).toMatchObject({
      status: 1,
      output: 'the balance is 7777 and should be 1000\n',
    });
  });

  it.each([
    ['cmov', 126],
    ['misaligned', 126],
    ['stack-overflow', 126],
    ['lost-core', 123],
  ])('break alike on both engines: %s', async (name, status) => {
    expect((await run(`broken/${name}.elf`, { cores: 2 })).status).toBe(status);
  });
});

it('every committed kernel was built from the sources beside it', () => {
  const runtime = readdirSync(image('runtime')).sort();
  const shared = ['Makefile', ...runtime.map((name) => `runtime/${name}`)];
  const sources = execFileSync('sh', ['-c', 'echo *.c broken/*.c'], { cwd: image(''), encoding: 'utf8' });
  for (const source of sources.trim().split(' ')) {
    const digest = createHash('sha1');
    for (const name of [source, ...shared]) digest.update(readFileSync(image(name)));
    const built = source === 'bzimage.c' ? 'bzImage' : source.replace(/c$/, 'elf');
    expect(readFileSync(image(built)).includes(digest.digest()), `${built}: npm run images`).toBe(true);
  }
});
