/** The real command under the real gdb. */
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { link, multibootHeader } from '../firmware/images.js';
import { exit, fileWith, image, kernel, print, sleep, withInterrupts } from '../terminal/guests.js';
import { debug, runPlainly, startServer, valuesIn } from './clients.js';

const RACE = image('race.elf');

describe('reverse execution', () => {
  it.each([
    ['the default quantum', []],
    ['exact interleaving on the interpreter', ['--quantum', 1, '--engine', 'interpreter']],
  ])('finds the store by another thread that corrupted a variable, with %s', async (_, args) => {
    const { gdb, values, status, stdout } = await debug(RACE, args, [
      'break balance_is_wrong',
      'continue',
      'watch bank.balance',
      'reverse-continue',
      'backtrace 3',
      'print slot',
      'reverse-continue',
      'print bank.balance',
      'delete',
      'continue',
    ]);
    expect(gdb).toMatch(
      /Thread 2 hit Hardware watchpoint 2: bank.balance\s+Old value = 7777\s+New value = 1000/,
    );
    expect(gdb).toMatch(/#0 .* record_reading .*\n#1 .* take_readings .*\n#2 .* thread_main /);
    expect(gdb).toMatch(/Thread 1 hit Hardware watchpoint 2[^]* in deposit /);
    expect(values).toEqual(['8', '900']);
    expect(gdb).toContain('exited with code 01');
    expect([status, stdout]).toEqual([1, 'the balance is 7777 and should be 1000\n']);
  });

  it('goes back from a triple fault to its cause, and still gives the report', async () => {
    const { gdb, values, status, stderr } = await debug(
      image('broken/cmov.elf'),
      [],
      ['continue', 'reverse-stepi', 'print $pc', 'reverse-stepi', 'print $pc', 'continue', 'continue'],
    );
    expect(gdb).toMatch(/triple-fault: Knights Corner lacks CMOVL[^]*SIGSEGV/);
    expect(values.map((value) => /<(.*)>/.exec(value)[1])).toEqual(['larger+6', 'larger+3']);
    expect(status).toBe(126);
    expect(stderr).toContain('triple fault on core 0');
  });

  it('repeats no console output, log line or trace line', async () => {
    const guest = withInterrupts(1, `${print('a')}; ${sleep(2)}; ${print('b')}; last: ${exit(0)}`);
    const [trace, plainTrace] = [fileWith(''), fileWith('')];
    const { gdb, stdout, stderr } = await debug(
      guest,
      ['--log-level', 'debug', '--trace', trace],
      ['break *last', 'continue', 'reverse-continue', 'continue', 'reverse-stepi 3', 'delete', 'continue'],
    );
    await runPlainly(guest, ['--trace', plainTrace]);
    expect(gdb).toContain('No more reverse-execution history');
    expect(stdout).toBe('ab');
    expect(stderr.match(/"msg":"interrupt"/g)).toHaveLength(2);
    expect(readFileSync(trace, 'utf8')).toBe(readFileSync(plainTrace, 'utf8'));
  });

  it('gives a write in the past a new future', async () => {
    const { status, stdout, values } = await debug(
      RACE,
      [],
      [
        'break balance_is_wrong',
        'continue',
        'watch bank.balance',
        'reverse-continue',
        'delete',
        'set $rsi = 1000',
        'stepi',
        'reverse-stepi',
        'print $rsi',
        'continue',
      ],
    );
    expect([values, status, stdout]).toEqual([['1000'], 0, '']);
  });
});

describe('threads and registers', () => {
  it('shows each hardware thread, and reads and writes every kind of register', async () => {
    const guest = kernel(`
      mov $0x1234, %eax; .byte 0xc5, 0xf8, 0x92, 0xd8  # kmov %eax, %k3
      fld1; movq %rax, %xmm1; mov %rax, %cr2
      look: movq %xmm2, %rax; add %ebx, %eax; add extra, %al; out %al, $0xf4
      .data; extra: .byte 0`);
    const { gdb, values, status } = await debug(
      guest,
      ['--cores', 3, '--threads', 2],
      [
        'info threads',
        'break *look',
        'continue',
        ...['/x $k3', ' $st0', '/x $zmm1.v8_int64', '/x $cr2', ' $efer'].map((what) => `print${what}`),
        'set $zmm31.v16_float[15] = 2.5',
        'set $zmm2.v8_int64[0] = 40',
        'set $rbx = 2',
        'set {char} &extra = 5',
        'maintenance flush register-cache',
        'print $zmm31.v16_float[15]',
        'thread 6',
        'print/x $cr0 & 1',
        'print/x $pc',
        'continue',
      ],
    );
    expect(gdb.match(/core \d thread \d/g).slice(0, 6)).toEqual(
      [0, 1, 2].flatMap((core) => [`core ${core} thread 0`, `core ${core} thread 1`]),
    );
    expect(values).toEqual([
      '0x1234',
      '1',
      '{0x1234, 0x0, 0x0, 0x0, 0x0, 0x0, 0x0, 0x0}',
      '0x1234',
      expect.stringMatching(/LME.*LMA|LMA.*LME/),
      '2.5',
      '0x0',
      '0xfffffff0',
    ]);
    expect(status).toBe(47);
  });

  it('keeps one layout in 32-bit mode', async () => {
    const header = `.byte ${[...multibootHeader(0)].join(',')}`;
    const guest = link(`${header}; _start: inc %eax; ${exit(0)}`, '-N -Ttext=0x200000', { bits: 32 });
    const server = await startServer(fileWith(guest.image));
    const commands = [
      'print/x $rax',
      'stepi',
      'print/x $rax',
      'print/x $rip',
      'monitor disas $pc 1',
      'continue',
    ];
    const gdb = await server.gdb(commands).finished;
    expect(valuesIn(gdb)).toEqual(['0x2badb002', '0x2badb003', '0x20000d']);
    expect(gdb).toMatch(/<_start\+0x1>:\tmov \$0x0, %al/);
    expect((await server.finished).status).toBe(0);
  });
});

describe('breakpoints', () => {
  it('work above 4 GiB, in compiled code and before their page is mapped, unseen by the guest', async () => {
    // The last instructions run at an alias, which a copy of the first top-level entry makes.
    const guest = link(
      `_start: xor %ecx, %ecx
      hot: inc %ecx; inside: cmp $3000000, %ecx; jne hot
      again: mov inside(%rip), %bl; sub $3, %ecx; test %r8, %r8; mov $1, %r8d; jz hot
      mov %cr3, %rax; mov (%rax), %rdx; mov %rdx, 8 * 5(%rax)
      movabs $(5 << 39) + 0x200000 + (aliased - _start), %rax; jmp *%rax
      aliased: mov inside(%rip), %al; sub %bl, %al; add aliased(%rip), %al; out %al, $0xf4`,
      '',
      { script: 'SECTIONS { .text 0xffffffff80200000 : AT(0x200000) { *(.text) } }' },
    );
    const alias = (5n << 39n) + guest.symbols.aliased - 0xffffffff80000000n;
    const { gdb, values, status } = await debug(
      fileWith(guest.image),
      [],
      [
        `break *${alias}`,
        `monitor physical ${alias}`,
        'tbreak *again',
        'continue',
        'break *inside',
        'continue',
        'print $ecx',
        'reverse-continue',
        'reverse-continue',
        'print $ecx',
        'ignore 3 100',
        'continue',
        'print/x $pc',
        'continue',
      ],
    );
    expect(gdb).toContain(`0x${alias.toString(16)} is not mapped`);
    expect(values).toEqual(['2999998', '2999999', `0x${alias.toString(16)}`]);
    // The guest exits with the first byte of `aliased`, the opcode of MOV.
    expect(status).toBe(0x8a);
  });

  it('report every hit once in each direction while threads interleave', async () => {
    const { gdb } = await debug(
      RACE,
      ['--quantum', 1],
      [
        'break *deposit',
        'break *record_reading',
        'awatch bank.balance',
        ...[1, 2, 3].map((number) => `ignore ${number} 1000`),
        'tbreak *balance_is_wrong',
        'continue',
        'info breakpoints',
        'reverse-continue',
        'info breakpoints',
        'kill',
      ],
    );
    // Each of ten deposits loads and stores the balance. Then come the stray store and the check.
    expect(gdb.match(/(?<=already hit )\d+/g).map(Number)).toEqual([10, 8, 22, 20, 16, 44]);
  });

  it('watch reads and writes apart', async () => {
    const guest = kernel(`movl $5, cell; written: mov cell, %eax; read: incl cell; both: ${exit(0)}
      .data; cell: .long 0`);
    const { gdb } = await debug(
      guest,
      [],
      ['rwatch *(int *) &cell', 'continue', 'delete', 'awatch *(int *) &cell', 'continue'],
    );
    expect(gdb).toMatch(/Value = 5\n.* in read \(\)[^]*Old value = 5\nNew value = 6\n.* in both \(\)/);
  });
});

it('disassembles Knights Corner code with a monitor command', async () => {
  const { gdb } = await debug(
    image('matrix.elf'),
    [],
    ['monitor disas multiply 60', 'monitor disas nowhere', 'kill'],
  );
  expect(gdb).toMatch(/<multiply\+0x\w+>:\tvfmadd231ps 0x40\(%r\w+\), %zmm4, %zmm1\n/);
  expect(gdb).toContain('nowhere is neither an address nor a symbol');
});

it('stops for Ctrl-C, and lets the guest run on when gdb detaches', async () => {
  const server = await startServer(kernel(`${print('.')}; spin: test %ebx, %ebx; jz spin; ${exit(9)}`));
  const gdb = server.gdb(['continue', 'set $rbx = 1', 'detach']);
  await server.shown('.');
  gdb.child.kill('SIGINT');
  expect(await gdb.finished).toMatch(/received signal SIGINT.*\n.* in spin \(\)/);
  expect((await server.finished).status).toBe(9);
});

it('does not change the run by watching it', async () => {
  const [guest, args] = [image('clock.elf'), ['--cores', 2]];
  const plain = await runPlainly(guest, args);
  const { gdb, stats, stdout } = await debug(guest, args, [
    'break work',
    'continue',
    'continue',
    'stepi 20',
    'delete',
    'awatch *(long *) &last',
    'continue 15',
    'thread apply all info all-registers',
    'x/64gx $sp - 512',
    'reverse-stepi 5',
    'reverse-continue',
    'delete',
    'continue',
  ]);
  expect(gdb).toContain('exited normally');
  expect({ stats, stdout }).toEqual({ stats: plain.stats, stdout: plain.stdout });
});

it('replays typed input, and holds back what is typed in the past', async () => {
  const server = await startServer(image('echo.elf'));
  const first = server.gdb(['continue', 'reverse-continue', 'disconnect']);
  await server.shown('ready');
  server.child.stdin.write('one');
  await server.shown('one');
  first.child.kill('SIGINT');
  expect(await first.finished).toContain('No more reverse-execution history');
  server.child.stdin.write(' two\x04');
  expect(await server.gdb(['continue']).finished).toContain('exited normally');
  expect((await server.finished).stdout).toBe('echo: ready, Ctrl-D exits\none two\necho: 7 bytes\n');
});
