import { describe, expect, test } from 'vitest';
import { RAX, RBX } from '../../vm/cpu/layout.js';
import { assemble } from '../support/assemble.js';
import { CODE, DATA, PAGE_TABLES, Rig } from '../support/rig.js';

const SETUPS = [
  { engine: 'interpreter' },
  { engine: 'jit', compileThreshold: 1 },
  { engine: 'jit', compileThreshold: 3 },
] as const;

const quad = (value: number) => new Uint8Array(BigUint64Array.of(BigInt(value)).buffer);

describe.each(SETUPS)('changing code on $engine $compileThreshold', (setup) => {
  function run(source: string, rig = new Rig(setup)) {
    expect(rig.run(assemble(source, CODE).bytes, CODE, 10_000_000)).toBeUndefined();
    return rig;
  }

  test('a store into the very next instruction takes effect', () => {
    const { cpu } = run(`
      xor %ebx, %ebx; mov $200, %ecx
      1: mov %ecx, 2f+1
      2: mov $0, %eax
      add %rax, %rbx; loop 1b`);
    expect(cpu.general[RBX]).toBe((200n * 201n) / 2n);
  });

  test('a callee that is rewritten after it was inlined into a hot loop takes effect', () => {
    const { cpu } = run(`
      xor %ebx, %ebx; mov $5, %edx
      1: mov %edx, callee+1; mov $3000, %ecx
      2: call callee; add %rax, %rbx; loop 2b
      dec %edx; jnz 1b; jmp 3f
      .balign 4096
      callee: mov $0, %eax; ret
      .balign 4096
      3:`);
    expect(cpu.general[RBX]).toBe(3000n * 15n);
  });

  test('a store to the second page of a straddling instruction takes effect', () => {
    const { cpu } = run(`
      xor %ebx, %ebx; mov $3, %edx
      1: mov %dl, 2f+4; mov $100, %ecx; jmp 2f
      .org 4096 - 3
      2: mov $0, %eax
      add %rax, %rbx; loop 2b
      dec %edx; jnz 1b`);
    expect(cpu.general[RBX]).toBe((100n * 6n) << 24n);
  });

  test('REP STOS over code takes effect', () => {
    const { cpu } = run(`
      xor %ebx, %ebx; mov $100, %edx
      1: call 2f; dec %edx; jnz 1b
      mov $2f, %edi; mov $0x90, %al; mov $6, %ecx; rep stosb
      call 2f; jmp 3f
      2: inc %rbx; inc %rbx; ret
      3:`);
    expect(cpu.general[RBX]).toBe(200n);
  });

  test('a page that was written as data, then run, then written again takes effect', () => {
    const { cpu } = run(`
      xor %ebx, %ebx; mov $50, %edx
      1: movb $0xb8, ${DATA}; mov %edx, ${DATA + 1}; movb $0xc3, ${DATA + 5}; mov $10, %ecx
      2: call ${DATA}; add %rax, %rbx; loop 2b
      dec %edx; jnz 1b`);
    expect(cpu.general[RBX]).toBe((10n * 50n * 51n) / 2n);
  });

  test('a write by a device or the host takes effect', () => {
    const rig = new Rig(setup);
    const source = `mov $100, %ecx; 1: call ${DATA}; loop 1b`;
    for (const answer of [1, 2, 3]) {
      rig.ram.write(DATA, Uint8Array.of(0xb8, answer, 0, 0, 0, 0xc3));
      expect(run(source, rig).cpu.general[RAX]).toBe(BigInt(answer));
    }
  });

  describe('when a page is mapped to another frame', () => {
    const WINDOW = 0x1000000;
    const TABLE = DATA + 0xf000;
    const frame = (index: number) => DATA + index * 4096;

    /** Maps the window's two pages, and runs `call entry` a hundred times with each of two frames as its second. */
    function sumOverRemapping(entry: number, first: number[], seconds: number[][]) {
      const rig = new Rig(setup);
      rig.ram.write(PAGE_TABLES + 2 * 4096 + (WINDOW >> 21) * 8, quad(TABLE | 0x67));
      rig.ram.write(TABLE, quad(frame(0) | 0x67));
      rig.ram.write(frame(1) - first.length, Uint8Array.from(first));
      seconds.forEach((bytes, i) => rig.ram.write(frame(1 + i), Uint8Array.from(bytes)));
      const source = `
        xor %ebx, %ebx; mov $${frame(1) | 0x67}, %edx
        1: mov %rdx, ${TABLE + 8}; invlpg ${WINDOW + 4096}; mov $1000, %ecx
        2: call ${entry}; add %rax, %rbx; loop 2b
        add $4096, %edx; cmp $${frame(3) | 0x67}, %edx; jne 1b`;
      return run(source, rig).cpu.general[RBX];
    }

    const giving = (answer: number) => [0xb8, answer, 0, 0, 0, 0xc3];

    test('a call into it runs the new code', () => {
      expect(sumOverRemapping(WINDOW + 4096, [], [giving(1), giving(7)])).toBe(8000n);
    });

    test('falling through into it runs the new code', () => {
      expect(sumOverRemapping(WINDOW + 4095, [0x90], [giving(1), giving(7)])).toBe(8000n);
    });

    test('an instruction that straddles into it has the new bytes', () => {
      expect(sumOverRemapping(WINDOW + 4095, [0xb8], [giving(1).slice(1), giving(7).slice(1)])).toBe(8000n);
    });
  });

  test('code that is rewritten without end does not fill the cache', () => {
    const { cpu, system } = run(`
      xor %ebx, %ebx; mov $30000, %ecx
      1: mov %ecx, 2f+1
      2: mov $0, %eax
      add %rax, %rbx; loop 1b`);
    expect(cpu.general[RBX]).toBe((30000n * 30001n) / 2n);
    expect(system.engine.statistics.compiledRegions).toBeLessThan(200);
  });
});
