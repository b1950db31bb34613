import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { threadList } from '../../debug/report/threads.js';
import { internalsOf, Machine } from '../../vm/machine.js';
import { link } from '../firmware/images.js';
import { cli } from '../support/cli.js';
import { fileWith, image, kernel } from '../terminal/guests.js';

const NEVER_STARTED = 'never started, waiting for a start-up IPI';

/** Starts every other thread in real mode at 0x9000, with up to 32 bytes of code. */
const startingAll = (others: string, boot: string) => `
  mov $code, %esi; mov $0x9000, %edi; mov $32, %ecx; rep movsb
  mov $0xfee00000, %ebx; movl $0xc4500, 0x300(%rbx); movl $0xc4609, 0x300(%rbx)
  main: ${boot}
  .code16; code: ${others}; .skip 32`;

describe('the list of threads', () => {
  it('shows that the second core of images/broken/lost-core.elf never started, as the manual does', async () => {
    const { status, stdout, stderr } = await cli('run', image('broken/lost-core.elf'), '--cores', 2);
    expect([status, stdout]).toEqual([123, 'starting APIC ID 8\n']);
    expect(stderr.split('\n')).toEqual([
      'knc-vm: every thread halted for good, and none wrote the exit register',
      `  core 0 threads 0-3, core 1 threads 1-3 (7 threads): ${NEVER_STARTED}`,
      '  core 1 thread 0: halted with interrupts on, 64-bit mode, ring 0',
      expect.stringMatching(
        /^ {4}at wait_for_second_core\+0x\w+, called from kernel_main\+0x\w+ < run_kernel/,
      ),
      '',
    ]);
    expect(readFileSync(new URL('../../docs/crash-reports.md', import.meta.url), 'utf8')).toContain(stderr);
  });

  it('follows a timeout', async () => {
    const { status, stderr } = await cli('run', kernel('jmp .'), '--timeout', 0.3, '--until', 'never');
    expect(status).toBe(124);
    expect(stderr.split('\n')).toEqual([
      "knc-vm: timed out after 0.3 s before the guest printed 'never'",
      '  core 0 thread 0: running with interrupts off, 64-bit mode, ring 0',
      '    at _start',
      `  core 0 threads 1-3: ${NEVER_STARTED}`,
      '',
    ]);
  });

  it("does not follow the orderly halt with which Intel's Linux powers off", async () => {
    const halting = kernel('movabs $0x8007dcc94, %rax; movl $0x80000002, (%rax); hlt');
    const { status, stderr } = await cli('run', halting, '--machine', 'knc', '--threads', 1);
    expect([status, stderr]).toEqual([0, '']);
  });

  it('gives addresses where there are no symbols', async () => {
    const stripped = fileWith(link('_start: nop; hlt', '-Ttext=0x200000 -s').image);
    expect((await cli('run', stripped)).stderr).toContain('\n    at 0x200002\n');
  });

  async function listOf(source: string, cores: number, maxInstructions: number) {
    const { image: bytes } = link(`_start: ${source}`, '-Ttext=0x200000');
    const machine = Machine.fromImage(bytes, { cores, memory: '16M', quantum: 1 });
    await machine.run({ maxInstructions });
    const { system, symbols } = internalsOf(machine);
    return threadList(system.threads, symbols);
  }

  it('puts 248 threads into a few groups', async () => {
    const byParity = 'mov $1, %eax; cpuid; bt $24, %ebx; jc 1f; hlt; 1: jmp 1b';
    expect(await listOf(startingAll(byParity, 'hlt'), 62, 10_000)).toEqual([
      '  core 0 thread 0: halted with interrupts off, 64-bit mode, ring 0',
      '    at main+0x1',
      '  cores 0-61 threads 1,3 (124 threads): running with interrupts off, real mode',
      '    at 0x9010',
      '  core 0 thread 2, cores 1-61 threads 0,2 (123 threads): halted with interrupts off, real mode',
      '    at 0x9010',
    ]);
  });

  it('keeps the threads of one loop together', async () => {
    const list = await listOf(startingAll('1: nop; nop; nop; nop; jmp 1b', 'jmp .'), 2, 1002);
    expect(list.slice(2)).toEqual([
      '  core 0 threads 1-3, core 1 threads 0-3 (7 threads): running with interrupts off, real mode',
      expect.stringMatching(/^ {4}between 0x900[0-3] and 0x900[1-4]$/),
    ]);
  });

  it('tells a thread that was reset from one that never started', async () => {
    const reset = 'mov $100, %ecx; loop .; movl $0xc4500, 0x300(%rbx); hlt';
    expect((await listOf(startingAll('jmp .', reset), 1, 10_000))[2]).toBe(
      '  core 0 threads 1-3: reset by INIT, waiting for a start-up IPI',
    );
  });
});
