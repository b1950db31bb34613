import { describe, expect, test } from 'vitest';
import { RAX, RBX, RCX, RDI } from '../../vm/cpu/layout.js';
import { assemble } from '../support/assemble.js';
import { CODE, DATA, Rig } from '../support/rig.js';

const fibonacci = (n: number): number => (n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2));
const sumUpTo = (count: number, term: (n: number) => number) =>
  Array.from({ length: count }, (_, i) => term(i + 1)).reduce((sum, value) => sum + value);

const PROGRAMS = {
  'nested loops': {
    source: `xor %eax, %eax; mov $2000, %edx; 1: mov %edx, %ecx; 2: add %rcx, %rax; loop 2b; dec %edx; jnz 1b`,
    result: sumUpTo(2000, (n) => (n * (n + 1)) / 2),
  },
  recursion: {
    source: `
      mov $27, %edi; call fib; jmp done
      fib: mov %rdi, %rax; cmp $2, %edi; jb 1f
      push %rdi; dec %edi; call fib; pop %rdi; push %rax; sub $2, %edi; call fib; pop %rdx; add %rdx, %rax
      1: ret
      done:`,
    result: fibonacci(27),
  },
  'a jump table': {
    source: `
      xor %eax, %eax; mov $600000, %ecx
      1: mov %ecx, %edx; and $7, %edx; jmp *table(, %rdx, 8)
      .irp n, 0, 1, 2, 3, 4, 5, 6, 7
      case\\n: add $\\n * \\n, %rax; jmp 2f
      .endr
      table: .quad case0, case1, case2, case3, case4, case5, case6, case7
      2: dec %ecx; jnz 1b`,
    result: sumUpTo(600000, (n) => (n % 8) ** 2),
  },
  'a loop with two ways in': {
    source: `
      xor %eax, %eax; mov $200000, %edx
      1: mov $4, %ecx; test $1, %dl; jnz 3f
      2: add $3, %rax
      3: add $5, %rax; loop 2b
      dec %edx; jnz 1b`,
    result: 100000 * (32 + 29),
  },
  'a return to somewhere else than the caller': {
    source: `
      xor %eax, %eax; mov $400000, %ecx
      1: call skip; add $100, %rax
      2: inc %rax; loop 1b; jmp done
      skip: test $3, %cl; jnz 3f; movq $2b, (%rsp)
      3: ret
      done:`,
    result: 400000 + 300000 * 100,
  },
};

describe.each(Object.entries(PROGRAMS))('%s', (_, { source, result }) => {
  test.each([1, 20, undefined])(
    'gives the right answer from compiled code at threshold %s',
    (compileThreshold) => {
      const rig = new Rig({ engine: 'jit', compileThreshold: compileThreshold ?? 500 });
      expect(rig.run(assemble(source, CODE).bytes, CODE, 100_000_000)).toBeUndefined();
      expect(rig.cpu.general[RAX]).toBe(BigInt(result));
      expect(rig.interpreted).toBeLessThan(rig.cpu.issued / 20);
    },
  );
});

describe.each(['interpreter', 'jit'] as const)('the budget on the %s', (engine) => {
  function stopAfter(source: string, instructions: number, step: number) {
    const rig = new Rig({ engine });
    rig.ram.write(CODE, assemble(source, CODE).bytes);
    for (let left = instructions; left > 0; left -= step) {
      expect(rig.system.timekeeper.run({ instructions: Math.min(step, left) })).toBe('limit');
    }
    expect(rig.system.instructions).toBe(instructions);
    return rig.cpu;
  }

  test.each([1, 7, 1000])('is exact in a loop, in steps of %i', (step) => {
    const cpu = stopAfter('1: inc %rax; inc %rcx; jmp 1b', 3001, step);
    expect([cpu.general[RAX], cpu.general[RCX], cpu.rip]).toEqual([1001n, 1000n, BigInt(CODE + 3)]);
  });

  test.each([1, 7, 5000])('counts each element of a REP as an instruction, in steps of %i', (step) => {
    const cpu = stopAfter(`mov $${DATA}, %edi; mov $9000, %ecx; rep stosb`, 5002, step);
    expect([cpu.general[RCX], cpu.general[RDI]]).toEqual([4000n, BigInt(DATA + 5000)]);
  });

  test.each([2, 3, 5, 6, 7, 11, 13])('is exact when a REP starts a loop, in steps of %i', (step) => {
    const start = `mov $${DATA}, %edi; mov $5, %ecx`;
    const cpu = stopAfter(`${start}; 1: rep stosb; inc %rbx; mov $5, %ecx; jmp 1b`, 2 + 8 * 100, step);
    expect([cpu.general[RBX], cpu.general[RDI]]).toEqual([100n, BigInt(DATA + 500)]);
  });
});
