import { expect, it } from 'vitest';
import { type Guest, onBothEngines, OTHER_STACK, STACK, START, TARGET } from './guest.js';
import { CF, DF, EFER, IF, NOT_CANONICAL, RF, TF, VM } from './manual.js';

const state = (g: Guest) => [g.cpu.privilege, g.cpu.in64BitMode, ...g.selectors('cs', 'ss')];

onBothEngines('SYSCALL and SYSRET', (guest) => {
  const prepared = (options = {}, mask = 0) =>
    guest(options)
      .setMsr(0xc0000081, 0x0020_0008n << 32n)
      .setMsr(0xc0000082, TARGET)
      .setMsr(0xc0000084, mask);

  it.each(['pc', 'knc'] as const)('enter ring 0 on %s with RCX, R11 and the flags masked', (machine) => {
    const g = prepared({ machine, ring: 3, flags: CF | DF | IF }, DF | IF);
    expect([g.execute('syscall'), ...state(g)]).toEqual(['arrived', 0, true, 8, 0x10]);
    expect([...g.get('rcx', 'r11', 'rsp'), g.cpu.flags]).toEqual([
      g.labels.end,
      CF | DF | IF | 2,
      STACK,
      CF | 2,
    ]);
  });

  it.each([
    ['sysretq', TARGET, true, 0x33],
    ['sysretl', 2 ** 32 + TARGET, false, 0x23],
  ])('return by %s', (source, rcx, long, cs) => {
    const g = prepared().set({ rcx, r11: CF | IF | RF | VM | 0x8000 });
    expect([g.execute(source), ...state(g), g.cpu.flags]).toEqual([
      'arrived',
      3,
      long,
      cs,
      0x2b,
      CF | IF | 2,
    ]);
  });

  it('fault in ring 0 when RCX is not canonical', () => {
    const g = prepared().set({ rcx: NOT_CANONICAL });
    expect([g.execute('sysretq'), g.frame.rip, g.frame.cs]).toEqual(['#GP(0)', START, 8]);
  });

  it.each(['syscall', 'sysretl'])('need EFER.SCE and 64-bit mode for %s', (source) => {
    expect(
      prepared()
        .setMsr(0xc0000080, EFER.LME | EFER.NXE)
        .execute(source),
    ).toBe('#UD');
    expect(prepared({ mode: 'compatibility' }).execute(source)).toBe('#UD');
  });

  it('are single-stepped by the TF that they leave', () => {
    expect(prepared({ ring: 3, flags: TF }, TF).execute('syscall')).toBe('arrived');
    const unmasked = prepared({ ring: 3, flags: TF });
    expect([unmasked.execute('syscall'), unmasked.frame.rip, unmasked.frame.cs]).toEqual(['#DB', TARGET, 8]);
    const back = prepared().set({ rcx: START + 0x100, r11: TF });
    expect([back.execute('sysretq'), back.frame.rip, back.frame.cs]).toEqual(['#DB', START + 0x100, 0x33]);
  });
});

onBothEngines('SYSENTER and SYSEXIT', (guest) => {
  const prepared = (options = {}) =>
    guest(options).setMsr(0x174, 0xb).setMsr(0x175, OTHER_STACK).setMsr(0x176, TARGET);

  it.each(['long', 'compatibility', 'protected', 'virtual'] as const)('enter ring 0 from %s mode', (mode) => {
    const g = prepared({ mode, ring: 3, flags: IF | CF });
    const long = mode === 'long' || mode === 'compatibility';
    expect([g.execute('sysenter'), ...state(g)]).toEqual(['arrived', 0, long, 8, 0x10]);
    expect([...g.get('rsp'), g.cpu.flags]).toEqual([OTHER_STACK, CF | 2]);
  });

  it.each([
    ['sysexitl', false, 0x1b, 0x23],
    ['sysexitq', true, 0x2b, 0x33],
  ])('return by %s', (source, ...expected) => {
    const g = prepared().set({ rdx: TARGET, rcx: OTHER_STACK });
    expect([g.execute(source), ...state(g), ...g.get('rsp')]).toEqual([
      'arrived',
      3,
      ...expected,
      OTHER_STACK,
    ]);
  });

  it('need a selector, protected mode and canonical addresses', () => {
    expect([guest().execute('sysenter'), guest().execute('sysexitl')]).toEqual(['#GP(0)', '#GP(0)']);
    expect(prepared({ mode: 'real' }).execute('sysenter')).toBe('#GP');
    for (const register of ['rcx', 'rdx'])
      expect(
        prepared()
          .set({ [register]: NOT_CANONICAL })
          .execute('sysexitq'),
      ).toBe('#GP(0)');
  });
});
