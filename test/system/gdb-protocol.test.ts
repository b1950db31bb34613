import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { cli } from '../support/cli.js';
import { Random } from '../support/random.js';
import { exit, fileWith, GET, image, kernel, print } from '../terminal/guests.js';
import { packet, rawClient, runPlainly, startServer } from '../debug/clients.js';

const HELLO = image('hello.elf');

describe('a client that misbehaves', () => {
  it('gets errors for malformed packets, and leaves the run as it was', async () => {
    const server = await startServer(HELLO);
    const client = await rawClient(server.port);
    client.send('$g#00');
    expect((await client.take(/./))[0]).toBe('-');
    const malformed = `m mzz,1 m100000 m1${'0'.repeat(16)},1 mffffffffffffffff,2 M100000,2:00 M100000,1:zz X100000
      X100000,ffffffffffffffff:a G G00 p pfff P P0=1 Pfff=00 H Hg99 Hx1 T T0 Z0 Z0,zz,1 Z2,100000,0 z2 c100 vCont
      vCont;x vCont;s:99 qRcmd,z qXfer:features:read:other:0,1 qThreadExtraInfo ${'m'.repeat(100_000)}`;
    for (const body of malformed.split(/\s+/)) expect(await client.ask(body), body.slice(0, 30)).toBe('E01');
    for (const body of ['', 'Z9,0,0', 'qUnknown', '\xff']) expect(await client.ask(body), body).toBe('');

    const random = new Random(6);
    const pick = (choices: string | string[]) => choices[random.below(choices.length)];
    const names = 'm p g H T Z z ? qRcmd, qXfer:features:read:target.xml: qThreadExtraInfo,'.split(' ');
    for (let i = 0; i < 2000; i++) {
      const rest = Array.from({ length: random.below(12) }, () => pick('00112f,,:;-=x')).join('');
      client.send(packet(pick(names) + rest));
      client.send(Buffer.from(random.bytes(8)).toString('latin1').replaceAll('#', ''));
    }
    client.send(packet('vCont?'));
    await client.take(/\$vCont;c/);
    client.send(packet('D'));
    const [plain, { stats, stdout, stderr }] = await Promise.all([runPlainly(HELLO), server.result()]);
    expect({ stats, stdout }).toEqual({ stats: plain.stats, stdout: plain.stdout });
    expect(stderr.split('\n')).toHaveLength(2);
  });

  it('may write anything to any register, and the run still ends in good order', async () => {
    const server = await startServer(HELLO, ['--max-instructions', 10_000]);
    const client = await rawClient(server.port);
    const random = new Random(7);
    for (let number = 0, old; (old = await client.ask(`p${number.toString(16)}`)) !== 'E01'; number++) {
      const value = Buffer.from(random.bytes(old.length / 2)).toString('hex');
      const reply = await client.ask(`P${number.toString(16)}=${value}`);
      if (reply !== 'OK') expect([reply, await client.ask(`p${number.toString(16)}`)]).toEqual(['E01', old]);
    }
    client.send(packet('D'));
    expect((await server.finished).status).toBe(126);
  });

  it('may drop the connection at any time, and the next debugger goes on', async () => {
    const server = await startServer(kernel(`${print('.')}; spin: test %ebx, %ebx; jz spin; ${exit(9)}`));
    (await rawClient(server.port)).socket.end('$m1000');
    const stopped = await rawClient(server.port);
    expect(await stopped.ask('Z0,200002,1')).toBe('OK');
    stopped.socket.resetAndDestroy();
    const running = await rawClient(server.port);
    running.send(packet('c'));
    await server.shown('.');
    running.socket.destroy();
    expect(await server.gdb(['set $rbx = 1', 'continue']).finished).toContain('exited with code 011');
    expect((await server.finished).status).toBe(9);
  });
});

describe('--gdb', () => {
  it('lets a detached guest run on after a connection that said nothing', async () => {
    const server = await startServer(kernel(`${print('.')}; ${GET}; out %al, $0xf4`));
    expect(await (await rawClient(server.port)).ask('D')).toBe('OK');
    await server.shown('.');
    await once((await rawClient(server.port)).socket.end(), 'close');
    server.child.stdin.write('A');
    expect((await server.finished).status).toBe(65);
  });

  it.skipIf(!existsSync('/proc/net/tcp'))('listens on loopback only', async () => {
    const { port } = await startServer(HELLO);
    const listening = `:${port.toString(16).toUpperCase().padStart(4, '0')} 00000000:0000 0A`;
    expect(readFileSync('/proc/net/tcp', 'utf8').match(RegExp(`\\w+(?=${listening})`, 'g'))).toEqual([
      '0100007F',
    ]);
  });

  it('runs nothing while it waits, refuses a port in use, and ends for a signal', async () => {
    const server = await startServer(HELLO);
    const trace = fileWith('precious');
    expect(await cli('run', HELLO, '--gdb', server.port, '--trace', trace)).toEqual({
      status: 125,
      stdout: '',
      stderr: `knc-vm: cannot listen for gdb on port ${server.port}: address already in use\n`,
    });
    expect(readFileSync(trace, 'utf8')).toBe('precious');
    server.child.kill('SIGTERM');
    expect(await server.result()).toMatchObject({ status: 143, stats: { instructions: 0 } });
  });

  it('keeps to --timeout, and tells the debugger', async () => {
    const server = await startServer(kernel('1: jmp 1b'), ['--timeout', 1]);
    expect(await (await rawClient(server.port)).ask('c')).toBe('W7c');
    expect((await server.finished).status).toBe(124);
  });

  it('loses none of a large piped input while the guest is stopped and taken back', async () => {
    const length = 200_000;
    const text = Buffer.from(new Random(8).bytes(length));
    const server = await startServer(
      kernel(`mov $${length}, %ecx; 1: ${GET}; out %al, %dx; loop 1b; ${exit(0)}`),
    );
    server.child.stdin.end(text);
    const client = await rawClient(server.port);
    client.send(packet('c'));
    await server.shown(text.toString('latin1', 0, 4));
    client.send('\x03');
    expect(await client.reply()).toMatch(/^T02/);
    expect(await client.ask('bc')).toContain('replaylog:begin');
    expect(await client.ask('c')).toBe('W00');
    expect((await server.finished).stdout === text.toString('latin1')).toBe(true);
  });
});
