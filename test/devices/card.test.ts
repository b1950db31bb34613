import { describe, expect, it } from 'vitest';
import { VCONS_HEADER_ADDRESS as HEADER } from '../../vm/devices/addresses.js';
import { InputError } from '../../vm/errors.js';
import { Random } from '../support/random.js';
import { Bench, SECOND } from './bench.js';

const SBOX = 0x8_007d_0000;
const scratch = (n: number) => SBOX + 0xab20 + 4 * n;
const icr = (n: number) => SBOX + 0xa9d0 + 8 * n;
const text = (length: number) => Buffer.from(new Random(length).bytes(length)).toString('latin1');

describe('the SBOX', () => {
  it('reads as a 3120A does when it has 57 cores', () => {
    const card = new Bench('knc', { cores: 57 });
    expect([scratch(2), scratch(4), scratch(13), SBOX + 0x402c].map((r) => card.read(r))).toEqual([
      0x040001c0, 0x2800e6cf, 0xb120, 0x04160416,
    ]);
  });

  it('follows the cores, threads and memory', () => {
    const card = new Bench('knc', { cores: 4, threads: 2, memory: 2 ** 29 });
    expect([0, 2, 4].map((n) => card.read(scratch(n)))).toEqual([524_288 << 3, 0x04000018, 0x280012c3]);
  });

  it('counts 32 every 64 ns in its elapsed time counter, unless that is frozen', () => {
    const card = new Bench('knc');
    const elapsed = () => card.read(SBOX + 0x1078) * 2 ** 32 + card.read(SBOX + 0x1074);
    const seen = [70, 71, 100 * SECOND].map((cycle) => (card.jumpTo(cycle), elapsed()));
    expect(seen).toEqual([0, 32, 50e9]);
    for (const control of [0x80000000, 0]) {
      card.write(SBOX + 0x107c, control);
      card.wait(SECOND);
    }
    expect(elapsed()).toBe(50.5e9);
  });

  it('interrupts through an ICR that is not masked, and clears its send bit', () => {
    const card = new Bench('knc').enableApics();
    card.write(icr(5) + 4, 2);
    for (const low of [0x50, 0x12050]) card.write(icr(5), low);
    expect(card.interruptedThreads()).toEqual([]);
    card.write(icr(5), 0x2050);
    expect([card.interruptedThreads(), card.read(icr(5))]).toEqual([[2], 0x50]);
  });

  it('ends the run as the shutdown doorbell says', () => {
    const card = new Bench('knc');
    for (const value of [3, 0x80000001, 0x80000002, 0x80000003, 0x80000004, 0x8000dead])
      card.write(SBOX + 0xcc94, value);
    expect(card.ends.map((end) => end.reason)).toEqual(['power-off', 'power-off', 'reset', 'panic']);
  });

  it("prints Barrelfish's scratch registers and is storage otherwise", () => {
    const card = new Bench('knc');
    card.write(scratch(15), 0x0a216968);
    for (const control of [0x7a7a7a7a, 0x7a7a]) card.write(scratch(8), control);
    expect([card.output, card.read(scratch(8))]).toEqual(['hi!\nhi', 0]);
    card.write(scratch(8), 0x127a);
    card.write(scratch(8) + 3, 0x99, 1);
    expect([card.output.length, card.read(scratch(8))]).toEqual([6, 0x9900127a]);
  });

  it('has neighbours: the DBOX logs POST codes, and the other blocks read zero', () => {
    const card = new Bench('knc');
    card.write(0x8_007c_242c, 0x304b);
    card.write(0x8_0060_0000, 1);
    expect([card.logged, card.read(0x8_0060_0000)]).toEqual([[{ code: 'K0', message: 'POST code' }], 0]);
  });
});

describe('vcons', () => {
  const [BLOCK, INPUT] = [0x5000, 0x6000];

  function ready(card = new Bench('knc').enableApics()): Bench {
    card.write(HEADER + 32, BLOCK);
    card.write(HEADER + 40, INPUT);
    card.write(HEADER + 52, 4096);
    card.write(HEADER + 4, 0xc0de);
    return card;
  }

  function print(card: Bench, words: string): void {
    const ring = card.read(HEADER + 20) * 2 ** 32 + card.read(HEADER + 16);
    let index = card.read(HEADER + 24);
    for (const byte of Buffer.from(words, 'latin1')) {
      card.write(ring + index, byte, 1);
      index = (index + 1) % 4096;
    }
    card.write(HEADER + 24, index);
  }

  it('greets the card, prints what comes before it is ready, and then opens', () => {
    const card = new Bench('knc');
    expect([card.read(HEADER), card.read(HEADER + 8, 2), card.read(HEADER + 28)]).toEqual([0xbad0, 1, 4096]);
    print(card, 'early');
    ready(card);
    expect([card.output, card.memory.readUInt32LE(BLOCK), card.memory.readUInt32LE(BLOCK + 8)]).toEqual([
      'early',
      5,
      0xbad1,
    ]);
  });

  it('prints round the end of its ring, with no deadline', () => {
    const card = ready();
    print(card, text(4000));
    print(card, text(300));
    expect([card.output, card.memory.readUInt32LE(BLOCK), card.wakeUp]).toEqual([
      text(4000) + text(300),
      204,
      Infinity,
    ]);
  });

  it('hands over more input than its ring holds, and interrupts once the ICR is set up', () => {
    const card = ready();
    card.type(text(10_000));
    expect(card.halt()).toBeUndefined();
    card.write(icr(2), 0x60);
    let received = '';
    for (let index = 0; card.halt() === 0x60; card.eoi()) {
      for (; index !== card.memory.readUInt32LE(BLOCK + 4); index = (index + 1) % 4096) {
        received += String.fromCharCode(card.memory[INPUT + index]);
      }
      card.write(HEADER + 48, index);
    }
    expect(received).toBe(text(10_000));
  });

  it('is reached through the SMPT', () => {
    const card = new Bench('knc');
    expect(card.read(HEADER + 2 ** 34)).toBe(0);
    card.write(SBOX + 0x3104, 1);
    expect(card.read(HEADER + 2 ** 34)).toBe(0xbad0);
  });
});

describe("the mainline port's rings", () => {
  const BASE = 0x100000;

  function attached(size = '0x100000') {
    const card = new Bench('knc');
    card.board.powerOn(`console=ttyPHI0 phi.ring=0x100000,${size} quiet`);
    const word = (address: number) => card.memory.readUInt32LE(address);
    const [input, output] = [72, 80].map((field) => ({
      at: BASE + word(BASE + field),
      size: word(BASE + field + 4),
    }));
    function print(words: string): void {
      let head = word(output.at + 64);
      for (const byte of Buffer.from(words, 'latin1'))
        card.memory[output.at + 192 + (head++ % output.size)] = byte;
      card.memory.writeUInt32LE(head >>> 0, output.at + 64);
    }
    return { card, word, input, output, print };
  }

  it.each(['4096', '010000', '0x100000'])('are laid out within a region of %s bytes', (size) => {
    const { card, word, input, output } = attached(size);
    const magic = (address: number) => card.memory.toString('latin1', address, address + 4);
    expect([magic(BASE), word(BASE + 4), word(BASE + 12), word(BASE + 64)]).toEqual(['PHIR', 1, 1, 1]);
    expect(card.memory.readBigUInt64LE(BASE + 16)).toBe(1_735_689_600_000_000_000n);
    for (const ring of [input, output])
      expect([magic(ring.at), word(ring.at + 4)]).toEqual(['RING', ring.size]);
    expect(input.at + 192 + input.size).toBeLessThanOrEqual(output.at);
    expect(output.at + 192 + output.size).toBeLessThanOrEqual(BASE + word(BASE + 8));
    expect(word(BASE + 8)).toBe(size === '0x100000' ? 2 ** 20 : 4096);
  });

  it('print across the wrap of the ring and of its indices, and then let the machine rest', () => {
    const { card, word, output, print } = attached();
    for (const index of [64, 128]) card.memory.writeUInt32LE(2 ** 32 - 3, output.at + index);
    print('wrapped');
    card.halt();
    expect([card.output, word(output.at + 128), card.wakeUp]).toEqual(['wrapped', 4, Infinity]);
  });

  it('print the last words before the run ends', () => {
    const { card, print } = attached();
    print('one');
    card.board.drain();
    print(' two');
    card.write(0xfef01000, 0);
    expect(card.output).toBe('one two');
  });

  it('take input as there is room', () => {
    const { card, word, input } = attached();
    card.type(text(10_000));
    let received = '';
    for (let tail = 0; card.wakeUp < Infinity; card.memory.writeUInt32LE(tail, input.at + 128)) {
      card.halt();
      while (tail < word(input.at + 64))
        received += String.fromCharCode(card.memory[input.at + 192 + (tail++ % input.size)]);
    }
    expect(received).toBe(text(10_000));
  });

  it.each([
    ['phi.ring=', /needs an address/],
    ['phi.ring=0x100000,1M', /needs an address/],
    ['phi.ring=0x100000,16', /needs an address/],
    ['phi.ring=0x10000000,0x100000', /--memory/],
    ['phi.ring=0x1000,0x1000', /overlaps/],
  ])('refuse %s', (option, cause) => {
    const card = new Bench('knc');
    card.memory[0x1800] = 0x90;
    expect(() => card.board.powerOn(option)).toThrow(InputError);
    expect(() => card.board.powerOn(option)).toThrow(cause);
  });
});
