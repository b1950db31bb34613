import { expect, it } from 'vitest';
import { GDT } from '../support/rig.js';
import {
  DATA,
  KERNEL_DATA,
  LDT,
  onBothEngines,
  SPARE,
  SPARE2,
  START,
  TASK,
  TSS,
  USER_DATA,
} from './guest.js';
import { AC, CR0, gate, NOT_CANONICAL, segment, Type, ZF } from './manual.js';

const { data, readOnly, code, executeOnly, conforming, expandDown } = Type;

onBothEngines('segment registers', (guest) => {
  it.each([
    // register, descriptor, CPL, RPL, outcome
    ['ds', segment(readOnly), 0, 0, 'ok'],
    ['ds', segment(code), 0, 0, 'ok'],
    ['ds', segment(executeOnly), 0, 0, '#GP(0x50)'],
    ['ds', segment(Type.ldt), 0, 0, '#GP(0x50)'],
    ['ds', segment(data, { dpl: 1 }), 0, 1, 'ok'],
    ['ds', segment(data, { dpl: 1 }), 0, 2, '#GP(0x50)'],
    ['ds', segment(data, { dpl: 2 }), 3, 0, '#GP(0x50)'],
    ['ds', segment(conforming), 3, 3, 'ok'],
    ['ds', segment(data, { present: false }), 0, 0, '#NP(0x50)'],
    ['ds', segment(data, { present: false }), 3, 3, '#GP(0x50)'],
    ['ss', segment(data), 0, 0, 'ok'],
    ['ss', segment(readOnly), 0, 0, '#GP(0x50)'],
    ['ss', segment(code), 0, 0, '#GP(0x50)'],
    ['ss', segment(data, { dpl: 3 }), 0, 0, '#GP(0x50)'],
    ['ss', segment(data), 0, 3, '#GP(0x50)'],
    ['ss', segment(data, { present: false }), 0, 0, '#SS(0x50)'],
  ] as const)('check what is loaded into %s (%#)', (register, descriptor, ring, rpl, outcome) => {
    for (const mode of ['protected', 'long'] as const) {
      const g = guest({ mode, ring })
        .describe(SPARE, descriptor)
        .set({ rax: SPARE | rpl });
      expect(g.execute(`mov %ax, %${register}`)).toBe(outcome);
      expect(g.accessByte(SPARE) & 1).toBe(outcome === 'ok' ? 1 : 0);
      expect(g.selectors(register)[0] === (SPARE | rpl)).toBe(outcome === 'ok');
    }
  });

  it('refuse a selector beyond the GDT, and one in an LDT that is not there', () => {
    expect(guest().set({ rax: 0x83 }).execute('mov %ax, %ds')).toBe('#GP(0x80)');
    expect(guest().set({ rax: 0x0c }).execute('lldt %bx; mov %ax, %ds')).toBe('#GP(0xc)');
  });

  it('take a null selector as the mode allows', () => {
    const use = 'mov %ax, %ds; here: mov 0xe000, %eax';
    const g = guest({ mode: 'protected' });
    expect([g.execute(use), g.frame.rip]).toEqual(['#GP(0)', g.labels.here]);
    expect(guest({ mode: 'compatibility' }).execute(use)).toBe('#GP(0)');
    expect(guest().execute(use)).toBe('ok');
    expect(guest().execute('mov %ax, %ss; push %rax')).toBe('ok');
    expect(guest().set({ rax: 1 }).execute('mov %ax, %ss')).toBe('#GP(0)');
    expect(guest({ ring: 3 }).set({ rax: 3 }).execute('mov %ax, %ss')).toBe('#GP(0)');
    expect(guest({ mode: 'compatibility' }).execute('mov %ax, %ss')).toBe('#GP(0)');
  });

  it.each([
    [segment(data, { limit: 0xff }), 0xfc, 'ok'],
    [segment(data, { limit: 0xff }), 0xfd, '#GP(0)'],
    [segment(data, { limit: 0x100fff }), 0x100ffc, 'ok'],
    [segment(data, { limit: 0x100fff }), 0x100ffd, '#GP(0)'],
    [segment(readOnly), DATA, '#GP(0)'],
    [segment(code), DATA, '#GP(0)'],
    [segment(expandDown, { limit: 0xff }), 0xff, '#GP(0)'],
    [segment(expandDown, { limit: 0xff }), 0x100, 'ok'],
    [segment(expandDown, { limit: 0xff }), 0xfffd, 'ok'],
    [segment(expandDown, { limit: 0xff, bits: 16 }), 0xfffc, 'ok'],
    [segment(expandDown, { limit: 0xff, bits: 16 }), 0xfffd, '#GP(0)'],
  ])('hold a write to the limit and the type (%#)', (descriptor, offset, outcome) => {
    const g = guest({ mode: 'protected' }).describe(SPARE, descriptor).set({ rax: SPARE, rbx: offset });
    expect(g.execute('mov %ax, %ds; mov %eax, (%ebx)')).toBe(outcome);
    expect(g.read(offset, 1)).toEqual([outcome === 'ok' ? SPARE : 0]);
  });

  it('raise #SS for the stack segment, and keep code to its limit', () => {
    const short = (type: number, limit: number) =>
      guest({ mode: 'protected' }).describe(SPARE, segment(type, { limit })).set({ rax: SPARE, rbp: DATA });
    expect(short(data, 0x7fff).execute('mov %ax, %ss; mov (%ebp), %eax')).toBe('#SS(0)');
    const run = 'ljmp $0x50, $1f; 1: nop; here: mov $1, %eax; jmp 0xd000';
    const cut = short(code, START + 10);
    expect([cut.execute(run), cut.frame.rip]).toEqual(['#GP(0)', cut.labels.here]);
    const jump = short(code, 0xcfff);
    expect([jump.execute(run), jump.frame.rip]).toEqual(['#GP(0)', jump.labels.here + 5]);
    expect(short(executeOnly, 0xffff).execute('ljmp $0x50, $1f; 1: mov %cs:0, %eax')).toBe('#GP(0)');
  });

  it('add the base modulo 4 GiB, and remember a descriptor that has since changed', () => {
    const g = guest({ mode: 'compatibility' }).describe(SPARE, segment(data, { base: 0xffff_f000 }));
    g.write(DATA, 4, 77).set({ rax: SPARE });
    expect(g.execute(`mov %ax, %es; movl $0, ${GDT + SPARE + 4}; mov %es:${DATA + 0x1000}, %ebx`)).toBe('ok');
    expect(g.get('rbx')).toEqual([77]);
  });

  it('have bases for FS and GS alone in 64-bit mode, and no limits', () => {
    const g = guest()
      .describe(SPARE, segment(readOnly, { base: 8, limit: 0 }))
      .write(DATA, 8, 1, 2, 3, 4);
    g.setMsr(0xc0000101, 16).setMsr(0xc0000102, 24).set({ rax: SPARE, rdi: DATA });
    const source = `mov %ax, %ds; mov %ax, %fs; mov (%rdi), %rax; mov %fs:(%rdi), %rbx
      mov %gs:(%rdi), %rcx; swapgs; mov %gs:(%rdi), %rdx; mov %rax, %fs:(%rdi)`;
    expect(g.execute(source)).toBe('ok');
    expect([...g.get('rax', 'rbx', 'rcx', 'rdx'), g.msr(0xc0000102)]).toEqual([1, 2, 3, 4, 16n]);
  });

  it.each([
    ['mov (%rbx), %al', NOT_CANONICAL, '#GP(0)'],
    ['mov (%rbx), %eax', NOT_CANONICAL - 2n, '#GP(0)'],
    ['mov (%rbp), %al', NOT_CANONICAL, '#SS(0)'],
    ['mov %fs:(%rbp), %al', NOT_CANONICAL, '#GP(0)'],
    ['jmp *%rbx', NOT_CANONICAL, '#GP(0)'],
    ['call *%rbx', NOT_CANONICAL, '#GP(0)'],
  ])('refuse %s where the address is not canonical', (source, address, outcome) => {
    const g = guest().set({ rbx: address, rbp: address });
    expect([g.execute(source), g.frame.rip, g.frame.rsp]).toEqual([outcome, START, 0x6000]);
  });

  it('leave the register and the stack alone when POP or LFS faults', () => {
    const pop = guest().set({ rsp: DATA }).write(DATA, 8, 0x80);
    expect([pop.execute('pop %fs'), pop.frame.rsp]).toEqual(['#GP(0x80)', DATA]);
    const load = (selector: number) => {
      const g = guest().write(DATA, 4, 123, selector);
      return [g.execute(`lfs ${DATA}, %eax`), ...g.get('rax'), ...g.selectors('fs')];
    };
    expect(load(0x80)).toEqual(['#GP(0x80)', 0, KERNEL_DATA]);
    expect(load(USER_DATA)).toEqual(['ok', 123, USER_DATA]);
  });

  it('check alignment only in ring 3 with CR0.AM and RFLAGS.AC', () => {
    const read = (options: object, offset = 2) =>
      guest({ ring: 3, cr0: CR0.AM, flags: AC, ...options })
        .set({ rbx: DATA + offset })
        .execute('mov (%rbx), %eax');
    expect(read({})).toBe('#AC(0)');
    expect([read({}, 4), read({ ring: 0 }), read({ cr0: 0 }), read({ flags: 0 })]).toEqual(
      Array(4).fill('ok'),
    );
    const setsAc = `push $${AC}; popf; mov ${DATA + 1}, %ax`;
    expect(guest({ ring: 3, cr0: CR0.AM }).execute(setsAc)).toBe('#AC(0)');
  });
});

onBothEngines('descriptor tables', (guest) => {
  it('are loaded and stored whole, but for a 16-bit LGDT', () => {
    const g = guest()
      .write(DATA, 2, 0x1234)
      .write(DATA + 2, 8, 0xffff_8765_4321_0000n);
    expect(g.execute(`lgdt ${DATA}; sgdt ${DATA + 16}`)).toBe('ok');
    expect(g.read(DATA + 16, 2, 6)).toEqual([0x1234, 0, 0x4321, 0x8765, 0xffff, 0]);
    const legacy = guest({ mode: 'protected' }).write(DATA, 2, 7, 0x5678, 0x1234);
    expect(legacy.execute(`lidtw ${DATA}; sidt ${DATA + 16}`)).toBe('ok');
    expect(legacy.read(DATA + 16, 2, 3)).toEqual([7, 0x5678, 0x34]);
    expect(
      guest()
        .write(DATA + 2, 8, NOT_CANONICAL)
        .execute(`lidt ${DATA}`),
    ).toBe('#GP(0)');
  });

  it('include an LDT', () => {
    const load = (selector: number, descriptor = segment(Type.ldt, { base: LDT, limit: 15 })) => {
      const g = guest()
        .describe(SPARE, descriptor)
        .describe(4, segment(data, { base: DATA }));
      g.write(DATA, 4, 9).set({ rax: SPARE, rbx: selector });
      return [g.execute('lldt %ax; sldt %ecx; mov %bx, %fs; mov %fs:0, %edx'), ...g.get('rcx', 'rdx')];
    };
    expect(load(4)).toEqual(['ok', SPARE, 9]);
    expect(load(0x14)).toEqual(['#GP(0x14)', SPARE, 0]);
    expect(load(4, segment(data))[0]).toBe('#GP(0x50)');
    expect(load(4, segment(Type.ldt, { present: false }))[0]).toBe('#NP(0x50)');
  });

  it('let LTR take only an available TSS, which it marks busy', () => {
    const tss = segment(Type.tss, { base: TSS, limit: 103 });
    const ltr = (selector: number, ...entries: bigint[]) =>
      guest()
        .describe(SPARE, ...entries)
        .set({ rax: selector })
        .execute('ltr %ax');
    const g = guest().describe(SPARE, tss, 0xffff_8000n).set({ rax: SPARE });
    expect([g.execute('ltr %ax; str %ebx'), ...g.get('rbx'), g.accessByte(SPARE)]).toEqual([
      'ok',
      SPARE,
      0x8b,
    ]);
    expect(g.cpu.tr.base).toBe(0xffff_8000_0000_a000n);
    expect([ltr(0), ltr(TASK), ltr(SPARE, segment(Type.tss16))]).toEqual([
      '#GP(0)',
      '#GP(0x40)',
      '#GP(0x50)',
    ]);
    expect([ltr(SPARE, tss, 0x8000n), ltr(SPARE, tss, 9n << 40n)]).toEqual(['#GP(0x50)', '#GP(0x50)']);
    expect(guest().describe(0x78, tss).set({ rax: 0x78 }).execute('ltr %ax')).toBe('#GP(0x78)');
  });

  it.each([
    // descriptor, ring, LAR, LSL, VERR, VERW
    [segment(data, { limit: 0x1234 }), 0, 0x409200, 0x1234, 1, 1],
    [segment(data, { limit: 0x1234 }), 3, -1, -1, 0, 0],
    [segment(readOnly, { limit: 0x1234, present: false }), 0, 0x401000, 0x1234, 1, 0],
    [segment(executeOnly, { limit: 0x123fff }), 0, 0xc09800, 0x123fff, 0, 0],
    [segment(conforming, { limit: 1 }), 3, 0x409e00, 1, 1, 0],
    [segment(Type.tss, { limit: 103, bits: 16 }), 0, 0x8900, 103, 0, 0],
    [gate(Type.callGate, 8, 0), 0, 0x8c00, -1, 0, 0],
    [gate(Type.interruptGate, 8, 0), 0, -1, -1, 0, 0],
  ] as const)(
    'answer LAR, LSL, VERR and VERW without a fault (%#)',
    (descriptor, ring, rights, limit, ...may) => {
      const g = guest({ ring }).describe(SPARE2, descriptor).set({ rsi: SPARE2, rax: -1, rbx: -1 });
      expect(g.execute('verr %si; setz %cl; verw %si; setz %dl; lsl %si, %ebx; lar %si, %eax')).toBe('ok');
      expect([g.wide('rax'), g.wide('rbx')]).toEqual(
        [rights, limit].map((n) => BigInt.asUintN(64, BigInt(n))),
      );
      expect([...g.get('rcx', 'rdx'), g.cpu.flags & ZF]).toEqual([...may, rights < 0 ? 0 : ZF]);
    },
  );

  it('let ARPL raise an RPL and never lower it', () => {
    const g = guest({ mode: 'protected' }).set({ rax: 0x51, rbx: 0x53, rsi: 2 });
    expect(g.execute('arpl %si, %ax; setz %cl; arpl %si, %bx; setz %dl')).toBe('ok');
    expect(g.get('rax', 'rcx', 'rbx', 'rdx')).toEqual([0x52, 1, 0x53, 0]);
  });
});
