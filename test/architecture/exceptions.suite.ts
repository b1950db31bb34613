import { expect, it } from 'vitest';
import * as at from './guest.js';
import { AC, CR0, IF, NOT_CANONICAL, NT, OF, RF, segment, Type } from './manual.js';

const { CODE32, CODE64, DATA, KERNEL_DATA, KERNEL_STACK, OTHER_STACK, SPARE, STACK, START, TSS } = at;
const { USER_CODE32, USER_CODE64, USER_DATA, onBothEngines, sendToSelf, withApic } = at;
const UNMAPPED = 0x4000_0000;
const ABSENT = { present: false };
const LOAD_BAD_SELECTOR = 'mov $0x80, %ax; mov %ax, %ds';

onBothEngines('exceptions', (guest) => {
  it.each([
    ['div %ecx', '#DE', 'fault'],
    ['int1', '#DB', 'trap'],
    ['int3', '#BP', 'trap'],
    ['into', '#OF', 'trap'],
    [`bound %esp, ${DATA}`, '#BR', 'fault'],
    ['ud2', '#UD', 'fault'],
    ['.byte 0xf0; nop', '#UD', 'fault'],
    ['.byte 0x8e, 0xc8', '#UD', 'fault'],
    ['.byte 0x0f, 0x20, 0xc8', '#UD', 'fault'],
    ['fld1', '#NM', 'fault'],
    ['.fill 15, 1, 0x66; nop', '#GP(0)', 'fault'],
    ['int $0x40', 'int 0x40', 'trap'],
  ])('%s gives %s as a %s', (source, outcome, kind) => {
    const g = guest({ mode: 'protected', flags: OF, cr0: CR0.TS });
    expect(g.execute(source)).toBe(outcome);
    const expected =
      kind === 'fault' ? { rip: START, flags: OF | RF | 2 } : { rip: g.labels.end, flags: OF | 2 };
    expect(g.frame).toMatchObject({ ...expected, cs: CODE32 });
  });

  it('do not come from INTO without OF, nor from 15 bytes', () => {
    expect(guest({ mode: 'protected' }).execute('into; .fill 14, 1, 0x66; nop')).toBe('ok');
  });

  it.each([
    ['#UD before #NM', { cr0: CR0.TS }, '.byte 0xf0; fld1', '#UD'],
    ['#NM before #PF', { cr0: CR0.TS }, `flds ${UNMAPPED}`, '#NM'],
    ['#UD before the ring', { ring: 3 }, '.byte 0xf0; hlt', '#UD'],
    ['the ring before #PF', { ring: 3 }, `lgdt ${UNMAPPED}`, '#GP(0)'],
    ['#PF before #DE', {}, `divl ${UNMAPPED}`, '#PF(0)'],
    ['#GP for alignment before #PF', {}, `fxsave ${UNMAPPED + 8}`, '#GP(0)'],
    ['#AC before #DE', { ring: 3, cr0: CR0.AM, flags: AC }, `divl ${DATA + 1}`, '#AC(0)'],
  ] as const)('take %s', (_, options, source, outcome) => {
    expect(guest(options).execute(source)).toBe(outcome);
  });

  it('push no error code for INT n, whatever the vector', () => {
    const g = guest({ mode: 'protected' });
    g.execute('int $13');
    expect([...g.stack(1), ...g.get('rsp')]).toEqual([g.labels.end, STACK - 12]);
  });
});

onBothEngines('gates of the IDT', (guest) => {
  it.each([
    [Type.interruptGate, 2],
    [Type.trapGate, IF | 2],
  ])('of type %i clear NT, and IF unless they are trap gates', (type, flags) => {
    const g = guest({ flags: IF | NT }).route(0x40, { type });
    expect([g.execute('int $0x40'), g.cpu.flags, g.frame.flags]).toEqual(['int 0x40', flags, IF | NT | 2]);
  });

  it('align the stack and always push SS:RSP in long mode', () => {
    const g = guest().set({ rsp: STACK - 3 });
    expect([g.execute('int3'), ...g.get('rsp')]).toEqual(['#BP', STACK - 16 - 40]);
    expect(g.frame).toEqual({ rip: g.labels.end, cs: CODE64, flags: 2, rsp: STACK - 3, ss: KERNEL_DATA });
  });

  it.each([
    ['long', USER_CODE64, 0, 40],
    ['compatibility', USER_CODE32, 0, 40],
    ['protected', USER_CODE32, KERNEL_DATA, 20],
  ] as const)("take ring 0's stack from the TSS in %s mode", (mode, cs, ss, size) => {
    const g = guest({ mode, ring: 3 });
    expect([g.execute('ud2'), ...g.selectors('ss'), ...g.get('rsp')]).toEqual([
      '#UD',
      ss,
      KERNEL_STACK - size,
    ]);
    expect(g.frame).toEqual({ rip: START, cs, flags: RF | 2, rsp: STACK, ss: USER_DATA });
  });

  it.each([1, 7])('take IST entry %i from either ring', (count) => {
    for (const ring of [0, 3] as const) {
      const g = guest({ ring })
        .route(6, { count })
        .write(TSS + 28 + 8 * count, 8, OTHER_STACK + 8);
      expect([g.execute('ud2'), ...g.get('rsp'), g.frame.rsp]).toEqual(['#UD', OTHER_STACK - 40, STACK]);
    }
  });

  it('raise #TS for an IST entry beyond the TSS', () => {
    const g = guest().route(3, { count: 7 });
    g.cpu.tr = { ...g.cpu.tr, limit: 90 };
    expect(g.execute('int3')).toBe('#TS(0x40)');
  });

  it('push words if they are 16-bit, and stay in the ring for conforming code', () => {
    const narrow = guest({ mode: 'protected' }).route(3, { type: Type.interruptGate16 });
    expect([narrow.execute('int3'), ...narrow.stack(3, 2)]).toEqual(['#BP', narrow.labels.end, CODE32, 2]);
    const g = guest({ mode: 'protected', ring: 3 })
      .describe(SPARE, segment(Type.conforming))
      .route(6, { selector: SPARE });
    expect([g.execute('ud2'), ...g.selectors('cs'), ...g.get('rsp')]).toEqual(['#UD', SPARE | 3, STACK - 12]);
  });

  it('keep ring 3 from INT n and INT3, but not from INT1', () => {
    const user = () => guest({ ring: 3 });
    expect(['int $0x40', 'int3', 'int1'].map((source) => user().execute(source))).toEqual([
      '#GP(0x202)',
      '#GP(0x1a)',
      '#DB',
    ]);
    expect(user().route(0x40, { dpl: 3 }).execute('int $0x40')).toBe('int 0x40');
  });

  it.each([
    [ABSENT, '#NP', 0x202],
    [{ type: Type.callGate }, '#GP', 0x202],
    [{ type: Type.taskGate }, '#GP', 0x202],
    [{ type: Type.interruptGate16 }, '#GP', 0x202],
    [{ selector: CODE32 }, '#GP', 0x18],
    [{ selector: KERNEL_DATA }, '#GP', 0x10],
    [{ selector: USER_CODE64 }, '#GP', 0x30],
  ])('fault if they are %o, with EXT for an interrupt from outside', (entry, name, code) => {
    const g = guest().route(0x40, entry);
    expect([g.execute('int $0x40'), g.frame.rip]).toEqual([`${name}(0x${code.toString(16)})`, START]);
    const outside = withApic(guest({ flags: IF })).route(0x40, entry);
    expect(outside.execute(sendToSelf(0x40))).toBe(`${name}(0x${(code + 1).toString(16)})`);
  });

  it('end at the limit', () => {
    expect([guest().execute('int $0x7f'), guest().execute('int $0x80')]).toEqual(['int 0x7f', '#GP(0x402)']);
  });
});

onBothEngines('a fault during delivery', (guest) => {
  it.each([
    ['ud2', 6, '#NP(0x33)'],
    ['int $0', 0, '#NP(0x2)'],
    ['div %ecx', 0, '#DF(0)'],
    [LOAD_BAD_SELECTOR, 13, '#DF(0)'],
    [`mov ${UNMAPPED}, %al`, 14, '#DF(0)'],
  ])('of %s, whose gate %i is absent, gives %s', (source, vector, outcome) => {
    expect(guest().route(vector, ABSENT).execute(source)).toBe(outcome);
  });

  it('is handled in turn if it is a page fault after a #GP', () => {
    const g = guest()
      .set({ rsp: UNMAPPED })
      .route(14, { count: 1 })
      .write(TSS + 36, 8, OTHER_STACK);
    expect([g.execute(LOAD_BAD_SELECTOR), g.cpu.cr2]).toEqual(['#PF(0x2)', BigInt(UNMAPPED - 8)]);
  });

  it.each([UNMAPPED, NOT_CANONICAL + 64n])('reaches a #DF on its own stack from a stack at %s', (rsp) => {
    const g = guest()
      .set({ rsp })
      .route(8, { count: 1 })
      .write(TSS + 36, 8, OTHER_STACK);
    expect([g.execute('push %rax'), g.frame.rsp]).toEqual(['#DF(0)', Number(rsp)]);
  });

  it('of a #DF ends the run, with the first fault and its registers', () => {
    const g = guest().route(14, ABSENT).route(8, ABSENT);
    expect(g.execute(`nop; here: mov ${UNMAPPED}, %al`)).toBe('triple fault');
    expect(g.system.ending).toMatchObject({ chain: [14, 11, 8, 11].map((vector) => ({ vector })) });
    expect([Number(g.cpu.rip), Number(g.cpu.cr2), ...g.get('rsp')]).toEqual([g.labels.here, UNMAPPED, STACK]);
  });

  it.each(['long', 'protected', 'real'] as const)('with an empty IDT ends the run in %s mode', (mode) => {
    expect(guest({ mode }).execute(`lidt ${DATA}; int3`)).toBe('triple fault');
  });
});
