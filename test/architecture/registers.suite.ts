import { expect, it } from 'vitest';
import { readMsr } from '../../vm/cpu/system/msrs.js';
import { type Guest, onBothEngines, SPARE, withApic } from './guest.js';
import { ALL_ONES, CR0, CR4, EFER, NOT_CANONICAL, segment, Type, span } from './manual.js';

const MACHINES = ['pc', 'knc'] as const;
const GP = '#GP(0)';

const wrmsr = (g: Guest, rcx: number, value: bigint) =>
  g.set({ rcx, rax: value & 0xffffffffn, rdx: value >> 32n, rsp: 0x6000 }).execute('wrmsr', 3);

/** Undefined if it faults. */
function rdmsr(g: Guest, rcx: number) {
  const outcome = g.set({ rcx, rax: -1, rdx: -1, rsp: 0x6000 }).execute('rdmsr', 3);
  return outcome === GP ? undefined : (g.wide('rdx') << 32n) + g.wide('rax');
}

onBothEngines('the control registers', (guest) => {
  it.each([
    ['cr0', CR0.PG + CR0.PE + 0x100, 'ok'],
    ['cr0', CR0.PG + CR0.PE + 2 ** 32, GP],
    ['cr0', CR0.PG + CR0.PE + 2 ** 29, GP],
    ['cr0', CR0.PG, GP],
    ['cr0', CR0.PE, GP],
    ['cr2', NOT_CANONICAL, 'ok'],
    ['cr3', 0x1018, 'ok'],
    ['cr3', 2 ** 40 + 0x1000, GP],
    ['cr4', 0, GP],
    ['cr8', 15, 'ok'],
    ['cr8', 16, GP],
  ])('answer a write to %s of %i with %s', (register, rax, outcome) => {
    const g = guest().set({ rax });
    expect(g.execute(`mov %rax, %${register}; mov %${register}, %rbx`)).toBe(outcome);
    if (outcome === 'ok') expect(g.wide('rbx')).toBe(register === 'cr0' ? 0x80000011n : BigInt(rax));
  });

  it.each([
    ['pc', span(0, 10)],
    ['knc', [...span(0, 6), 8]],
  ] as const)('of %s have these bits in CR4', (machine, bits) => {
    const accepts = (bit: number) =>
      guest({ machine })
        .set({ rax: (1n << BigInt(bit)) | 0x20n })
        .execute('mov %rax, %cr4', 3) === 'ok';
    expect(span(0, 63).filter(accepts)).toEqual(bits);
  });

  it('change four bits at LMSW, which cannot clear PE, and one at CLTS', () => {
    const g = guest({ mode: 'protected' }).set({ rax: 0xfffe });
    expect([g.execute('lmsw %ax; smsw %bx; clts; mov %cr0, %ecx'), ...g.get('rbx', 'rcx')]).toEqual([
      'ok',
      0x1f,
      0x17,
    ]);
  });

  it("show the APIC's task priority in CR8", () => {
    const g = withApic(guest()).set({ rax: 9 });
    g.execute('movl $0x57, 0x80(%rbp); mov %cr8, %rbx; mov %rax, %cr8; mov 0x80(%rbp), %ecx');
    expect(g.get('rbx', 'rcx')).toEqual([5, 0x90]);
  });

  it('let long mode begin only with PAE, and with neither a 64-bit CS nor a 16-bit TSS', () => {
    const begin = (cr4: number, descriptor: bigint, first: string) => {
      const g = guest({ mode: 'protected', cr4 }).setMsr(0xc0000080, EFER.LME).describe(SPARE, descriptor);
      return g.set({ rax: CR0.PG + CR0.PE, rbx: SPARE }).execute(`${first}; 1: mov %eax, %cr0`);
    };
    expect(begin(CR4.PAE, 0n, 'nop')).toBe('ok');
    expect(begin(0, 0n, 'nop')).toBe(GP);
    expect(begin(CR4.PAE, segment(Type.tss16, { base: 0xa000 }), 'ltr %bx')).toBe(GP);
    expect(begin(CR4.PAE, segment(Type.code) | (1n << 53n), 'ljmp $0x50, $1f')).toBe(GP);
  });
});

onBothEngines('the MSRs', (guest) => {
  const SHARED = [0, 1, 0x10, 0x1b, 0xfe, 0x179, 0x17a, 0x17b, ...span(0x200, 0x20f), 0x250, 0x258, 0x259];
  SHARED.push(...span(0x268, 0x26f), 0x277, 0x2ff, ...span(0x400, 0x40b));
  SHARED.push(...span(0xc0000080, 0xc0000084), ...span(0xc0000100, 0xc0000102));
  const OWN = {
    knc: [
      2,
      ...span(4, 9),
      ...span(0xb, 0xe),
      0x20,
      0x21,
      0x28,
      0x29,
      ...span(0x2c, 0x2f),
      0x17e,
      0x17f,
      0x342,
    ],
    pc: [0x17, 0x3b, 0x8b, 0x174, 0x175, 0x176, 0x1a0, 0x1d9],
  };

  it.each(MACHINES)('of %s are these and no others', (machine) => {
    const g = guest({ machine });
    const present = [...span(0, 0x48f), ...span(0xc0000070, 0xc0000110)].filter(
      (msr) => rdmsr(g, msr) !== undefined,
    );
    expect(present).toEqual([...SHARED, ...OWN[machine]].sort((a, b) => a - b));
    expect(wrmsr(g, 0x300, 0n)).toBe(GP);
  });

  it.each(MACHINES)('of %s start with their documented values', (machine) => {
    const g = guest({ machine });
    const values = [0x1b, 0xfe, 0x179, 0x277, 0x401].map((msr) => rdmsr(g, msr));
    expect(values).toEqual([0xfee00900n, 0x508n, 0x103n, 0x0007040600070406n, 0n]);
  });

  it.each([
    // MSR, a value that it takes, one that it refuses
    [0x1b, 0xfed40900n, 0xfee00d00n],
    [0x175, 0xffff800000000000n, NOT_CANONICAL],
    [0x176, 0xffff800000000000n, NOT_CANONICAL],
    [0x200, 0xff_ffff_f006n, 2n],
    [0x201, 0xff_ffff_f800n, 1n << 40n],
    [0x250, 0x0605040100060606n, 7n << 56n],
    [0x277, 0x0706050401000000n, 3n << 8n],
    [0x2ff, 0xc00n, 0x100n],
    [0x400, ALL_ONES, 0xaaaan],
    [0x401, 0n, 1n],
    [0xc0000080, 0x500n, 0x1500n],
    [0xc0000080, 0xd01n, 0x401n],
    [0xc0000082, 0x7fffffffffffn, NOT_CANONICAL],
    [0xc0000084, 0xffffffffn, 1n << 32n],
    [0xc0000100, ALL_ONES, NOT_CANONICAL],
    [0xc0000101, ALL_ONES, NOT_CANONICAL],
    [0xc0000102, ALL_ONES, NOT_CANONICAL],
  ])('check what is written to number %i', (msr, good, bad) => {
    const g = guest();
    expect([wrmsr(g, msr, good), wrmsr(g, msr, bad), rdmsr(g, msr)]).toEqual(['ok', GP, good]);
  });

  it('keep EFER.LMA and the capabilities from software', () => {
    const g = guest();
    expect([wrmsr(g, 0xc0000080, 0x100n), rdmsr(g, 0xc0000080), wrmsr(g, 0xfe, 0x508n)]).toEqual([
      'ok',
      0x500n,
      GP,
    ]);
  });

  it("of the card store what its kernel writes, with a core's threads sharing the banks", () => {
    const g = guest({ machine: 'knc', threads: 2 });
    const stored = [7, 0xe, 0x342, 0x404];
    expect(stored.map((msr) => [wrmsr(g, msr, 0x10003n), rdmsr(g, msr)])).toEqual(
      stored.map(() => ['ok', 0x10003n]),
    );
    expect([7, 0x404].map((msr) => readMsr(g.system.threads[1], msr))).toEqual([0n, 0x10003n]);
  });

  it('let the TSC be set, and TSC_ADJUST move it', () => {
    const g = guest().set({ rcx: 0x10, rdx: 5, rax: 100 });
    expect([g.execute('wrmsr; nop; rdtsc'), ...g.get('rdx', 'rax')]).toEqual(['ok', 5, 104]);
    const adjusted = guest().set({ rcx: 0x3b, rdx: 7 });
    expect([adjusted.execute('wrmsr; rdtsc'), ...adjusted.get('rdx')]).toEqual(['ok', 7]);
  });
});
