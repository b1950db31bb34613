import { expect, it } from 'vitest';
import * as at from './guest.js';
import { CR4, gate, ID, IF, IOPL3, NOT_CANONICAL, NT, segment, Type, VIF, VIP, VM } from './manual.js';

const {
  CODE32,
  CODE64,
  DATA,
  KERNEL_DATA,
  KERNEL_STACK,
  OTHER_STACK,
  SPARE,
  SPARE2,
  STACK,
  START,
  TARGET,
  TSS,
} = at;
const { USER_CODE32, USER_CODE64, USER_DATA, onBothEngines } = at;

onBothEngines('ring 3', (guest) => {
  // prettier-ignore
  it.each([
    'hlt', 'clts', 'invd', 'wbinvd', 'invlpg (%rax)', 'lgdt (%rax)', 'lidt (%rax)', 'lldt %ax', 'ltr %ax', 'lmsw %ax',
    'mov %cr0, %rax', 'mov %rax, %cr2', 'mov %cr8, %rax', 'mov %dr7, %rax', 'mov %rax, %dr0', 'rdmsr', 'wrmsr',
    'swapgs', 'sysretq', 'sysexitl', 'cli', 'sti',
  ])('may not use %s', (source) => {
    const g = guest({ ring: 3 }).set({ rcx: 0x10 }).setMsr(0x174, 8);
    expect([g.execute(source), g.frame.rip]).toEqual(['#GP(0)', START]);
  });

  it('may look at the tables, and at the TSC unless CR4.TSD is set', () => {
    const look = `sgdt ${DATA}; sidt ${DATA}; sldt %ax; str %ax; smsw %ax; cpuid; rdtsc`;
    expect(guest({ ring: 3 }).execute(look)).toBe('ok');
    expect([0, 3].map((ring) => guest({ ring: ring as 0, cr4: CR4.TSD }).execute('rdtsc'))).toEqual([
      'ok',
      '#GP(0)',
    ]);
  });

  it.each([
    [0, 0, IF | IOPL3 | ID],
    [3, 0, ID],
    [3, IOPL3, IF | IOPL3 | ID],
  ] as const)('has POPF change IF and IOPL as ring %i with flags %i may', (ring, flags, expected) => {
    const g = guest({ ring, flags });
    expect(g.execute(`push $${IF | IOPL3 | ID | VM | VIF | VIP | 0x8028}; popf`)).toBe('ok');
    expect(g.cpu.flags).toBe(expected | 2);
  });

  it('has STI and CLI work on IF at IOPL 3, and on VIF under CR4.PVI', () => {
    const after = (options: object) => {
      const g = guest({ mode: 'protected', ring: 3, ...options });
      return [g.execute('cli; sti'), g.cpu.flags & (IF | VIF)];
    };
    expect(after({ flags: IOPL3 })).toEqual(['ok', IF]);
    expect(after({ cr4: CR4.PVI })).toEqual(['ok', VIF]);
    expect(after({ cr4: CR4.PVI, flags: VIP })[0]).toBe('#GP(0)');
  });

  it.each([
    ['in %dx, %al', 0xe6, 'ok'],
    ['in %dx, %al', 0xe8, '#GP(0)'],
    ['out %ax, %dx', 0xe6, 'ok'],
    ['out %eax, %dx', 0xe6, '#GP(0)'],
    ['insb', 0xe8, '#GP(0)'],
    ['rep outsb', 0xe8, '#GP(0)'],
    ['in %dx, %al', 0x7f7, 'ok'],
    ['in %dx, %al', 0x7f8, '#GP(0)'],
  ])('is held to the I/O map for %s at port %i', (source, port, outcome) => {
    const use = (flags: number) =>
      guest({ ring: 3, flags })
        .write(at.IO_MAP + 0xe8 / 8, 1, 1)
        .set({ rdx: port, rcx: 1, rdi: DATA })
        .execute(source);
    expect([use(0), use(IOPL3)]).toEqual([outcome, 'ok']);
  });
});

onBothEngines('far transfers', (guest) => {
  it.each([
    // descriptor, CPL, RPL, outcome
    [segment(Type.code), 0, 0, 'arrived'],
    [segment(Type.code), 0, 1, '#GP(0x50)'],
    [segment(Type.code), 3, 0, '#GP(0x50)'],
    [segment(Type.code, { dpl: 3 }), 0, 0, '#GP(0x50)'],
    [segment(Type.code, { dpl: 3 }), 3, 0, 'arrived'],
    [segment(Type.conforming), 3, 0, 'arrived'],
    [segment(Type.conforming), 0, 3, 'arrived'],
    [segment(Type.conforming, { dpl: 1 }), 0, 0, '#GP(0x50)'],
    [segment(Type.data), 0, 0, '#GP(0x50)'],
    [segment(Type.code, { present: false }), 0, 0, '#NP(0x50)'],
    [segment(Type.code, { limit: 0xff }), 0, 0, '#GP(0)'],
    [gate(Type.interruptGate, CODE32, TARGET), 0, 0, '#GP(0x50)'],
  ] as const)('to a segment never change the ring (%#)', (descriptor, ring, rpl, outcome) => {
    const g = guest({ mode: 'protected', ring })
      .describe(SPARE, descriptor)
      .write(DATA, 4, TARGET, SPARE | rpl);
    expect(g.execute(`lcall *${DATA}`)).toBe(outcome);
    if (outcome !== 'arrived') return expect(g.frame.rip).toBe(START);
    expect([...g.selectors('cs'), ...g.stack(2)]).toEqual([
      SPARE | ring,
      g.labels.end,
      ring ? USER_CODE32 : CODE32,
    ]);
  });

  it('go between 64-bit and compatibility mode', () => {
    const g = guest()
      .write(DATA + 4, 2, CODE32)
      .set({ rax: 5 });
    const source = `movl $1f, ${DATA}; lcall *${DATA}; .byte 0x48, 0xff, 0xc3; jmp end
      1: .byte 0x48, 0xff, 0xc3; lret`;
    expect([g.execute(source), ...g.get('rax', 'rbx', 'rsp')]).toEqual(['ok', 4, 2, STACK]);
    const both = guest()
      .describe(SPARE, segment(Type.code) | (1n << 53n))
      .write(DATA, 4, TARGET, SPARE);
    expect(both.execute(`ljmp *${DATA}`)).toBe('#GP(0x50)');
  });

  it.each([
    [Type.callGate, 4],
    [Type.callGate16, 2],
  ])('through a call gate of type %i switch stacks and copy parameters', (type, size) => {
    const g = guest({ mode: 'protected', ring: 3 }).describe(
      SPARE,
      gate(type, CODE32, TARGET, { dpl: 3, count: 2 }),
    );
    expect(g.write(STACK, size, 11, 22).execute('lcall $0x53, $0')).toBe('arrived');
    expect(g.stack(6, size)).toEqual([g.labels.end, USER_CODE32, 11, 22, STACK, USER_DATA]);
    expect([...g.selectors('cs', 'ss'), ...g.get('rsp')]).toEqual([
      CODE32,
      KERNEL_DATA,
      KERNEL_STACK - 6 * size,
    ]);
  });

  it('through a call gate of long mode copy nothing and leave SS null', () => {
    const g = guest({ ring: 3 }).describe(SPARE, gate(Type.callGate, CODE64, TARGET, { dpl: 3, count: 2 }));
    expect(g.write(DATA, 4, 0, SPARE).execute(`lcall *${DATA}`)).toBe('arrived');
    expect([...g.stack(4), ...g.selectors('ss')]).toEqual([g.labels.end, USER_CODE64, STACK, USER_DATA, 0]);
  });

  it.each([
    ['lcall', gate(Type.callGate, CODE32, TARGET), '#GP(0x50)'],
    ['lcall', gate(Type.callGate, CODE32, TARGET, { dpl: 3, present: false }), '#NP(0x50)'],
    ['lcall', gate(Type.callGate, KERNEL_DATA, TARGET, { dpl: 3 }), '#GP(0x10)'],
    ['lcall', gate(Type.callGate, 0, TARGET, { dpl: 3 }), '#GP(0)'],
    ['ljmp', gate(Type.callGate, CODE32, TARGET, { dpl: 3 }), '#GP(0x18)'],
    ['ljmp', gate(Type.callGate, USER_CODE32, TARGET, { dpl: 3 }), 'arrived'],
  ])('check a gate for %s (%#)', (instruction, entry, outcome) => {
    const g = guest({ mode: 'protected', ring: 3 }).describe(SPARE, entry);
    expect(g.execute(`${instruction} $0x53, $0`)).toBe(outcome);
  });

  it.each([
    [0x71, segment(Type.data, { dpl: 1 }), 'arrived'],
    [0x70, segment(Type.data, { dpl: 1 }), '#TS(0x70)'],
    [0x71, segment(Type.readOnly, { dpl: 1 }), '#TS(0x70)'],
    [0x71, segment(Type.data, { dpl: 1, present: false }), '#SS(0x70)'],
    [0x71, segment(Type.expandDown, { dpl: 1, limit: OTHER_STACK - 9 }), '#SS(0x70)'],
    [0, 0n, '#TS(0)'],
  ])("check ring 1's stack in the TSS (%#)", (selector, descriptor, outcome) => {
    const g = guest({ mode: 'protected', ring: 3 }).write(TSS + 12, 4, OTHER_STACK, selector);
    g.describe(SPARE, gate(Type.callGate, SPARE2, TARGET, { dpl: 3 }));
    g.describe(SPARE2, segment(Type.code, { dpl: 1 })).describe(at.SPARE3, descriptor);
    expect(g.execute('lcall $0x53, $0')).toBe(outcome);
    if (outcome !== 'arrived') expect(g.frame).toMatchObject({ rip: START, rsp: STACK, ss: USER_DATA });
  });

  it('return outwards past the parameters, and drop segments of the inner ring', () => {
    const g = guest({ mode: 'protected' }).write(STACK, 4, TARGET, USER_CODE32, 0, 0, OTHER_STACK, USER_DATA);
    expect(g.set({ rax: USER_DATA, rbx: 3 }).execute('mov %ax, %es; mov %bx, %fs; lret $8')).toBe('arrived');
    expect([...g.selectors('ss', 'ds', 'es', 'fs'), ...g.get('rsp')]).toEqual([
      USER_DATA,
      0,
      USER_DATA,
      0,
      OTHER_STACK + 8,
    ]);
  });

  it.each([
    // CPL, RIP, CS, SS, outcome
    [0, TARGET, USER_CODE64, USER_DATA, 'arrived'],
    [0, TARGET, USER_CODE32, USER_DATA, 'arrived'],
    [0, TARGET, CODE64, 0, 'arrived'],
    [0, TARGET, CODE32, 0, '#GP(0)'],
    [0, TARGET, USER_CODE64, 3, '#GP(0)'],
    [0, TARGET, USER_CODE64, KERNEL_DATA, '#GP(0x10)'],
    [0, TARGET, 0, KERNEL_DATA, '#GP(0)'],
    [0, NOT_CANONICAL, USER_CODE64, USER_DATA, '#GP(0)'],
    [3, TARGET, CODE64, KERNEL_DATA, '#GP(0x8)'],
  ] as const)(
    'by IRETQ always pop the stack, and fault before they change anything (%#)',
    (ring, rip, cs, ss, outcome) => {
      const g = guest({ ring }).write(STACK, 8, rip, cs, IOPL3 | VM, OTHER_STACK, ss);
      expect(g.execute('iretq')).toBe(outcome);
      if (outcome !== 'arrived')
        return expect(g.frame).toMatchObject({ rip: START, rsp: STACK, flags: 0x10002 });
      expect([...g.selectors('cs', 'ss'), ...g.get('rsp'), g.cpu.flags]).toEqual([
        cs,
        ss,
        OTHER_STACK,
        IOPL3 | 2,
      ]);
    },
  );

  it('by IRET give ring 3 no new rights, and refuse NT in long mode', () => {
    const g = guest({ mode: 'protected', ring: 3 }).write(
      STACK,
      4,
      TARGET,
      USER_CODE32,
      IF | IOPL3 | VM | VIF | ID,
    );
    expect([g.execute('iret'), g.cpu.flags, ...g.get('rsp')]).toEqual(['arrived', ID | 2, STACK + 12]);
    expect(guest({ flags: NT }).write(STACK, 8, TARGET, CODE64).execute('iretq')).toBe('#GP(0)');
  });
});
