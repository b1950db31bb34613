import { expect, it } from 'vitest';
import * as at from './guest.js';
import { CF, CR0, gate, IF, NT, segment, Type, VM } from './manual.js';

const { CODE32, KERNEL_DATA, OTHER_STACK, SPARE, SPARE2, STACK, START, TARGET, TASK, TSS } = at;
const NEW = TSS + 0x400;
const Field = { eip: 32, flags: 36, eax: 40, esp: 56, es: 72, cs: 76, ss: 80, ds: 84, ldt: 96, trap: 100 };
const [AVAILABLE, BUSY] = [0x89, 0x8b];

at.onBothEngines('a task switch', (guest) => {
  /** With a second task at selector 0x50, and a gate to it at 0x60. */
  function withTask(fields: Partial<typeof Field> = {}, options = {}, descriptor = {}) {
    const g = guest({ mode: 'protected', ...options }).set({ rax: 1 });
    g.describe(SPARE, segment(Type.tss, { base: NEW, limit: 103, bits: 16, ...descriptor }));
    g.describe(SPARE2, gate(Type.taskGate, SPARE, 0, { dpl: 3 }));
    const state = {
      eip: TARGET,
      flags: CF,
      eax: 2,
      esp: OTHER_STACK,
      cs: CODE32,
      ss: KERNEL_DATA,
      ...fields,
    };
    for (const [name, value] of Object.entries(state)) g.write(NEW + Field[name as 'eip'], 4, value);
    return g;
  }
  const throughGate = { type: Type.taskGate, selector: SPARE };

  it.each([
    ['ljmp $0x50, $0', 0, AVAILABLE, 0],
    ['ljmp $0x60, $0', 0, AVAILABLE, 0],
    ['lcall $0x50, $0', NT, BUSY, TASK],
    ['int $0x40', NT, BUSY, TASK],
  ])('by %s saves one task and loads the other', (source, nested, oldType, link) => {
    const g = withTask().route(0x40, throughGate);
    expect([g.execute(source), ...g.get('rax', 'rsp'), g.cpu.flags]).toEqual([
      'arrived',
      2,
      OTHER_STACK,
      CF | nested | 2,
    ]);
    expect(g.read(TSS + Field.eip, 4, 7)).toEqual([g.labels.end, 2, 1, 0, 0, 0, STACK]);
    expect([g.accessByte(TASK), g.accessByte(SPARE), ...g.read(NEW, 2)]).toEqual([oldType, BUSY, link]);
    expect([g.cpu.tr.selector, g.cpu.cr0 & CR0.TS, ...g.selectors('ds')]).toEqual([SPARE, CR0.TS, 0]);
  });

  it('is undone by IRET', () => {
    const g = withTask({ eip: START + 9 });
    expect([g.execute('lcall $0x50, $0; jmp end; inc %eax; iret'), ...g.get('rax', 'rsp')]).toEqual([
      'ok',
      1,
      STACK,
    ]);
    expect([g.cpu.tr.selector, g.accessByte(SPARE), g.cpu.flags]).toEqual([TASK, AVAILABLE, 2]);
    const [eip, flags, eax] = g.read(NEW + Field.eip, 4, 3);
    expect([eip, flags & NT, eax]).toEqual([g.labels.end, 0, 3]);
  });

  it('is refused while the old task can still be blamed', () => {
    const call = (g: at.Guest, source = 'lcall $0x50, $0') => [
      g.execute(source),
      g.frame.rip,
      g.cpu.tr.selector,
    ];
    expect(call(withTask(), 'lcall $0x40, $0')).toEqual(['#GP(0x40)', START, TASK]);
    expect(call(withTask({}, { ring: 3 }))).toEqual(['#GP(0x50)', START, TASK]);
    expect(call(withTask({}, {}, { present: false }))).toEqual(['#NP(0x50)', START, TASK]);
    expect(call(withTask({}, {}, { limit: 102 }))).toEqual(['#TS(0x50)', START, TASK]);
    expect(call(withTask({}, { flags: NT }).write(TSS, 2, SPARE), 'iret')).toEqual([
      '#TS(0x50)',
      START,
      TASK,
    ]);
    expect(call(withTask({}, { mode: 'compatibility' }))).toEqual(['#GP(0x50)', START, TASK]);
    expect(withTask({}, { ring: 3 }).execute('lcall $0x63, $0')).toBe('arrived');
  });

  it.each([
    [{ ds: 0x80 }, '#TS(0x80)'],
    [{ es: at.SPARE3 }, '#NP(0x70)'],
    [{ cs: KERNEL_DATA }, '#TS(0x10)'],
  ])('faults in the new task over %o', (fields, outcome) => {
    const g = withTask(fields).describe(at.SPARE3, segment(Type.data, { present: false }));
    expect([g.execute('lcall $0x50, $0'), g.frame.rip, g.cpu.tr.selector]).toEqual([outcome, TARGET, SPARE]);
  });

  it('rescues a double fault, and pushes its error code on the new stack', () => {
    const g = withTask()
      .route(13, { present: false })
      .route(8, throughGate)
      .write(OTHER_STACK - 4, 4, 99);
    expect([g.execute('ljmp $0, $0'), ...g.get('rsp'), ...g.stack(1)]).toEqual([
      'arrived',
      OTHER_STACK - 4,
      0,
    ]);
  });

  it.each(['lcall $0x50, $0', 'ud2', at.sendToSelf(0x40).replace('rbp', 'ebp')])(
    'by %s traps before the first instruction if the T flag is set',
    (source) => {
      const g = at.withApic(withTask({ trap: 1, eip: START + 0x100 }, { flags: IF }));
      g.route(6, throughGate).route(0x40, throughGate);
      expect([g.execute(source), g.frame.rip, g.cpu.debug.save().dr6]).toEqual([
        '#DB',
        START + 0x100,
        0xffff8ff0,
      ]);
    },
  );

  it('switches off local breakpoints', () => {
    const g = withTask().set({ rbx: 0xf });
    expect([g.execute('mov %ebx, %dr7; ljmp $0x50, $0'), g.cpu.debug.save().dr7]).toEqual(['arrived', 0x40a]);
  });

  it('loads an LDT before the segments in it, and CR3 when paging is on', () => {
    const g = withTask({ ldt: at.SPARE3, ds: 4 })
      .write(NEW + 28, 4, 0x21000)
      .write(0x20000, 4, 0x83)
      .write(0x21000, 4, 0x83);
    g.describe(at.SPARE3, segment(Type.ldt, { base: at.LDT, limit: 7 })).describe(
      4,
      segment(Type.data, { base: 0x123 }),
    );
    const source = `mov $0x10, %eax; mov %eax, %cr4; mov $0x20000, %eax; mov %eax, %cr3
      mov $0x80000011, %eax; mov %eax, %cr0; ljmp $0x50, $0`;
    expect([g.execute(source), g.cpu.cr3, g.cpu.segment(3).base]).toEqual(['arrived', 0x21000, 0x123n]);
  });

  it('can enter virtual-8086 mode, or a 16-bit task', () => {
    const virtual = withTask({ flags: VM, cs: TARGET >> 4, eip: 0 });
    expect([virtual.execute('ljmp $0x50, $0'), virtual.cpu.privilege]).toEqual(['arrived', 3]);
    const g = withTask().describe(SPARE, segment(Type.tss16, { base: NEW, limit: 43, bits: 16 }));
    g.write(NEW + 14, 2, TARGET, CF, 7, 0, 0, 0, OTHER_STACK, 0, 0, 0, 0, CODE32, KERNEL_DATA, 0, 0);
    expect([g.execute('ljmp $0x50, $0'), g.get('rax')[0] & 0xffff, g.accessByte(SPARE)]).toEqual([
      'arrived',
      7,
      0x83,
    ]);
  });
});
