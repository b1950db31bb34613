import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { crashReport } from '../../debug/report/crash.js';
import { internalsOf, Machine } from '../../vm/machine.js';
import { link, multibootHeader } from '../firmware/images.js';
import { cli } from '../support/cli.js';
import { fileWith, image } from '../terminal/guests.js';

/** The lines under a heading. */
function section(report: string, title: string): string[] {
  const [, ...lines] = report
    .split('\n\n')
    .find((part) => part.startsWith(title))
    .trimEnd()
    .split('\n');
  return lines.map((line) => line.trim());
}
const faultsIn = (report: string) => report.match(/(?<=^ {2}\d\. )#\w+/gm);
const functionsIn = (report: string) => section(report, 'Backtrace').map((line) => line.split(/ +|\+/)[1]);
const register = (report: string, name: string) => BigInt(`0x${report.match(`${name} +(?:0x)?(\\w+)`)[1]}`);

function addressOf(path: string, name: string): bigint {
  return BigInt(`0x${execFileSync('nm', [path], { encoding: 'utf8' }).match(`(\\w+) . ${name}\n`)[1]}`);
}
const hex = (value: bigint) => `0x${value.toString(16)}`;

async function broken(name: string, ...args: (string | number)[]) {
  const path = image(`broken/${name}.elf`);
  const run = (engine: string) => cli('run', path, ...args, '--engine', engine);
  const [result, interpreted] = await Promise.all([run('jit'), run('interpreter')]);
  expect(result).toEqual(interpreted);
  expect(result.status).toBe(126);
  expect(result.stderr.split('\n').length).toBeLessThan(45);
  return {
    report: result.stderr,
    output: result.stdout,
    symbol: (symbol: string) => addressOf(path, symbol),
  };
}

const RUNTIME = ['kernel_main', 'run_kernel', 'thread_main', 'enter_thread'];

describe('the report on images/broken', () => {
  it('names CMOV, says that the card lacks it, and gives the cure', async () => {
    const { report, symbol } = await broken('cmov', '--cores', 3, '--threads', 2);
    expect(report).toMatch(/^knc-vm: triple fault on core 2 thread 0 \(APIC ID 8\) in 64-bit mode, ring 0\n/);
    expect(faultsIn(report)).toEqual(['#UD', '#GP', '#GP', '#DF', '#GP']);
    expect(section(report, 'Faults')[0]).toMatch(/Knights Corner lacks CMOVL: .*knc-vm as.*--machine pc/);
    expect(section(report, `Instruction at larger+0x6 (${hex(symbol('larger') + 6n)})`)).toEqual([
      '48 0f 4c c6    cmovl %rsi, %rax',
    ]);
    expect([register(report, 'rax'), register(report, 'rsi')]).toEqual([3n, 4n]);
    expect(functionsIn(report)).toEqual(['larger', ...RUNTIME]);
  });

  it('gives the address of a misaligned vector load and the alignment that it needs', async () => {
    const { report, output, symbol } = await broken('misaligned');
    expect(output).toBe('window 0\nwindow 1\n');
    expect(section(report, 'Faults')[0]).toContain(
      `#GP general protection: address ${hex(symbol('samples') + 4n)} is not aligned to the 64 bytes`,
    );
    expect(section(report, 'Instruction at load_window')[0]).toContain('vmovaps (%rdi), %zmm0');
    expect(functionsIn(report)).toEqual(['load_window', ...RUNTIME]);
  });

  it('shows a stack overflow with its page walk, and folds the recursion, as the manual does', async () => {
    const { report } = await broken('stack-overflow');
    // By images/runtime/layout.h, the stack of APIC ID 0 has 16 KiB and ends at 0x100010000.
    expect(faultsIn(report)).toEqual(['#PF', '#PF', '#DF', '#GP']);
    expect(report).toContain('The stack has overflowed');
    expect(section(report, 'Page walk for 0x10000bff8')).toEqual([
      expect.stringMatching(/^PML4E +0 .* writable, supervisor$/),
      expect.stringMatching(/^PDPTE +4 /),
      expect.stringMatching(/^PDE +0 /),
      expect.stringMatching(/^PTE +11 .* 0{16} +<- the PTE is not present$/),
    ]);
    const depth = 100_000n - register(report, 'rdi') - 1n;
    expect(section(report, 'Backtrace')[1]).toContain(`(${depth} times)`);
    expect(functionsIn(report)).toEqual(['sum_up_to', 'sum_up_to', ...RUNTIME]);
    expect(readFileSync(new URL('../../docs/crash-reports.md', import.meta.url), 'utf8')).toContain(report);
  });
});

async function reportOn(source: string, flags = '-Ttext=0x200000', bits = 64): Promise<string> {
  const machine = Machine.fromImage(link(source, flags, { bits }).image, { memory: '16M' });
  const { thread, chain } = await machine.run({ maxInstructions: 1e7 });
  const { system, symbols } = internalsOf(machine);
  const hash = machine.stateHash();
  const report = crashReport(system.threads[thread], symbols, chain).join('\n');
  expect(machine.stateHash()).toBe(hash);
  return report;
}

const FRAME = 'push %rbp; mov %rsp, %rbp';
const calling = (inner: string) =>
  `_start: call outer; hlt; outer: ${FRAME}; call inner; hlt; inner: ${inner}`;
const MULTIBOOT = `.byte ${multibootHeader(0).join()}`;

describe('a backtrace', () => {
  it.each([
    ['at its first instruction', 'ud2'],
    ['halfway through its prologue', 'push %rbp; ud2'],
    ['with a frame', `${FRAME}; sub $32, %rsp; ud2`],
    ['that needs no frame', 'push %rbx; push %r12; pop %r12; sub $40, %rsp; ud2'],
    ['whose frame is gone', `${FRAME}; pop %rbp; pushf; orl $0x100, (%rsp); popf; nop; ret`],
  ])('has the caller of a function %s', async (_, inner) => {
    expect(functionsIn(await reportOn(calling(inner)))).toEqual(['inner', 'outer', '_start']);
  });

  it('has the caller of a wild pointer', async () => {
    const report = await reportOn(calling(`${FRAME}; movabs $0x7000000000, %rax; call *%rax`));
    expect(section(report, 'Instruction at 0x7000000000')).toEqual(['no page is mapped there']);
    expect(functionsIn(report)).toEqual([undefined, 'inner', 'outer', '_start']);
    expect(report).not.toContain('overflowed');
  });

  it('names the function of a call that is its last instruction', async () => {
    const report = await reportOn('_start: call fatal; fatal: ud2');
    expect(section(report, 'Backtrace')).toEqual(['0x200005  fatal', '0x200005  _start+0x5']);
  });

  it.each([
    ['leads to itself', 'mov %rbp, (%rbp)', ['inner', 'outer']],
    ['is not canonical', 'bts $60, %rbp', ['inner']],
    ['leads to a device', 'mov $0xfef00000, %ebp', ['inner']],
    ['leads to data', 'movq $0x200001, 8(%rbp)', ['inner']],
  ])('ends where the frame pointer %s', async (_, damage, functions) => {
    expect(functionsIn(await reportOn(calling(`${FRAME}; ${damage}; ud2`)))).toEqual(functions);
  });

  it('leaves out the middle of a mutual recursion', async () => {
    const source = `_start: mov $500, %ecx; call ping; ping: ${FRAME}; call pong
      pong: ${FRAME}; loop 1f; ud2; 1: call ping`;
    const lines = section(await reportOn(source), 'Backtrace');
    expect([lines.length, lines[11], lines.at(-1)]).toEqual([
      17,
      '... 985 more frames',
      '0x20000a  _start+0xa',
    ]);
  });
});

describe('a report', () => {
  it('marks the entry that forbids a write, though it is not the last', async () => {
    const report = await reportOn(`_start: mov %cr3, %rax; andb $~2, (%rax); mov %rax, %cr3
      mov %cr0, %rax; bts $16, %rax; mov %rax, %cr0; movb $1, 0x400000`);
    const walk = section(report, 'Page walk for 0x400000');
    expect(walk[0]).toMatch(/read-only, supervisor +<- the PML4E is read-only$/);
    expect(walk.at(-1)).toMatch(/^PDE +2 .*writable, supervisor, large$/);
    expect(report).toContain('No IDT is loaded');
  });

  it('keeps higher-half addresses exact', async () => {
    const report = await reportOn('_start: nop; incb -1', '-Ttext=0xffffffff80200000');
    expect(report).toContain('Instruction at _start+0x1 (0xffffffff80200001)');
    expect(section(report, 'Page walk for 0xffffffffffffffff')[0]).toMatch(/^PML4E +511 /);
  });

  it('speaks of 32-bit code and paging in their own terms', async () => {
    const source = `${MULTIBOOT}; _start: mov $0x300000, %esp; xor %ebp, %ebp; call paged
      paged: push %ebp; mov %esp, %ebp; movl $0x83, 0x301000; mov $0x301000, %eax; mov %eax, %cr3
      mov $0x10, %eax; mov %eax, %cr4; mov %cr0, %eax; bts $31, %eax; mov %eax, %cr0; mov 0xc0000000, %ecx`;
    const report = await reportOn(source, '-Ttext=0x200000', 32);
    expect(report).toContain('in 32-bit protected mode, ring 0');
    expect(section(report, 'Page walk for 0xc0000000')).toEqual([
      'PDE    768 at 0x301c00  00000000  <- the PDE is not present',
    ]);
    expect(section(report, 'Registers')[1]).toMatch(/^esp 002ffff8 {2}ebp 002ffff8 /);
    expect(functionsIn(report)).toEqual(['paged', '_start']);
  });

  it('names a second thread that crashes in real mode', async () => {
    const source = `_start: mov code, %rax; mov %rax, 0x9000; mov $0xfee00000, %ebx; movl $1 << 24, 0x310(%rbx)
      movl $0x4500, 0x300(%rbx); movl $0x4609, 0x300(%rbx); hlt; .code16; code: lidt 0x100; div %bl; .skip 8`;
    const report = await reportOn(source);
    expect(report).toMatch(/^triple fault on core 0 thread 1 \(APIC ID 1\) in real mode\n/);
    expect(faultsIn(report)[0]).toBe('#DE');
    expect(section(report, 'Instruction at 0x9005')).toEqual(['f6 f3    div %bl']);
  });

  it('says when an interrupt began it all', async () => {
    const report = await reportOn(
      `_start: mov $0xfee00000, %ebx; movl $0xd0, 0x320(%rbx); movl $9, 0x380(%rbx); sti; hlt`,
    );
    expect(section(report, 'Faults')[0]).toContain('while interrupt 0xd0 was being delivered');
  });

  it("escapes a symbol's control characters, and cuts a long name", async () => {
    const { image: bytes } = link(`_start: nop; QQ2J${'n'.repeat(5000)}: ud2`, '-Ttext=0x200000');
    bytes.write('\x1b[', bytes.indexOf('QQ2J'));
    const { stderr } = await cli('run', fileWith(bytes));
    expect(stderr).toContain('Instruction at \\x1b[2Jnnn');
    expect([stderr.includes('\x1b'), stderr.length < 2500]).toEqual([false, true]);
  });
});
