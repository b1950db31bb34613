import { describe, expect, it } from 'vitest';
import { Random } from '../support/random.js';
import { Bench, pcWithPic, SECOND } from './bench.js';

const [DATA, IER, IIR, LCR, MCR, LSR, MSR, SCRATCH] = [0, 1, 2, 3, 4, 5, 6, 7].map((r) => 0x3f8 + r);
const FCR = IIR;
const LOOP = 0x10;

function readWhileReady(pc: Bench): string {
  let text = '';
  while (pc.in(LSR) & 1) text += String.fromCharCode(pc.in(DATA));
  return text;
}

function print(pc: Bench, text: string): void {
  for (const byte of Buffer.from(text)) if (pc.in(LSR) & 0x20) pc.out(DATA, byte);
}

describe('the UART', () => {
  it('is the same device at its port and its address', () => {
    const pc = new Bench('pc');
    pc.out(DATA, 0x61, 0xff);
    pc.write(0xfef00000, 0x62, 1);
    pc.out(SCRATCH, 0x5a);
    expect([pc.output, pc.read(0xfef00007, 1), pc.in(LSR), pc.in(IIR), pc.in(MSR)]).toEqual([
      'a\xffb',
      0x5a,
      0x60,
      1,
      0xb0,
    ]);
  });

  it('hides the data and interrupt registers behind the divisor latch', () => {
    const pc = new Bench('pc');
    pc.out(LCR, 0x83);
    pc.outWide(DATA, 2, 0x0180);
    expect(pc.in(DATA, 2)).toBe(0x0180);
    pc.out(LCR, 3);
    expect([pc.in(IER), pc.output]).toEqual([0, '']);
  });

  it('interrupts when the transmitter is empty: on enabling and after each byte, until the IIR is read', () => {
    const pc = pcWithPic(3);
    pc.out(IER, 2);
    expect([pc.accept(), pc.in(IIR), pc.in(IIR)]).toEqual([0x24, 2, 1]);
    for (let i = 0; i < 2; i++) {
      pc.out(DATA, 0x61);
      expect([pc.accept(), pc.accept()]).toEqual([0x24, undefined]);
    }
  });

  it('loops bytes and modem lines back, cut off from the console', () => {
    const pc = new Bench('pc');
    pc.type('x');
    pc.out(MCR, LOOP);
    expect([pc.in(MSR), pc.in(MSR)]).toEqual([0x0b, 0]);
    pc.out(MCR, LOOP | 0x0e);
    expect(pc.in(MSR)).toBe(0xd9);
    pc.out(MCR, LOOP | 0x0a);
    expect(pc.in(MSR)).toBe(0x94);
    pc.out(DATA, 0xae);
    expect([readWhileReady(pc), pc.output, pc.input.length]).toEqual(['\xae', '', 1]);
  });

  it('overruns: without FIFOs the newest byte stays, with them the oldest sixteen', () => {
    const pc = new Bench('pc');
    pc.out(MCR, LOOP);
    pc.out(DATA, 1, 2);
    expect([pc.in(LSR), pc.in(LSR), pc.in(DATA)]).toEqual([0x63, 0x61, 2]);
    pc.out(FCR, 1);
    pc.out(DATA, ...Buffer.from('0123456789abcdefg'));
    expect([pc.in(LSR), readWhileReady(pc)]).toEqual([0x63, '0123456789abcdef']);
  });

  it('reports line status, then data, then the transmitter, then the modem', () => {
    const pc = new Bench('pc');
    pc.out(MCR, LOOP);
    pc.out(IER, 0xf);
    pc.out(LCR, 0x43);
    const steps = [IIR, LSR, IIR, DATA, IIR, IIR, MSR, IIR].map((register) => pc.in(register));
    expect(steps).toEqual([6, 0x71, 4, 0, 2, 0, 0x0b, 1]);
  });

  it.each([1, 4, 8, 14].map((level, code) => [level, code]))(
    'interrupts at trigger level %i',
    (level, code) => {
      const pc = new Bench('pc');
      pc.out(MCR, LOOP);
      pc.out(FCR, (code << 6) | 1);
      pc.out(IER, 1);
      pc.out(DATA, ...new Array(level - 1).fill(0));
      expect(pc.in(IIR)).toBe(0xc1);
      pc.out(DATA, 0);
      expect(pc.in(IIR)).toBe(0xc4);
    },
  );

  it('times out four characters after the last activity', () => {
    const pc = pcWithPic(3);
    pc.out(LCR, 0x80);
    pc.out(DATA, 12);
    pc.out(LCR, 3);
    pc.out(MCR, LOOP);
    pc.out(FCR, 0x81);
    pc.out(IER, 1);
    pc.out(DATA, 1, 2);
    expect([pc.halt(), pc.in(IIR), pc.clock.now]).toEqual([0x24, 0xcc, Math.ceil((40 * SECOND) / 9600)]);
    expect([pc.in(DATA), pc.in(IIR), pc.halt(), pc.in(DATA), pc.halt()]).toEqual([
      1,
      0xc1,
      0x24,
      2,
      undefined,
    ]);
  });
});

describe('console input', () => {
  const script = Buffer.from(new Random(1).bytes(3000)).toString('latin1');

  it('is there at once for a kernel that never sets up the UART', () => {
    const pc = new Bench('pc');
    pc.type(script);
    expect(readWhileReady(pc)).toBe(script);
  });

  it('reaches a kernel that looks only once between the bytes that it prints', () => {
    const pc = new Bench('pc');
    pc.type('abc');
    pc.out(FCR, 0xc7);
    let text = '';
    for (let i = 0; i < 20; i++) {
      if (pc.in(LSR) & 1) text += String.fromCharCode(pc.in(DATA));
      print(pc, '.');
    }
    expect(text).toBe('abc');
  });

  it('reaches a kernel that enables the interrupt and polls all the same, with no waiting', () => {
    const pc = new Bench('pc');
    pc.type(script);
    pc.out(IER, 1);
    let text = '';
    for (let i = 0; i < 10 * script.length; i++) text += readWhileReady(pc);
    expect(text).toBe(script);
  });

  it("survives a boot like Linux's, and then comes in bursts at 115,200 baud", () => {
    const pc = pcWithPic(3);
    const discard = () => [LSR, DATA, IIR, MSR].forEach((register) => pc.in(register));
    pc.type(script);
    print(pc, 'Decompressing');
    pc.out(MCR, 3, 1, 0x1a, 1);
    pc.out(FCR, 1, 7, 0);
    pc.in(DATA);
    for (let line = 0; line < 50; line++) {
      pc.out(IER, 0);
      print(pc, 'a message\n');
      pc.in(LSR);
      pc.out(IER, 0);
      pc.wait(SECOND / 100);
    }
    pc.out(FCR, 1, 7, 0);
    discard();
    for (let i = 0; i < 3; i++) pc.in(LSR);
    discard();
    pc.out(IER, 5);
    pc.out(FCR, 0x81);
    pc.out(MCR, 0x0b);

    const start = pc.clock.now;
    const bursts = [];
    while (pc.halt() === 0x24) bursts.push(readWhileReady(pc));
    expect(bursts.join('')).toBe(script);
    expect(bursts[0]).toHaveLength(16);
    expect((pc.clock.now - start) / SECOND).toBeCloseTo(script.length / 11_520, 2);
  });

  it('comes again after the FIFO that held it is cleared', () => {
    const pc = pcWithPic(3);
    pc.out(FCR, 1);
    pc.out(IER, 1);
    pc.type('abc');
    pc.halt();
    pc.out(FCR, 7);
    expect([readWhileReady(pc), pc.halt(), readWhileReady(pc)]).toEqual(['', 0x24, 'abc']);
  });

  it('waits while the guest holds RTS low', () => {
    const pc = pcWithPic(3);
    pc.out(IER, 1);
    pc.out(MCR, 3, 1);
    pc.type('a');
    expect(pc.halt()).toBeUndefined();
    pc.out(MCR, 3);
    expect([pc.halt(), readWhileReady(pc)]).toEqual([0x24, 'a']);
  });
});
