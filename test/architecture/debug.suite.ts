import { expect, it } from 'vitest';
import { DATA, type Guest, KERNEL_DATA, onBothEngines, STACK, START } from './guest.js';
import { CR4, RF, TF } from './manual.js';

const [B0, BD, BS, DR6_ONES] = [1, 0x2000, 0x4000, 0xffff0ff0];
const [EXECUTE, WRITE, PORT, ANY] = [0, 1, 2, 3];
const LENGTH_CODES: Record<number, number> = { 1: 0, 2: 1, 4: 3, 8: 2 };
const status = (g: Guest) => g.cpu.debug.save().dr6 - DR6_ONES;
/** Counts debug exceptions in R15. */
const COUNT = 'jmp end; handler1: inc %r15; iretq';

function watch(g: Guest, address: number, condition: number, length = 1, n = 0) {
  g.cpu.debug.write(n, BigInt(address));
  g.cpu.debug.write(7, BigInt((2 << (2 * n)) + (condition + 4 * LENGTH_CODES[length]) * 2 ** (16 + 4 * n)));
  return g;
}

onBothEngines('single-stepping', (guest) => {
  it.each([
    ['nop; here: nop', TF],
    [`push $${TF}; popf; nop; here: nop`, 0],
    ['popf; here: nop', TF],
    ['jmp here; nop; here: nop', TF],
    ['mov %ax, %ss; nop; here: nop', TF],
    ['sti; here: nop', TF],
    ['hlt; here: nop', TF],
    ['cpuid; here: nop', TF],
    ['here: rep lodsb', TF],
    [`push $0; push $${STACK}; push $${TF}; push $8; push $1f; iretq; 1: nop; here: nop`, 0],
  ])('traps at `here` in: %s', (source, flags) => {
    const g = guest({ flags }).set({ rax: KERNEL_DATA, rcx: 2 });
    expect([g.execute(source), g.frame.rip, status(g)]).toEqual(['#DB', g.labels.here, BS]);
    expect(g.cpu.flags & TF).toBe(0);
  });

  it('yields to a fault, and does not follow INT n into its handler', () => {
    const outcomes = ['ud2', 'int $0x40'].map((source) => {
      const g = guest({ flags: TF });
      return [g.execute(source), g.frame.flags & TF, status(g)];
    });
    expect(outcomes).toEqual([
      ['#UD', TF, 0],
      ['int 0x40', TF, 0],
    ]);
  });

  it('traps after each element of a string', () => {
    const g = guest({ flags: TF }).set({ rcx: 5, rdi: DATA });
    expect([g.execute(`rep stosb; popf; ${COUNT}`), ...g.get('r15')]).toEqual(['ok', 6]);
  });

  it('gives way to an INT1 that follows a load of SS', () => {
    const g = guest({ flags: TF }).set({ rax: KERNEL_DATA });
    expect([g.execute('mov %ax, %ss; int1'), g.frame.rip, status(g)]).toEqual(['#DB', g.labels.end, 0]);
  });
});

onBothEngines('the debug registers', (guest) => {
  it('have fixed bits, and aliases unless CR4.DE is set', () => {
    const source = 'mov %rax, %dr4; mov %dr6, %rbx; mov %rcx, %dr7; mov %dr5, %rdx';
    const g = guest().set({ rax: 0x1001, rcx: 0xd800 });
    expect([g.execute(source), ...g.get('rbx', 'rdx')]).toEqual(['ok', 0xffff0ff1, 0x400]);
    expect(guest({ cr4: CR4.DE }).execute(source)).toBe('#UD');
    expect(
      guest()
        .set({ rcx: 2 ** 32 })
        .execute(source),
    ).toBe('#GP(0)');
  });

  it('guard themselves under DR7.GD, which the exception clears', () => {
    const g = guest().set({ rax: 0x2000 });
    expect([g.execute('mov %rax, %dr7; here: mov %dr0, %rax'), g.frame.rip]).toEqual(['#DB', g.labels.here]);
    expect([status(g), g.cpu.debug.save().dr7]).toEqual([BD, 0x400]);
  });

  it.each([0, 1, 2, 3])('break before an instruction, even one that would fault, with DR%i', (n) => {
    const g = watch(guest(), START + 1, EXECUTE, 1, n);
    expect([g.execute('nop; ud2'), g.frame.rip, status(g)]).toEqual(['#DB', START + 1, B0 << n]);
  });

  it('break in a loop that is already compiled', () => {
    const g = guest().set({ rax: 2, rcx: 100 }).load('here: dec %ecx; jnz here; mov %rax, %dr7; jmp here');
    g.cpu.debug.write(0, BigInt(g.labels.here + 2));
    expect([g.proceed(), g.frame.rip]).toEqual(['#DB', g.labels.here + 2]);
  });

  it('let RF pass one instruction, a whole string included', () => {
    const g = watch(guest(), START, EXECUTE).set({ rbx: 2, rcx: 3, rdi: DATA });
    const source = `1: rep stosb; dec %ebx; jnz 1b; jmp end; handler1: inc %r15; orl $${RF}, 16(%rsp); iretq`;
    expect([g.execute(source), ...g.get('r15', 'rdi')]).toEqual(['ok', 2, DATA + 3]);
  });

  it('do not break on the instruction after a load of SS', () => {
    expect(watch(guest(), START + 2, EXECUTE).execute('mov %eax, %ss; nop')).toBe('ok');
  });

  it.each([
    // condition, length, access, offset, whether it traps
    [WRITE, 4, 'mov %al, (%rbx)', 3, true],
    [WRITE, 4, 'mov %al, (%rbx)', 4, false],
    [WRITE, 1, 'mov %eax, (%rbx)', -3, true],
    [WRITE, 1, 'mov %eax, (%rbx)', -4, false],
    [WRITE, 8, 'incb (%rbx)', 7, true],
    [WRITE, 2, 'mov (%rbx), %al', 0, false],
    [ANY, 2, 'mov (%rbx), %al', 1, true],
    [ANY, 2, 'lea (%rbx), %eax', 0, false],
  ])('watch data for condition %i and length %i: %s at %i', (condition, length, source, offset, traps) => {
    const g = watch(guest(), DATA, condition, length).set({ rbx: DATA + offset });
    expect([g.execute(source), status(g)]).toEqual(traps ? ['#DB', B0] : ['ok', 0]);
    if (traps) expect(g.frame.rip).toBe(g.labels.end);
  });

  it('stop a string right after the watched element', () => {
    const g = watch(guest(), DATA + 10, WRITE).set({ rcx: 100, rdi: DATA });
    expect([g.execute('rep stosb'), g.frame.rip, ...g.get('rcx')]).toEqual(['#DB', START, 89]);
  });

  it('forget a hit by an instruction that then faults', () => {
    const g = watch(guest(), DATA, ANY).set({ rsi: DATA, rdi: 2 ** 30 });
    expect([g.execute('movsb'), status(g)]).toEqual(['#PF(0x2)', 0]);
  });

  it('report a hit and a step together', () => {
    const g = watch(guest({ flags: TF }), DATA, WRITE);
    expect([g.execute(`incb ${DATA}`), status(g)]).toEqual(['#DB', BS | B0]);
  });

  it('put off a hit by a load of SS, and merge it with an INT1', () => {
    const g = watch(guest(), DATA, ANY);
    expect([g.execute(`mov ${DATA}, %ss; nop; here: nop`), g.frame.rip]).toEqual(['#DB', g.labels.here]);
    const merged = watch(guest(), DATA, ANY);
    expect([merged.execute(`mov ${DATA}, %ss; int1; ${COUNT}`), ...merged.get('r15')]).toEqual(['ok', 1]);
  });

  it("see an exception's frame being pushed", () => {
    const g = watch(guest(), STACK - 8, WRITE);
    expect([g.execute('ud2; handler6: nop'), g.frame.rip, status(g)]).toEqual(['#DB', g.labels.handler6, B0]);
  });

  it('watch ports under CR4.DE', () => {
    const use = (port: number) =>
      watch(guest({ cr4: CR4.DE }), 0xe0, PORT, 2)
        .set({ rdx: port })
        .execute('in %dx, %al');
    expect([use(0xe1), use(0xe2)]).toEqual(['#DB', 'ok']);
  });
});
