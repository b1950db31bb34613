import { describe, expect, it } from 'vitest';
import { APIC, Bench } from './bench.js';

const [ID, VERSION, TPR, PPR, LDR, DFR, SVR, ESR] = [0x20, 0x30, 0x80, 0xa0, 0xd0, 0xe0, 0xf0, 0x280];
const [ICR, ICR_HIGH, LVT_TIMER, LVT_COUNTER, LVT_ERROR] = [0x300, 0x310, 0x320, 0x340, 0x370];
const [INITIAL, CURRENT, DIVIDE] = [0x380, 0x390, 0x3e0];
const [LOGICAL, SELF, ALL, OTHERS, MASKED, PERIODIC] = [0x800, 0x40000, 0x80000, 0xc0000, 0x10000, 0x20000];

const pc = () => new Bench('pc').enableApics();

function send(bench: Bench, low: number, high: number): void {
  bench.writeApic(ICR_HIGH, high);
  bench.writeApic(ICR, low);
}

describe('a local APIC', () => {
  it('comes out of reset disabled, with every entry masked', () => {
    const card = new Bench('knc');
    expect([VERSION, DFR, SVR, LVT_TIMER, 0x350].map((r) => card.readApic(r))).toEqual([
      0x50014,
      0xffffffff,
      0xff,
      MASKED,
      MASKED,
    ]);
  });

  it('has its ID at bit 24 on a PC and at bit 23 on the card, which boots on its last core', () => {
    expect(new Bench('pc', { cores: 2, threads: 2 }).readApic(ID, 3)).toBe(3 << 24);
    const card = new Bench('knc', { cores: 61 });
    expect(card.readApic(ID, 243)).toBe(243 << 23);
    expect([0, 240].map((thread) => card.board.apics[thread].baseRegister)).toEqual([
      0xfee00800n,
      0xfee00900n,
    ]);
  });

  it('delivers the highest vector first, and holds back its class and below until the EOI', () => {
    const bench = pc();
    for (const vector of [0x41, 0x82, 0x85]) bench.writeApic(ICR, SELF | vector);
    expect(bench.readApic(0x240)).toBe(0x24);
    expect([bench.accept(), bench.accept(), bench.readApic(PPR), bench.readApic(0x140)]).toEqual([
      0x85,
      undefined,
      0x80,
      0x20,
    ]);
    bench.writeApic(ICR, SELF | 0x90);
    expect(bench.accept()).toBe(0x90);
    bench.eoi();
    expect(bench.accept()).toBeUndefined();
    bench.eoi();
    expect(bench.accept()).toBe(0x82);
    bench.eoi();
    expect(bench.accept()).toBe(0x41);
  });

  it('holds back classes up to the task priority, and tells the thread when that ends', () => {
    const bench = pc();
    bench.writeApic(TPR, 0x51);
    bench.writeApic(ICR, SELF | 0x5f);
    expect([bench.accept(), bench.readApic(PPR), bench.notified.size]).toEqual([undefined, 0x51, 0]);
    bench.board.apics[0].taskPriority = 0x4f;
    expect([[...bench.notified], bench.accept()]).toEqual([[0], 0x5f]);
  });

  it.each([
    ['pc', 0, 2 << 24, [2]],
    ['pc', 0, 0xff << 24, [0, 1, 2, 3]],
    ['pc', 0, 9 << 24, []],
    ['knc', 0, 3 << 16, [3]],
    ['knc', 0, 0xff << 16, []],
    ['knc', 0, 0xffff << 16, [0, 1, 2, 3]],
    ['pc', SELF, 2 << 24, [0]],
    ['knc', ALL, 0, [0, 1, 2, 3]],
    ['knc', OTHERS, 0, [1, 2, 3]],
  ] as const)(
    'on %s sends command %i with destination word %i to threads %j',
    (machine, low, high, threads) => {
      const bench = new Bench(machine).enableApics();
      send(bench, low | 0x40, high);
      expect(bench.interruptedThreads()).toEqual(threads);
    },
  );

  it.each([
    ['pc', 0xffffffff, [1, 2, 4, 8].map((id) => id << 24), 0x0a << 24, [1, 3]],
    ['pc', 0x0fffffff, [0x11, 0x12, 0x21, 0x22].map((id) => id << 24), 0x23 << 24, [2, 3]],
    ['knc', 0xffffffff, [1, 2, 0x100, 0x8000].map((id) => id << 16), 0x8102 << 16, [1, 2, 3]],
  ] as const)('on %s with format %i matches logical destinations', (machine, format, ids, high, threads) => {
    const bench = new Bench(machine).enableApics();
    ids.forEach((id, thread) => {
      bench.writeApic(DFR, format, thread);
      bench.writeApic(LDR, id, thread);
    });
    send(bench, LOGICAL | 0x40, high);
    expect(bench.interruptedThreads()).toEqual(threads);
  });

  it('gives a lowest-priority interrupt to the one enabled thread with the lowest priority', () => {
    const bench = pc();
    [0x30, 0x00, 0x10, 0x20].forEach((priority, thread) => bench.writeApic(TPR, priority, thread));
    bench.writeApic(SVR, 0xff, 1);
    send(bench, 0x180, 0xff << 24);
    expect(bench.interruptedThreads()).toEqual([2]);
  });

  it('passes NMI, INIT and start-up to a disabled APIC, and ignores the INIT de-assert', () => {
    const bench = new Bench('pc');
    for (const low of [0x40, 0x400, 0xc500, 0x8500, 0x4608]) send(bench, low, 1 << 24);
    expect(bench.signals).toEqual(['1:nmi', '1:init', '1:startup 8']);
    expect(bench.accept(1)).toBeUndefined();
  });

  it('keeps only its ID through an INIT', () => {
    const bench = pc();
    bench.writeApic(ID, 7 << 24, 1);
    bench.writeApic(TPR, 0x10, 1);
    for (const low of [0x40, 0x4500]) send(bench, low, 7 << 24);
    expect([ID, TPR, SVR].map((r) => bench.readApic(r, 1))).toEqual([7 << 24, 0, 0xff]);
    expect(bench.accept(1)).toBeUndefined();
  });

  it('shows errors after a write to the ESR, and interrupts for them', () => {
    const bench = pc();
    bench.writeApic(LVT_ERROR, 0xfe);
    bench.writeApic(ICR, SELF | 5);
    bench.readApic(0x40);
    expect([bench.readApic(ESR), bench.accept()]).toEqual([0, 0xfe]);
    bench.writeApic(ESR, 0);
    expect(bench.readApic(ESR)).toBe(0xe0);
    bench.writeApic(ESR, 0);
    expect(bench.readApic(ESR)).toBe(0);
  });

  it('keeps its entries masked while software has it disabled', () => {
    const bench = pc();
    bench.writeApic(LVT_COUNTER, 0x400);
    bench.board.apics[0].counterOverflowed();
    bench.writeApic(SVR, 0xff);
    bench.board.apics[0].counterOverflowed();
    bench.writeApic(LVT_TIMER, 0x40);
    expect([bench.signals, bench.readApic(LVT_TIMER)]).toEqual([['0:nmi'], MASKED | 0x40]);
  });

  it('vanishes and resets when the base MSR disables it', () => {
    const bench = pc();
    const apic = bench.board.apics[1];
    bench.writeApic(ID, 9 << 24, 1);
    expect(apic.setBaseRegister(0xfee00000n)).toBe(true);
    bench.writeApic(ICR, OTHERS | 0x400);
    expect([bench.readApic(VERSION, 1), bench.signals]).toEqual([0xffffffff, ['2:nmi', '3:nmi']]);
    apic.setBaseRegister(0xfee00800n);
    expect([bench.readApic(ID, 1), bench.readApic(SVR, 1)]).toEqual([1 << 24, 0xff]);
  });

  it('moves for its own thread only, and refuses reserved bits and x2APIC mode', () => {
    const bench = pc();
    const [apic] = bench.board.apics;
    apic.setBaseRegister(0xfed40900n);
    expect([0, 1].map((thread) => bench.read(0xfed40030, 4, thread))).toEqual([0x50014, 0xffffffff]);
    expect([0, 1].map((thread) => bench.read(APIC + VERSION, 4, thread))).toEqual([0xffffffff, 0x50014]);
    expect([1n, 0x400n, 1n << 40n].map((bit) => apic.setBaseRegister(0xfee00900n | bit))).toEqual([
      false,
      false,
      false,
    ]);
    expect(apic.baseRegister).toBe(0xfed40900n);
  });
});

describe("a local APIC's timer", () => {
  function started(entry: number, count: number, divide = 0xb): Bench {
    const bench = pc();
    bench.writeApic(LVT_TIMER, entry);
    bench.writeApic(DIVIDE, divide);
    bench.writeApic(INITIAL, count);
    return bench;
  }

  it.each(Object.entries({ 0: 2, 1: 4, 2: 8, 3: 16, 8: 32, 9: 64, 10: 128, 11: 1 }))(
    'with divide value %s divides by %i',
    (code, divisor) => {
      const bench = started(0x40, 1000, Number(code));
      bench.wait(400 * divisor);
      expect(bench.readApic(CURRENT)).toBe(600);
      expect([bench.halt(), bench.clock.now]).toEqual([0x40, 1000 * divisor]);
      expect([bench.readApic(CURRENT), bench.wakeUp]).toEqual([0, Infinity]);
    },
  );

  it('keeps its phase when it is served many periods late', () => {
    const bench = started(PERIODIC | 0x40, 1000);
    bench.jumpTo(7250);
    expect([bench.accept(), bench.readApic(CURRENT), bench.wakeUp]).toEqual([0x40, 750, 8000]);
  });

  it('sets no deadline while its last tick is waiting, and makes no second tick of those it missed', () => {
    const bench = started(PERIODIC | 0x40, 1);
    bench.wait(1);
    expect(bench.wakeUp).toBe(Infinity);
    bench.wait(1e12);
    expect(bench.interruptedThreads()).toEqual([0]);
    expect([bench.accept(), bench.wakeUp]).toEqual([undefined, 1e12 + 2]);
  });

  it('counts while masked, without a deadline or a late interrupt', () => {
    const bench = started(MASKED | PERIODIC | 0x40, 1000);
    expect(bench.wakeUp).toBe(Infinity);
    bench.wait(2100);
    bench.writeApic(LVT_TIMER, PERIODIC | 0x40);
    expect([bench.accept(), bench.wakeUp]).toEqual([undefined, 3000]);
  });

  it('goes on from its count when the mode or divider changes, and stops at a count of zero', () => {
    const bench = started(0x40, 1000);
    bench.wait(600);
    bench.writeApic(LVT_TIMER, PERIODIC | 0x40);
    bench.writeApic(DIVIDE, 0);
    expect([bench.readApic(CURRENT), bench.wakeUp]).toEqual([400, 1400]);
    bench.writeApic(INITIAL, 0);
    expect(bench.wakeUp).toBe(Infinity);
  });
});
