import { expect, test } from 'vitest';
import { debianLinux } from '../../bench/build.js';
import { debug, runPlainly, startGdb, startServer } from '../debug/clients.js';
import { image } from '../terminal/guests.js';
import { onTerminal, QUIT } from '../terminal/session.js';

test("Debian's Linux boots to the same state when it is stopped and taken back on the way", async () => {
  const { kernel, initrd } = debianLinux();
  const args = ['--initrd', initrd, '--append', 'console=ttyS0', '--until', '/ # '];
  const plain = await runPlainly(kernel, args);
  const server = await startServer(kernel, args);
  const gdb = server.gdb(
    [
      'continue',
      'stepi 50',
      'reverse-stepi 60',
      'watch -location *(long *) $sp',
      'reverse-continue',
      'delete',
      'continue',
      'continue',
    ],
    image('race.elf'),
  );
  await server.shown('Brought up 1 node');
  gdb.child.kill('SIGINT');
  expect(await gdb.finished).toMatch(/SIGINT[^]*Old value[^]*the run is over \(until\)[^]*exited normally/);
  expect(await server.result()).toMatchObject({ status: 0, stdout: plain.stdout, stats: plain.stats });
});

test('gdb sees all 248 threads, and each of them hit a breakpoint', async () => {
  const commands = ['info threads', 'break *multiply', 'ignore 1 1000', 'continue', 'info breakpoints'];
  const { gdb, status } = await debug(image('matrix.elf'), ['--cores', 62], commands);
  expect(gdb).toContain('Thread 248 (core 61 thread 3');
  expect(gdb).toContain('already hit 248 times');
  expect(status).toBe(0);
});

test('on a terminal the guest takes keys under gdb, and Ctrl-A x quits', async () => {
  const session = onTerminal([image('echo.elf'), '--gdb', 0]);
  const [suggestion] = await session.shown(/waiting for gdb.*KERNEL/);
  const gdb = startGdb(suggestion, image('echo.elf'), [
    'break on_receive',
    'continue',
    'delete',
    'reverse-continue',
    'continue',
  ]);
  await session.shown(/ready/);
  session.type('typed');
  await session.shown(/typed/);
  session.type(QUIT);
  const { status, isRestored, text } = await session.finished;
  expect([status, isRestored, text.match(/ready|typed/g)]).toEqual([130, true, ['ready', 'typed']]);
  expect(await gdb.finished).toMatch(/in on_receive[^]*No more reverse[^]*exited with code 0202/);
});
