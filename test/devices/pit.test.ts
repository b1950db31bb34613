import { describe, expect, it } from 'vitest';
import { Bench, pcWithPic, SECOND, writeIoApic } from './bench.js';

const cycleOf = (tick: number): number => Math.ceil((tick * SECOND) / 1_193_182);
const GATE = 0x61;

function readCount(pc: Bench): number {
  return pc.in(0x42) | (pc.in(0x42) << 8);
}

/** Counter 2 at ticks 1, 2 and on, as count and output: `4H 3H`. Each action comes just after its tick. */
function waveform(mode: number, count: number, ticks: number, actions = {}): string {
  const pc = new Bench('pc');
  const triggered = mode === 1 || mode === 5;
  pc.out(GATE, triggered ? 0 : 1);
  pc.out(0x43, 0x90 | (mode << 1));
  pc.out(0x42, count);
  pc.out(GATE, 1);
  const samples = [];
  for (let tick = 1; tick <= ticks; tick++) {
    pc.jumpTo(cycleOf(tick));
    samples.push(pc.in(0x42).toString(16) + (pc.in(GATE) & 0x20 ? 'H' : 'L'));
    if (actions[tick]) pc.out(...(actions[tick] as [number, number]));
  }
  return samples.join(' ');
}

describe("the PIT's counters", () => {
  // After the timing diagrams of the 8254's data sheet.
  it.each([
    [0, 4, {}, '4L 3L 2L 1L 0H ffH feH'],
    [0, 3, { 2: [GATE, 0], 4: [GATE, 1] }, '3L 2L 2L 2L 1L 0H ffH'],
    [0, 3, { 3: [0x42, 2] }, '3L 2L 1L 2L 1L 0H ffH'],
    [1, 3, {}, '3L 2L 1L 0H ffH'],
    [1, 3, { 2: [GATE, 0], 3: [GATE, 1] }, '3L 2L 1L 3L 2L 1L 0H'],
    [1, 2, { 1: [0x42, 4], 3: [GATE, 0], 5: [GATE, 1] }, '2L 1L 0H ffH feH 4L 3L'],
    [2, 3, {}, '3H 2H 1L 3H 2H 1L 3H'],
    [2, 3, { 2: [GATE, 0], 3: [GATE, 1] }, '3H 2H 2H 3H 2H 1L 3H'],
    [2, 4, { 2: [0x42, 5] }, '4H 3H 2H 1L 5H 4H 3H'],
    [3, 4, {}, '4H 2H 4L 2L 4H 2H 4L 2L'],
    [3, 5, {}, '4H 2H 0H 4L 2L 4H 2H 0H 4L 2L'],
    [3, 4, { 1: [0x42, 6] }, '4H 2H 6L 4L 2L 6H 4H'],
    [7, 4, {}, '4H 2H 4L 2L 4H'],
    [4, 3, {}, '3H 2H 1H 0L ffH feH'],
    [5, 3, { 2: [GATE, 0], 3: [GATE, 1] }, '3H 2H 1H 3H 2H 1H 0L ffH'],
  ])('in mode %i with count %i and actions %j go %s', (mode, count, actions, expected) => {
    expect(waveform(mode, count, expected.split(' ').length, actions)).toBe(expected);
  });

  it('count in BCD, where zero means 10,000', () => {
    const pc = new Bench('pc');
    pc.out(GATE, 1);
    pc.out(0x43, 0xb1);
    pc.out(0x42, 0, 0);
    pc.jumpTo(cycleOf(124));
    expect(readCount(pc)).toBe(0x9877);
  });

  it('hold a latched count until it is read, and read back their status first', () => {
    const pc = new Bench('pc');
    pc.out(GATE, 1);
    pc.out(0x43, 0xb4);
    pc.out(0x42, 0x34, 0x12);
    pc.out(0x43, 0xe8);
    expect(pc.in(0x42)).toBe(0xf4);
    pc.jumpTo(cycleOf(5));
    pc.out(0x43, 0x80);
    pc.jumpTo(cycleOf(0x105));
    pc.out(0x43, 0xc8);
    expect([pc.in(0x42), readCount(pc), readCount(pc)]).toEqual([0xb4, 0x1230, 0x1130]);
  });
});

describe("the PIT's interrupt", () => {
  function ticking(control: number, count: number): Bench {
    const pc = pcWithPic(3);
    pc.out(0x43, control);
    pc.out(0x40, count & 0xff, count >> 8);
    pc.out(0x21, 0);
    pc.accept();
    return pc;
  }

  it('comes at 18.2 Hz to a kernel that only sets up the PIC', () => {
    const pc = pcWithPic(3);
    pc.out(0x21, 0);
    expect([pc.halt(), pc.clock.now]).toEqual([0x20, cycleOf(65_537)]);
  });

  it.each([0x34, 0x36])('with control word %i keeps its rate without drift', (control) => {
    const pc = ticking(control, 1193);
    for (let i = 0; i < 1000; i++) expect(pc.halt()).toBe(0x20);
    expect(pc.clock.now).toBe(cycleOf(1_193_001));
  });

  it.each([
    [0x30, 101],
    [0x38, 102],
  ])('with control word %i comes once, at tick %i', (control, tick) => {
    const pc = ticking(control, 100);
    expect([pc.halt(), pc.clock.now, pc.halt()]).toEqual([0x20, cycleOf(tick), undefined]);
  });

  it('costs nothing while masked, and still shows in the IRR', () => {
    const pc = ticking(0x34, 2);
    pc.out(0x21, 0xff);
    expect([pc.in(0x20), Math.min(...pc.board.timed.map((timed) => timed.deadline()))]).toEqual([
      0,
      Infinity,
    ]);
    pc.wait(1000 * SECOND);
    expect(pc.in(0x20)).toBe(1);
  });

  it('does not keep alive a machine that has halted with interrupts off', () => {
    const pc = ticking(0x34, 2);
    writeIoApic(pc, 0x14, 0x30);
    pc.jumpTo(pc.wakeUp);
    expect(pc.wakeUp).toBe(Infinity);
    expect([pc.accept(), pc.accept()]).toEqual([0x20, 0x30]);
  });
});
