import { expect, it } from 'vitest';
import { PAGE_TABLES } from '../support/rig.js';
import {
  DATA,
  handlerOf,
  IO_MAP,
  KERNEL_STACK,
  onBothEngines,
  SPARE,
  STACK,
  START,
  TARGET,
} from './guest.js';
import { AC, CF, CR4, IF, IOPL3, RF, segment, TF, Type, VIF, VIP, VM } from './manual.js';

onBothEngines('real mode', (guest) => {
  const real = (options = {}) => guest({ mode: 'real', ...options });

  it('forms addresses from paragraphs, past 1 MiB too, and wraps offsets', () => {
    const g = real().write(0x100010, 2, 77).set({ rax: 0xffff, rbx: 0xfff0, rsi: 0x30 });
    expect([g.execute('mov %ax, %ds; mov (%bx, %si), %cx'), ...g.get('rcx')]).toEqual(['ok', 77]);
  });

  it.each([
    ['mov 0xffff, %ax', '#GP'],
    ['addr32 mov 0x10000, %al', '#GP'],
    ['mov -1(%bp), %ax', '#SS'],
    ['ljmpl $0, $0x10000', '#GP'],
    ['lldt %ax', '#UD'],
    ['str %ax', '#UD'],
    ['lar %ax, %ax', '#UD'],
    ['arpl %ax, %ax', '#UD'],
  ])('refuses %s with %s and no error code', (source, outcome) => {
    const g = real();
    expect([g.execute(source), g.frame.rip, ...g.get('rsp')]).toEqual([outcome, START, STACK - 6]);
  });

  it('interrupts through the vector table, and returns', () => {
    const g = real({ flags: IF | AC | CF }).route(0x40, { selector: TARGET >> 4, offset: 0 });
    expect([g.execute('int $0x40'), g.cpu.flags, ...g.stack(3)]).toEqual([
      'arrived',
      CF | 2,
      g.labels.end,
      0,
      IF | CF | 2,
    ]);
    const back = real({ flags: IF });
    expect([back.execute('int $0x40; jmp end; handler64: stc; iret'), back.cpu.flags]).toEqual([
      'ok',
      IF | 2,
    ]);
  });

  it('wraps SP and leaves the upper half of ESP alone', () => {
    const g = real().set({ rsp: 0x12340002 });
    expect([g.execute(`lcall $${TARGET >> 4}, $0`), ...g.get('rsp')]).toEqual(['arrived', 0x1234fffe]);
    expect(g.read(0xfffe, 2)).toEqual([g.labels.end]);
  });

  it('keeps the limit that protected mode left', () => {
    const g = real()
      .describe(SPARE, segment(Type.data, { bits: 16 }))
      .write(0x200010, 2, 77);
    const source = `mov %cr0, %eax; inc %ax; mov %eax, %cr0; mov $0x50, %bx; mov %bx, %ds
      dec %ax; mov %eax, %cr0; mov $1, %bx; mov %bx, %ds; addr32 mov 0x200000, %cx`;
    expect([g.execute(source), ...g.get('rcx')]).toEqual(['ok', 77]);
  });

  it.each(['pc', 'knc'] as const)('leads straight to long mode on %s', (machine) => {
    const g = real({ machine });
    const source = `mov $0x20, %eax; mov %eax, %cr4; mov $${PAGE_TABLES}, %eax; mov %eax, %cr3
      mov $0xc0000080, %ecx; mov $0x100, %eax; wrmsr; mov $0x80000011, %eax; mov %eax, %cr0; ljmp $8, $1f
      .code64; 1: rdmsr; mov $0x123456789, %r9`;
    expect([g.execute(source), ...g.get('rax', 'r9')]).toEqual(['ok', 0x500, 0x123456789]);
  });

  it('can be reached from long mode', () => {
    const g = guest({ mode: 'compatibility' }).describe(
      SPARE,
      segment(Type.code, { limit: 0xffff, bits: 16 }),
    );
    const source = `mov $0x11, %eax; mov %eax, %cr0; ljmp $0x50, $1f
      .code16; 1: dec %ax; mov %eax, %cr0; ljmp $${TARGET >> 4}, $0`;
    expect([g.execute(source), g.cpu.efer]).toEqual(['arrived', 0x901]);
  });
});

onBothEngines('virtual-8086 mode', (guest) => {
  const virtual = (flags = 0, cr4 = 0) => guest({ mode: 'virtual', flags, cr4 });

  it('is entered by IRET and left with its segments on the stack', () => {
    const g = guest({ mode: 'protected' }).write(
      STACK,
      4,
      1,
      START >> 4,
      VM,
      0x100,
      0x500,
      1,
      DATA >> 4,
      3,
      4,
    );
    expect(g.write(DATA, 2, 77).execute('iret; .code16; mov 0, %ax; hlt')).toBe('#GP(0)');
    expect(g.stack(10)).toEqual([0, 4, START >> 4, VM | RF | 2, 0x100, 0x500, 1, DATA >> 4, 3, 4]);
    expect([...g.get('rax', 'rsp'), ...g.selectors('ds', 'es', 'fs', 'gs')]).toEqual([
      77,
      KERNEL_STACK - 40,
      0,
      0,
      0,
      0,
    ]);
  });

  it.each([
    ['cli', 'ok'],
    ['sti', 'ok'],
    ['pushf', 'ok'],
    ['popf', 'ok'],
    ['iret', 'arrived'],
    ['int $0x40', 'int 0x40'],
  ])('needs IOPL 3 for %s', (source, outcome) => {
    const run = (flags: number) =>
      virtual(flags)
        .route(0x40, { dpl: 3 })
        .write(STACK, 2, 0, TARGET >> 4)
        .execute(source);
    expect([run(0), run(IOPL3)]).toEqual(['#GP(0)', outcome]);
  });

  it('is held to the I/O map whatever IOPL is', () => {
    expect(virtual().execute('in $0xe0, %al')).toBe('ok');
    expect(
      virtual(IOPL3)
        .write(IO_MAP + 0xe0 / 8, 1, 1)
        .execute('in $0xe0, %al'),
    ).toBe('#GP(0)');
  });

  it('has a virtual interrupt flag under CR4.VME', () => {
    const g = virtual(0, CR4.VME);
    expect([g.execute('sti; pushf; cli; pushf; pop %ax; popf'), g.cpu.flags]).toEqual(['ok', VM | VIF | 2]);
    expect(g.read(STACK - 4, 2, 2)).toEqual([IOPL3 | 2, IOPL3 | IF | 2]);
    expect(virtual(VIP, CR4.VME).execute('sti')).toBe('#GP(0)');
    const popf = (flags: number, image: number) =>
      virtual(flags, CR4.VME).write(STACK, 2, image).execute('popf');
    expect([popf(VIP, 0), popf(VIP, IF), popf(0, TF)]).toEqual(['ok', '#GP(0)', '#GP(0)']);
    expect(virtual(0, CR4.VME).execute('pushfl')).toBe('#GP(0)');
  });

  it('redirects INT n under CR4.VME as the map says', () => {
    const g = virtual(VIF, CR4.VME).write(4 * 0x40, 2, TARGET, 0);
    expect([g.execute('int $0x40'), g.cpu.flags]).toEqual(['arrived', VM | 2]);
    expect(g.stack(3, 2)).toEqual([g.labels.end, 0, IOPL3 | IF | 2]);
    const marked = (flags: number) =>
      virtual(flags, CR4.VME)
        .write(IO_MAP - 32 + 8, 1, 1)
        .route(0x40, { dpl: 3, offset: handlerOf(0x41) });
    expect([marked(0).execute('int $0x40'), marked(IOPL3).execute('int $0x40')]).toEqual([
      '#GP(0)',
      'int 0x41',
    ]);
  });
});
