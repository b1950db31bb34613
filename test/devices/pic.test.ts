import { describe, expect, it } from 'vitest';
import { Bench, pcWithPic, pulseIrq, setIrq } from './bench.js';

const EOI = 0x20;

describe('the PIC', () => {
  it('keeps the clocks from a kernel that has never written to it', () => {
    const pc = new Bench('pc');
    pulseIrq(pc, 0);
    pulseIrq(pc, 8);
    expect([pc.halt(), pc.in(0x21), pc.in(0xa1)]).toEqual([undefined, 0xb8, 0x86]);
    pc.out(0x21, 0xfe);
    expect(pc.accept()).toBe(0x08);
  });

  it('passes on other lines from power-on', () => {
    const pc = new Bench('pc');
    pulseIrq(pc, 11);
    expect(pc.accept()).toBe(0x73);
  });

  it('serves by priority, with the slave in the place of line 2', () => {
    const pc = pcWithPic();
    for (const irq of [3, 12, 9, 1]) pulseIrq(pc, irq);
    const order = [];
    for (let vector = pc.accept(); vector; vector = pc.accept()) {
      order.push(vector);
      expect(pc.accept()).toBeUndefined();
      if (vector >= 0x28) pc.out(0xa0, EOI);
      pc.out(0x20, EOI);
    }
    expect(order).toEqual([0x21, 0x29, 0x2c, 0x23]);
  });

  it('nests, shows its IRR and ISR, and takes a specific EOI', () => {
    const pc = pcWithPic();
    for (const irq of [5, 3, 4]) {
      pulseIrq(pc, irq);
      pc.accept();
    }
    expect(pc.in(0x20) & 0xfe).toBe(0x10);
    pc.out(0x20, 0x0b);
    expect(pc.in(0x20)).toBe(0x28);
    pc.out(0x20, 0x65);
    expect(pc.in(0x20)).toBe(0x08);
  });

  it('remembers an edge on a masked line', () => {
    const pc = pcWithPic();
    pc.out(0x21, 0xff);
    pulseIrq(pc, 6);
    expect(pc.accept()).toBeUndefined();
    pc.out(0x21, 0xbf);
    expect(pc.accept()).toBe(0x26);
  });

  it('follows the level of lines that the ELCR names', () => {
    const pc = pcWithPic(3);
    pc.outWide(0x4d0, 2, 0xffff);
    expect(pc.in(0x4d0, 2)).toBe(0xdef8);
    setIrq(pc, 10, 1);
    expect([pc.accept(), pc.accept()]).toEqual([0x2a, 0x2a]);
    setIrq(pc, 10, 0);
    expect(pc.accept()).toBeUndefined();
  });

  it.each([
    ['an EOI that rotates', 1, [], [0xa0]],
    ['a new lowest priority', 1, [], [EOI, 0xc3]],
    ['rotation in automatic EOI mode', 3, [0x80], []],
  ])('puts a line last after %s', (_, icw4, before, after) => {
    const pc = pcWithPic(icw4);
    pc.out(0x20, ...before);
    pulseIrq(pc, 3);
    pc.accept();
    pc.out(0x20, ...after);
    for (const irq of [1, 3, 6]) pulseIrq(pc, irq);
    expect(pc.accept()).toBe(0x26);
  });

  it('lets lower lines through in special mask mode', () => {
    const pc = pcWithPic();
    for (const irq of [3, 5]) pulseIrq(pc, irq);
    pc.accept();
    pc.out(0x21, 0x09);
    expect(pc.accept()).toBeUndefined();
    pc.out(0x20, 0x68);
    expect(pc.accept()).toBe(0x25);
  });

  it.each([
    [0x01, undefined],
    [0x11, 0x29],
  ])('with ICW4 %i gives %s for a slave line that outranks the one in service', (icw4, vector) => {
    const pc = pcWithPic(icw4);
    pulseIrq(pc, 12);
    pc.accept();
    pulseIrq(pc, 9);
    expect(pc.accept()).toBe(vector);
  });

  it('answers a poll in place of an interrupt', () => {
    const pc = pcWithPic();
    pulseIrq(pc, 5);
    for (const answer of [0x85, 0]) {
      pc.out(0x20, 0x0c);
      expect([pc.in(0x20), pc.accept()]).toEqual([answer, undefined]);
    }
  });

  it('reaches the boot thread whatever its task priority, unless LINT0 is masked, and also with no APIC', () => {
    const pc = pcWithPic(3);
    pc.writeApic(0x80, 0xff);
    pulseIrq(pc, 5);
    expect([pc.accept(1), pc.accept()]).toEqual([undefined, 0x25]);
    pc.writeApic(0x350, 0x10700);
    pulseIrq(pc, 5);
    expect(pc.accept()).toBeUndefined();
    pc.board.apics[0].setBaseRegister(0xfee00100n);
    expect(pc.accept()).toBe(0x25);
  });
});
