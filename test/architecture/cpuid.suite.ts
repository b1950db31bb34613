import { expect, it } from 'vitest';
import { DATA, type Guest, onBothEngines, START } from './guest.js';

function cpuid(g: Guest, rax: number, rcx = 0) {
  g.set({ rax, rcx, rbx: -1, rdx: -1 }).execute('cpuid', 2);
  return g.get('rax', 'rbx', 'rcx', 'rdx');
}

const GENUINE_INTEL = [0x756e6547, 0x6c65746e, 0x49656e69];
const ZEROS = [0, 0, 0, 0];

onBothEngines('CPUID', (guest) => {
  it("of the card is a real card's, however many cores there are", () => {
    const g = guest({ machine: 'knc', cores: 4, threads: 4 });
    const dump = [
      [0, 0, [4, ...GENUINE_INTEL]],
      [1, 0, [0xb13, 0x0cf80800, 0, 0x1101137f]],
      [4, 0, [0xf400c122, 0x01c0003f, 0x3f, 0]],
      [4, 1, [0xf400cd21, 0x01c0003f, 0x3f, 0]],
      [4, 2, [0xf400cd41, 0x01c0003f, 0x3ff, 0]],
      [4, 3, ZEROS],
      [0x20000000, 0, [0x20000001, 0, 0, 0]],
      [0x20000001, 0, [0, 0, 0, 0x10]],
      [0x80000000, 0, [0x80000008, 0, 0, 0]],
      [0x80000001, 0, [0, 0, 1, 0x20100800]],
      [0x80000006, 0, [0, 0, 0x01006040, 0]],
      [0x80000008, 0, [0x3028, 0, 0, 0]],
    ] as const;
    expect(dump.map(([leaf, subleaf]) => [leaf, subleaf, cpuid(g, leaf, subleaf)])).toEqual(dump);
    for (const leaf of [2, 3, 5, 7, 0xb, 0x80000002, 0x80000005, 0x80000007, 0xffffffff])
      expect(cpuid(g, leaf)).toEqual(ZEROS);
  });

  it("of the pc gives the machine's topology, address sizes and clock", () => {
    const g = guest({ cores: 3, threads: 2 });
    expect(cpuid(g, 0).slice(1)).toEqual(GENUINE_INTEL);
    expect(cpuid(g, 1)[1]).toBe(0x080800);
    expect([0, 1, 2].map((level) => cpuid(g, 0xb, level))).toEqual([
      [1, 2, 0x100, 0],
      [3, 6, 0x201, 0],
      [0, 0, 2, 0],
    ]);
    expect([cpuid(g, 0x80000008)[0], cpuid(g, 0x16)[0]]).toEqual([0x3028, 1100]);
  });

  it('loses the APIC bit while the APIC is disabled', () => {
    expect(cpuid(guest().setMsr(0x1b, 0xfee00100), 1)[3] & 0x200).toBe(0);
  });

  const [EBX, ECX, EDX] = [1, 2, 3];
  it.each([
    // instruction, leaf, register, bit, the machines that have it
    ['cmpxchg8b (%rdi)', 1, EDX, 8, 'knc pc'],
    ['fxsave (%rdi)', 1, EDX, 24, 'knc pc'],
    ['lahf', 0x80000001, ECX, 0, 'knc pc'],
    ['sysenter', 1, EDX, 11, 'pc'],
    ['cmove %eax, %ebx', 1, EDX, 15, 'pc'],
    ['fcomi', 1, EDX, 15, 'pc'],
    ['clflush (%rdi)', 1, EDX, 19, 'pc'],
    ['emms', 1, EDX, 23, 'pc'],
    ['sfence', 1, EDX, 25, 'pc'],
    ['prefetcht0 (%rdi)', 1, EDX, 25, 'pc'],
    ['mfence', 1, EDX, 26, 'pc'],
    ['movnti %eax, (%rdi)', 1, EDX, 26, 'pc'],
    ['cmpxchg16b (%rdi)', 1, ECX, 13, 'pc'],
    ['prefetchw (%rdi)', 0x80000001, ECX, 8, 'pc'],
    ['fisttpl (%rdi)', 1, ECX, 0, ''],
    ['mwait', 1, ECX, 3, ''],
    ['vmcall', 1, ECX, 5, ''],
    ['pshufb %xmm0, %xmm0', 1, ECX, 9, ''],
    ['movbe (%rdi), %eax', 1, ECX, 22, ''],
    ['popcnt %eax, %eax', 1, ECX, 23, ''],
    ['xgetbv', 1, ECX, 26, ''],
    ['vaddps %ymm0, %ymm0, %ymm0', 1, ECX, 28, ''],
    ['rdrand %eax', 1, ECX, 30, ''],
    ['rdfsbase %rax', 7, EBX, 0, ''],
    ['rdtscp', 0x80000001, EDX, 27, ''],
  ])('claims %s exactly where it is not #UD', (source, leaf, register, bit, machines) => {
    for (const machine of ['knc', 'pc'] as const) {
      const g = guest({ machine }).set({ rdi: DATA });
      const has = machines.includes(machine);
      expect([g.execute(source) !== '#UD', ((cpuid(g, leaf)[register] >>> bit) & 1) === 1]).toEqual([
        has,
        has,
      ]);
    }
  });
});

onBothEngines('the card', (guest) => {
  it.each(['in $0x80, %al', 'out %eax, %dx', 'rep insb', 'outsw', 'endbr64'])(
    'lacks %s, in any ring',
    (source) => {
      for (const ring of [0, 3] as const) {
        const g = guest({ machine: 'knc', ring });
        expect([g.execute(source), g.frame.rip]).toEqual(['#UD', START]);
      }
    },
  );

  it('runs PAUSE, long NOPs and REP RET, and takes TZCNT and LZCNT for BSF and BSR', () => {
    const g = guest({ machine: 'knc' }).set({ rax: 0x30 });
    const source = `pause; .byte 0x66, 0x66, 0x2e; nopl 0(%rax, %rax); push $1f; rep ret
      1: tzcnt %eax, %ebx; lzcnt %eax, %ecx`;
    expect([g.execute(source), ...g.get('rbx', 'rcx')]).toEqual(['ok', 4, 5]);
  });
});
