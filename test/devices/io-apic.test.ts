import { describe, expect, it } from 'vitest';
import { Bench, pcWithPic, pulseIrq, readIoApic, setIrq, writeIoApic } from './bench.js';

/** A line that the PIC masks. */
const PIN = 15;
const ENTRY = 0x10 + 2 * PIN;
const [REMOTE_IRR, LEVEL, MASKED] = [0x4000, 0x8000, 0x10000];

function routed(entry: number): Bench {
  const pc = new Bench('pc').enableApics();
  writeIoApic(pc, ENTRY, entry);
  return pc;
}

describe('the I/O APIC', () => {
  it('has a four-bit ID, a fixed version and masked entries', () => {
    const pc = new Bench('pc');
    for (const register of [0, 1]) writeIoApic(pc, register, 0xffffffff);
    expect([0, 1, 2, 0x3e, 0x40].map((r) => readIoApic(pc, r))).toEqual([
      0x0f000000,
      0x170020,
      0x0f000000,
      MASKED,
      0,
    ]);
  });

  it('sends one interrupt for each rising edge, and forgets those that come while it is masked', () => {
    const pc = routed(MASKED | 0x50);
    setIrq(pc, PIN, 1);
    writeIoApic(pc, ENTRY + 1, 2 << 24);
    writeIoApic(pc, ENTRY, 0x50);
    setIrq(pc, PIN, 1);
    expect(pc.interruptedThreads()).toEqual([]);
    pc.out(0x2000 + PIN, 0, 1);
    expect([pc.interruptedThreads(), pc.interruptedThreads()]).toEqual([[2], []]);
  });

  it('repeats a level-triggered interrupt after each EOI until the line falls', () => {
    const pc = routed(LEVEL | 0x50);
    setIrq(pc, PIN, 1);
    expect([pc.accept(), readIoApic(pc, ENTRY), pc.readApic(0x1a0)]).toEqual([
      0x50,
      LEVEL | REMOTE_IRR | 0x50,
      1 << 16,
    ]);
    pc.eoi();
    expect(pc.accept()).toBe(0x50);
    pc.out(0x2000 + PIN, 0, 1, 0);
    pc.eoi();
    expect([pc.accept(), readIoApic(pc, ENTRY)]).toEqual([undefined, LEVEL | 0x50]);
  });

  it('sends a level that is up when it is unmasked', () => {
    const pc = routed(MASKED | LEVEL | 0x50);
    setIrq(pc, PIN, 1);
    expect(pc.accept()).toBeUndefined();
    writeIoApic(pc, ENTRY, LEVEL | 0x50);
    expect(pc.accept()).toBe(0x50);
  });

  it('clears the remote IRR through its EOI register or a switch to edge', () => {
    for (const clear of [(pc) => pc.write(0xfec00040, 0x50), (pc) => writeIoApic(pc, ENTRY, 0x50)]) {
      const pc = routed(LEVEL | 0x50);
      pulseIrq(pc, PIN);
      writeIoApic(pc, ENTRY, LEVEL | 0x50);
      expect(readIoApic(pc, ENTRY) & REMOTE_IRR).toBe(REMOTE_IRR);
      clear(pc);
      expect(readIoApic(pc, ENTRY) & REMOTE_IRR).toBe(0);
    }
  });

  it("passes on the PIC's interrupts from pin 0", () => {
    const pc = pcWithPic();
    pc.writeApic(0x350, MASKED);
    writeIoApic(pc, 0x10, 0x700);
    pulseIrq(pc, 5);
    expect([pc.accept(), pc.accept()]).toEqual([0x25, undefined]);
  });

  it('on the card has no window, and takes the destination from the low bits', () => {
    const card = new Bench('knc').enableApics();
    expect(card.read(0x8_007d_a804)).toBe(0x190011);
    card.write(0x8_007d_a840 + 8 * 9 + 4, 3);
    card.write(0x8_007d_a840 + 8 * 9, 0x50);
    card.write(0xfef00001, 2, 1);
    expect(card.interruptedThreads()).toEqual([3]);
  });
});
