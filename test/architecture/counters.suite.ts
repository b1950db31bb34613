import { expect, it } from 'vitest';
import { type Guest, onBothEngines, TARGET, withApic } from './guest.js';
import { CR4, IF } from './manual.js';

const [INSTRUCTIONS, CYCLES] = [0x16, 0x2a];
const [USER, KERNEL, INTERRUPT, ENABLE] = [16, 17, 20, 22].map((bit) => 1 << bit);
const [SPFLT_ESI, SPFLT_EDI] = ['.byte 0xc5, 0xfb, 0xae, 0xf6', '.byte 0xc5, 0xfb, 0xae, 0xf7'];
const DELAY_ESI = '.byte 0xc5, 0xfa, 0xae, 0xf6';
/** Leaves in EAX what counter ECX gained over `source` and two instructions more. */
const measuring = (source: string) => `rdpmc; mov %eax, %ebx; ${source}; rdpmc; sub %ebx, %eax`;

onBothEngines("the card's performance counters", (guest) => {
  const counting = (select: number, options = {}, n = 0) =>
    guest({ machine: 'knc', ...options })
      .setMsr(0x28 + n, select)
      .setMsr(0x2f, 1 << n)
      .set({ rcx: n });
  function gain(g: Guest, source = '.rept 10; nop; .endr') {
    expect(g.execute(measuring(source))).toBe('ok');
    return g.get('rax')[0];
  }

  it.each([0, 1])('count instructions, and cycles at two for each, in counter %i', (n) => {
    expect([INSTRUCTIONS, CYCLES].map((event) => gain(counting(event | KERNEL | ENABLE, {}, n)))).toEqual([
      12, 24,
    ]);
  });

  it('need both enables, and the ring', () => {
    expect(gain(counting(INSTRUCTIONS | KERNEL))).toBe(0);
    expect(gain(counting(INSTRUCTIONS | KERNEL | ENABLE).setMsr(0x2f, 2))).toBe(0);
    expect(gain(counting(INSTRUCTIONS | USER | ENABLE))).toBe(0);
    const inRing3 = (rings: number) =>
      gain(counting(INSTRUCTIONS | rings | ENABLE, { ring: 3, cr4: CR4.PCE }));
    expect([inRing3(USER), inRing3(KERNEL)]).toEqual([12, 0]);
  });

  it('count the cycles of a DELAY', () => {
    expect(gain(counting(CYCLES | KERNEL | ENABLE).set({ rsi: 1000 }), DELAY_ESI)).toBe(1004);
  });

  it('have 40 bits, which RDPMC gives in EDX:EAX', () => {
    const g = guest({ machine: 'knc' }).setMsr(0x21, 0xffab_1234_5678n).set({ rcx: 1 });
    expect([g.execute('rdpmc'), ...g.get('rdx', 'rax')]).toEqual(['ok', 0xab, 0x12345678]);
  });

  it('are two, are kept from ring 3 without CR4.PCE, and are not on the pc', () => {
    expect(guest({ machine: 'knc' }).set({ rcx: 2 }).execute('rdpmc')).toBe('#GP(0)');
    expect(guest({ machine: 'knc', ring: 3 }).execute('rdpmc')).toBe('#GP(0)');
    expect(guest().execute('rdpmc')).toBe('#GP(0)');
  });

  it('pause between SPFLT 0 and SPFLT 1 if they are filtered', () => {
    const source = `${SPFLT_ESI}; nop; nop; nop; ${SPFLT_EDI}; .rept 10; nop; .endr`;
    const filtered = (filter: number) =>
      counting(INSTRUCTIONS | USER | ENABLE, { ring: 3, cr4: CR4.PCE })
        .setMsr(0x2c, filter)
        .set({ rsi: 1, rdi: 2 });
    expect([gain(filtered(1), source), gain(filtered(2), source)]).toEqual([4, 17]);
    const g = filtered(1);
    g.execute(SPFLT_ESI);
    expect(g.msr(0x2c)).toBe((1n << 63n) | 1n);
  });

  it('interrupt at the very instruction that overflows them', () => {
    const g = withApic(counting(INSTRUCTIONS | KERNEL | INTERRUPT | ENABLE, { flags: IF })).setMsr(
      0x20,
      2 ** 40 - 102,
    );
    g.route(0x40, { offset: TARGET });
    expect(g.execute('movl $0x1ff, 0xf0(%rbp); movl $0x40, 0x340(%rbp); 1: inc %ebx; jmp 1b')).toBe(
      'arrived',
    );
    expect([...g.get('rbx'), g.msr(0x2d), g.setMsr(0x2e, 1).msr(0x2d)]).toEqual([50, 1n, 0n]);
  });
});
