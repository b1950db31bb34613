import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Machine, readSnapshot, writeSnapshot } from '../../index.js';
import { link } from '../firmware/images.js';
import { EXIT, expectRefusal, kernel, PRINT, scratchFiles } from '../library/support.js';
import { cli, KNC_VM, startCli } from '../support/cli.js';

const file = scratchFiles();
const spinner = file('spinner.elf', kernel(`${PRINT('up')}; 1: inc %rbx; jmp 1b`));

describe('--save', () => {
  test.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ] as const)('still saves after %s, but nothing is recorded as golden', async (signal, status) => {
    const [saved, golden] = [file(`${signal}.snap`), file('never.snap')];
    const { child, finished, shown } = startCli([
      'run',
      spinner,
      '--save',
      saved,
      '--expect',
      golden,
      '--update',
    ]);
    await shown('up');
    child.kill(signal);
    expect((await finished).status).toBe(status);
    const machine = Machine.fromSnapshot(readSnapshot(saved));
    expect(machine.bootThread.register('rbx')).toBe(BigInt(Math.ceil((machine.instructions - 3) / 2)));
    expect(existsSync(golden)).toBe(false);
  });

  test('leaves the old file whole when there is no room for the new one', () => {
    const args = [
      KNC_VM,
      'run',
      spinner,
      '--until',
      'up',
      '--save',
      file('full.snap', 'old'),
      '--stats',
      file('stats'),
    ];
    const limited = 'trap "" XFSZ; ulimit -f 2; exec "$@"';
    const { status, stderr } = spawnSync('sh', ['-c', limited, 'sh', process.execPath, ...args], {
      encoding: 'utf8',
    });
    expect([status, stderr]).toEqual([125, `knc-vm: cannot write ${file('full.snap')}: file too large\n`]);
    expect(readFileSync(file('full.snap'), 'utf8')).toBe('old');
    expect(readFileSync(file('stats'), 'utf8')).toContain('"status": 125');
    expect(readdirSync(file('')).filter((name) => name.endsWith('.tmp'))).toEqual([]);
  });
});

describe('resume', () => {
  test('refuses a bad snapshot before it changes any file', async () => {
    const [saved, serial] = [file('kept.snap', 'old'), file('serial', 'old')];
    const result = await cli(
      'resume',
      file('bad.snap', '\x89KNC'),
      '--save',
      saved,
      '--serial',
      `file:${serial}`,
    );
    expectRefusal(result, /cannot load .*bad.snap: it is not a knc-vm snapshot/);
    expect([saved, serial].map((path) => readFileSync(path, 'utf8'))).toEqual(['old', 'old']);
  });

  test('refuses machine options', async () =>
    expectRefusal(await cli('resume', 'any.snap', '--cores', 2), 'a snapshot keeps its machine'));
});

test('--expect records, passes a rebuilt kernel, and names what has changed', async () => {
  const build = (padding: number, sum: number) =>
    file(
      'kernel.elf',
      kernel(`.skip ${padding}, 0x90; ${PRINT('ok')}; movl $${sum}, sum; mov $3, %eax; ${EXIT}
      .data; .skip ${padding}; sum: .long 0; .size sum, 4`),
    );
  const check = ['--expect', file('golden.snap'), '--compare', 'console,status', '--compare', 'symbol:sum'];

  expectRefusal(await cli('run', build(0, 1), ...check), 'with --update to record');
  expectRefusal(
    await cli('run', build(0, 1), ...check, '--update', '--compare', 'symbol:smu'),
    "no symbol 'smu'",
  );
  expect((await cli('run', build(0, 1), ...check, '--update')).status).toBe(3);
  expect(await cli('run', build(8, 1), ...check)).toEqual({ status: 3, stdout: 'ok', stderr: '' });
  expect(await cli('run', build(8, 2), ...check)).toEqual({
    status: 1,
    stdout: 'ok',
    stderr: expect.stringContaining('\n  symbol sum+0x0, 1 byte: 01 -> 02\n'),
  });
  expectRefusal(
    await cli('run', build(8, 2), ...check, '--save', file('golden.snap')),
    '--save would overwrite',
  );
});

test('snapshot info and diff', async () => {
  const machine = Machine.fromImage(readFileSync(spinner), { cores: 2, memory: '64M' });
  machine.step(3);
  writeSnapshot(file('a.snap'), machine.snapshot());
  const { stdout } = await cli('snapshot', 'info', file('a.snap'));
  for (const fact of [
    'cores: +2',
    'memory: +64M',
    'instructions: +3',
    `hash: +${machine.stateHash()}`,
    '0: .*_start\\+0xb',
  ])
    expect(stdout).toMatch(new RegExp(fact));

  machine.threads[5].setRegister('rsi', 1);
  writeSnapshot(file('b.snap'), machine.snapshot());
  const diff = ['snapshot', 'diff', file('a.snap'), file('b.snap')];
  expect(await cli(...diff)).toEqual({ status: 1, stdout: 'thread 5 rsi: 0x0 -> 0x1\n', stderr: '' });
  expect(await cli(...diff, '--compare', 'rdi')).toEqual({ status: 0, stdout: '', stderr: '' });
});

describe.each(['knc', 'pc'] as const)('snapshot fxsave on %s', (kind) => {
  const AREAS = '.data; .balign 16; area: .skip 512; copy: .skip 512; end:';
  const ROUND_TRIP = 'fxrstor64 area; fxsave64 copy';
  const exported = () => readFileSync(file(`${kind}.fxsave`));

  test("writes what the guest's FXSAVE64 wrote, and a guest's FXRSTOR accepts it", async () => {
    const saver = Machine.fromImage(
      kernel(`fninit; fldpi; fld1; fdiv %st(1); fxsave64 area; hlt; ${AREAS}`),
      {
        machine: kind,
        cores: 2,
      },
    );
    saver.bootThread.setVector(9, Float32Array.of(1, 2, 3, 4, 5));
    saver.bootThread.setRegister('mxcsr', saver.bootThread.register('mxcsr') | 0x6001n);
    await saver.run();
    writeSnapshot(file('float.snap'), saver.snapshot());
    const command = ['snapshot', 'fxsave', file('float.snap'), '--output', file(`${kind}.fxsave`), '--cpu'];
    expectRefusal(await cli(...command, 8), '--cpu must be a whole number from 0 to 7');
    expect((await cli(...command, kind === 'knc' ? 4 : 0)).status).toBe(0);
    expect(exported()).toEqual(saver.readSymbol('area'));

    const loader = Machine.fromImage(kernel(`${ROUND_TRIP}; xor %eax, %eax; ${EXIT}; ${AREAS}`), {
      machine: kind,
    });
    loader.writeSymbol('area', exported());
    expect((await loader.run()).status).toBe(0);
    expect(loader.readSymbol('copy')).toEqual(exported());
  });

  test.runIf(kind === 'pc' && process.arch === 'x64' && process.platform === 'linux')(
    "and so does the host's",
    () => {
      const { image } = link(`_start: ${ROUND_TRIP}
      mov $1, %eax; mov $1, %edi; mov $copy, %esi; mov $512, %edx; syscall
      mov $60, %eax; xor %edi, %edi; syscall
      .data; .balign 16; area: .byte ${[...exported()]}; copy: .skip 512`);
      execFileSync('chmod', ['+x', file('program', image)]);
      // Processors differ in the last instruction's pointers and in MXCSR_MASK.
      const kept = (area: Buffer) => [area.subarray(0, 5), area.subarray(24, 28), area.subarray(32, 416)];
      expect(kept(execFileSync(file('program')))).toEqual(kept(exported()));
    },
  );
});
