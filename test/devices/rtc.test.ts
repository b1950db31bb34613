import { describe, expect, it } from 'vitest';
import { Bench, pcWithPic, SECOND } from './bench.js';

const [A, B, C, D] = [10, 11, 12, 13];
/** Century, year, month, day, weekday, hours, minutes and seconds. */
const DATE = [0x32, 9, 8, 7, 6, 4, 2, 0];

function get(pc: Bench, index: number): number {
  pc.out(0x70, index);
  return pc.in(0x71);
}

const set = (pc: Bench, index: number, value: number) => pc.outWide(0x70, 2, index | (value << 8));
const dateOf = (pc: Bench) => DATE.map((index) => get(pc, index).toString(16)).join(' ');

describe('the RTC', () => {
  it('starts on Wednesday, 1 January 2025, and follows virtual time', () => {
    const pc = new Bench('pc');
    expect([dateOf(pc), get(pc, D)]).toEqual(['20 25 1 1 4 0 0 0', 0x80]);
    pc.wait((40 * 86_400 + 13 * 3600 + 59) * SECOND);
    expect(dateOf(pc)).toBe('20 25 2 10 2 13 0 59');
  });

  it.each([
    [0x02, '19 99 12 31 6 23 59 59', '20 0 1 1 7 0 0 0'],
    [0x02, '20 24 2 28 4 23 59 59', '20 24 2 29 5 0 0 0'],
    [0x06, '14 19 2 1c 7 17 3b 3b', '14 19 3 1 1 0 0 0'],
    [0x00, '20 25 1 1 4 11 59 59', '20 25 1 1 4 92 0 0'],
    [0x00, '20 25 1 1 4 91 59 59', '20 25 1 2 5 12 0 0'],
  ])('in format %i goes from %s to %s, but not while it is being set', (format, from, to) => {
    const pc = new Bench('pc');
    set(pc, B, 0x80 | format);
    from.split(' ').forEach((byte, i) => set(pc, DATE[i], parseInt(byte, 16)));
    pc.wait(5 * SECOND);
    set(pc, B, format);
    expect(dateOf(pc)).toBe(from);
    pc.wait(SECOND);
    expect(dateOf(pc)).toBe(to);
  });

  it('keeps the time through a change of format', () => {
    const pc = new Bench('pc');
    set(pc, B, 0x04);
    expect(dateOf(pc)).toBe('14 19 1 1 4 c 0 0');
  });

  it('warns 244 microseconds before an update', () => {
    const pc = new Bench('pc');
    const seen = [250, 240, 0].map((microseconds) => {
      pc.jumpTo(SECOND - microseconds * 1100);
      return get(pc, A);
    });
    expect(seen).toEqual([0x26, 0xa6, 0x26]);
  });

  it('updates half a second after its divider leaves reset', () => {
    const pc = pcWithPic(3);
    set(pc, A, 0x70);
    set(pc, B, 0x12);
    expect(pc.halt()).toBeUndefined();
    pc.wait(3 * SECOND);
    set(pc, A, 0x20);
    expect([pc.halt(), pc.clock.now, get(pc, C), get(pc, 0)]).toEqual([0x28, 3.5 * SECOND, 0x90, 1]);
  });

  it.each([
    [1, 256],
    [3, 8192],
    [6, 1024],
    [15, 2],
  ])('at rate %i interrupts %i times a second, if register C is read', (rate, hertz) => {
    const pc = pcWithPic(3);
    set(pc, A, 0x20 | rate);
    set(pc, B, 0x42);
    expect([pc.halt(), pc.clock.now, pc.halt()]).toEqual([0x28, Math.ceil(SECOND / hertz), undefined]);
    expect([get(pc, C), get(pc, C), pc.halt(), pc.clock.now]).toEqual([
      0xc0,
      0,
      0x28,
      Math.ceil((2 * SECOND) / hertz),
    ]);
  });

  it.each([
    [[0x13, 0x30, 0x05], 48_605],
    [[0xff, 0x02, 0xc0], 120],
    [[0x00, 0x00, 0x00], 86_400],
    [[0xff, 0xff, 0x61], Infinity],
  ])('with alarm %j wakes the machine after %d seconds', (alarm, seconds) => {
    const pc = pcWithPic(3);
    [5, 3, 1].forEach((index, i) => set(pc, index, alarm[i]));
    set(pc, B, 0x22);
    expect(pc.wakeUp).toBe(seconds * SECOND);
    pc.halt();
    expect(get(pc, C) & 0xa0).toBe(seconds === Infinity ? 0 : 0xa0);
  });

  it('has memory that describes the machine and keeps what is written', () => {
    const pc = new Bench('pc', { memory: 512 * 2 ** 20 });
    set(pc, 0x8f, 0x0a);
    expect([0x15, 0x16, 0x30, 0x31, 0x34, 0x35, 0x5f, 0x0f].map((i) => get(pc, i))).toEqual([
      0x80, 2, 0xff, 0xff, 0, 0x1f, 3, 0x0a,
    ]);
  });
});
