import { describe, expect, test } from 'vitest';
import { CS, RAX, RBX, RDI, SS } from '../../vm/cpu/layout.js';
import { assemble } from '../support/assemble.js';
import { CODE, DATA, ENGINES, Rig, type RigOptions } from '../support/rig.js';

const DELAY_EAX = '.byte 0xc5, 0xfa, 0xae, 0xf0';

/** Starts the first `ready` threads on `source`, each with its index in RDI. */
function machine(source: string, options: RigOptions, ready = Infinity) {
  const rig = new Rig(options);
  const { cpu: boot, system } = rig;
  rig.ram.write(CODE, assemble(source, CODE).bytes);
  for (const cpu of system.threads.slice(1, ready)) {
    const { cr0, cr3, cr4, efer, rip, activity } = boot;
    Object.assign(cpu, { cr0, cr3, cr4, efer, rip, activity });
    for (const segment of [CS, SS]) cpu.setSegment(segment, boot.segment(segment));
    cpu.general[RDI] = BigInt(cpu.index);
    cpu.pagingChanged();
    cpu.modeChanged();
  }
  const state = system.save();
  const cores = state.scheduler.cores.map((core) => ({ ...core, changed: true }));
  system.timekeeper.restore({ ...state.scheduler, cores });
  return rig;
}

function issues(rig: Rig, instructions: number) {
  const seen: { thread: number; cycle: number }[] = [];
  const { timekeeper } = rig.system;
  timekeeper.observer = {
    before: (cpu) => void seen.push({ thread: cpu.index, cycle: cpu.now }),
    after: () => undefined,
  };
  timekeeper.run({ instructions });
  return seen;
}

describe.each(ENGINES)('on the %s', (engine) => {
  test.each([1, 2, 3, 4])('%i ready threads issue in strict rotation at quantum 1', (ready) => {
    const seen = issues(machine('1: jmp 1b', { engine, threads: 4, quantum: 1 }, ready), 60);
    const gap = ready === 1 ? 2 : 1;
    expect(seen).toEqual(seen.map((_, i) => ({ thread: (seen[0].thread + i) % ready, cycle: i * gap })));
    expect(seen).toHaveLength(60);
  });

  test('a core never issues twice in a cycle, nor from one thread twice running, as threads come and go', () => {
    const source = `1: lea 3(%rbx, %rdi), %ebx; imul $5, %ebx, %eax; and $15, %eax; ${DELAY_EAX}; jmp 1b`;
    const seen = issues(machine(source, { engine, cores: 2, threads: 4, quantum: 1 }), 4000);
    for (const core of [0, 1]) {
      const own = seen.filter(({ thread }) => thread >> 2 === core);
      expect(own.length).toBeGreaterThan(1500);
      for (let i = 1; i < own.length; i++) {
        const least = own[i].thread === own[i - 1].thread ? 2 : 1;
        expect(own[i].cycle - own[i - 1].cycle).toBeGreaterThanOrEqual(least);
      }
    }
  });

  test.each([1, 100, 100_000])('a quantum of %i charges a full core one cycle an instruction', (quantum) => {
    const { system } = machine('1: jmp 1b', { engine, threads: 4, quantum });
    system.timekeeper.run({ instructions: 200_000 });
    expect(system.timekeeper.cycles).toBe(200_000);
    expect(system.threads.map((cpu) => cpu.issued)).toEqual([50_000, 50_000, 50_000, 50_000]);
  });

  test.each([1, 100_000])('DELAY n puts n cycles before the next instruction at quantum %i', (quantum) => {
    const seen = issues(machine(`mov $1234567, %eax; ${DELAY_EAX}; nop`, { engine, quantum }), 3);
    expect(seen.map(({ cycle }) => cycle)).toEqual([0, 2, 1234569]);
  });

  test.each([1, 37, 100_000])('no TSC read under a lock is below an earlier one at quantum %i', (quantum) => {
    const source = `
      mov $200, %esi
      1: lock btsl $0, ${DATA}; jnc 2f; pause; jmp 1b
      2: rdtsc; cmp ${DATA + 8}, %rax; adc $0, %rbx; mov %rax, ${DATA + 8}; incq ${DATA + 16}; movl $0, ${DATA}
      imul $50, %edi, %ecx; inc %ecx; 3: loop 3b
      dec %esi; jnz 1b; hlt`;
    const { system, ram } = machine(source, { engine, cores: 2, threads: 3, quantum });
    expect(system.timekeeper.run({ instructions: Infinity })).toBe('idle');
    expect(system.threads.map((cpu) => cpu.general[RBX])).toEqual(Array(6).fill(0n));
    expect(Buffer.from(ram.read(DATA + 16, 4)).readUInt32LE()).toBe(1200);
  });

  test('a thread that spins with PAUSE leaves most of the instructions to one that works', () => {
    const source = 'test %edi, %edi; jz 2f; 1: pause; jmp 1b; 2: inc %rax; jmp 2b';
    const { system } = machine(source, { engine, threads: 4 });
    system.timekeeper.run({ instructions: 1_000_000 });
    expect(system.threads[0].general[RAX]).toBeGreaterThan(490_000n);
  });

  test('a machine that halts with interrupts off has nothing to wait for, even with its timer running', () => {
    const source = `
      mov $0xfee00000, %ebx; movl $0x1ff, 0xf0(%rbx); movl $0x20030, 0x320(%rbx); movl $1000, 0x380(%rbx); hlt`;
    const { timekeeper } = machine(source, { engine }).system;
    expect(timekeeper.run({ instructions: Infinity })).toBe('idle');
    expect(timekeeper.nextEvent).toBe(Infinity);
  });

  test('a passed host deadline makes an endless loop yield', () => {
    const { timekeeper } = machine('1: jmp 1b', { engine }).system;
    expect(timekeeper.run({ instructions: Infinity, hostDeadline: 0 })).toBe('yielded');
  });
});
