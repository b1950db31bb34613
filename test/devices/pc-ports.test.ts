import { describe, expect, it } from 'vitest';
import { Bench, pcWithPic, SECOND } from './bench.js';

describe('the exit register', () => {
  it.each([
    [false, 0, 0],
    [false, 42, 42],
    [false, 256, 255],
    [false, 0xffffffff, 255],
    [true, 0x10, 33],
    [true, 0x80, 1],
  ])('with qemuExit %s turns %i into %i', (qemuExit, value, status) => {
    const [pc, card] = [new Bench('pc', { qemuExit }), new Bench('knc', { qemuExit })];
    pc.outWide(0xf4, 4, value);
    pc.write(0xfef01000, value);
    card.write(0xfef01000, value);
    expect([...pc.ends, ...card.ends]).toEqual(new Array(3).fill({ reason: 'exit', status }));
  });

  it('does not take 2 to the 32nd for success', () => {
    const card = new Bench('knc');
    card.write(0xfef01000, 0);
    card.write(0xfef01004, 1);
    expect(card.ends.at(-1)).toEqual({ reason: 'exit', status: 255 });
  });
});

describe('ACPI power management', () => {
  it('powers off for sleep type 0 with the enable bit, and for nothing else', () => {
    const pc = new Bench('pc');
    for (const value of [0x0001, 0x2401]) pc.outWide(0x604, 2, value);
    expect([pc.ends, pc.in(0x604, 2)]).toEqual([[], 0x0401]);
    pc.outWide(0x604, 2, 0x2000);
    expect(pc.ends).toEqual([{ reason: 'power-off' }]);
  });

  it('has a 24-bit timer of 3,579,545 Hz', () => {
    const pc = new Bench('pc');
    pc.wait(1_000_000 * SECOND);
    expect(pc.in(0x608, 4)).toBe(3_579_545_000_000 % 2 ** 24);
  });

  it("raises the SCI when the timer's top bit changes, until the status is cleared", () => {
    const pc = pcWithPic(3);
    pc.out(0x4d1, 2);
    pc.outWide(0x602, 2, 0x21);
    expect([pc.halt(), pc.in(0x608, 4), pc.in(0x600, 4), pc.accept()]).toEqual([
      0x29, 0x800000, 0x210001, 0x29,
    ]);
    pc.outWide(0x600, 2, 1);
    expect([pc.accept(), pc.halt(), pc.in(0x608, 4)]).toEqual([undefined, 0x29, 0]);
  });
});

describe("a PC's other ports", () => {
  it.each([
    [0xcf9, 0x02, 0x06],
    [0x64, 0xff, 0xfe],
    [0x92, 0x02, 0x03],
  ])('at %i ignore %i and reset for %i', (port, harmless, reset) => {
    const pc = new Bench('pc');
    pc.out(port, harmless);
    pc.outWide(0xcf8, 4, 0x8000_ff00);
    expect(pc.ends).toEqual([]);
    pc.out(port, reset);
    expect(pc.ends).toEqual([{ reason: 'reset' }]);
  });

  it('show a keyboard controller that is never busy and takes more than 16 reads to drain', () => {
    const pc = new Bench('pc');
    let reads = 0;
    for (; (pc.in(0x64) & 3) === 1 && reads < 100; reads++) pc.in(0x60);
    expect([reads > 16, pc.in(0x64) & 3]).toEqual([true, 0]);
  });

  it.each([
    [0x00, '51454d5500'],
    [0x01, '01000000'],
    [0x03, '000000c000000000'],
    [0x05, '0c00'],
    [0x0f, '0c00'],
    [0x19, '00000000'],
  ])('give fw_cfg item %i as %s', (key, bytes) => {
    const pc = new Bench('pc', { cores: 3, memory: 3 * 2 ** 30 });
    pc.in(0x511);
    pc.outWide(0x510, 2, key);
    expect(Buffer.from(Array.from({ length: bytes.length / 2 }, () => pc.in(0x511))).toString('hex')).toBe(
      bytes,
    );
  });

  it("read back the test device's port and memory", () => {
    const pc = new Bench('pc');
    pc.outWide(0xe0, 4, 0x11223344);
    pc.out(0xe1, 0xff);
    pc.write(0xff000ffe, 0xaabbccdd);
    expect([pc.in(0xe0, 4), pc.in(0xe2, 2), pc.read(0xff001000)]).toEqual([0x1122ff44, 0x1122, 0xaabb]);
  });

  it('keep the VGA cursor, and show 70 retraces a second', () => {
    const pc = new Bench('pc');
    pc.outWide(0x3d4, 2, 0x070e);
    pc.outWide(0x3d4, 2, 0xcf0f);
    pc.out(0x3d4, 0x0e);
    expect(pc.in(0x3d5)).toBe(7);
    let bits = '';
    for (; pc.clock.now < SECOND; pc.clock.now += 50_000) bits += pc.in(0x3da) >> 3;
    expect(bits.match(/01/g)).toHaveLength(70);
  });
});
