/** knc-vm under `--gdb`, and two kinds of client for it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { cli, startCli } from '../support/cli.js';
import { fileWith } from '../terminal/guests.js';

type Arguments = readonly (string | number)[];

const statsIn = (path: string) => {
  const { instructions, cycles, stateHash, stop } = JSON.parse(readFileSync(path, 'utf8'));
  return { instructions, cycles, stateHash, stop };
};

export async function runPlainly(kernel: string, args: Arguments = []) {
  const stats = fileWith('');
  return { ...(await cli('run', kernel, ...args, '--stats', stats)), stats: statsIn(stats) };
}

/** Starts gdb with the options that knc-vm suggests, and has it give the commands and quit. */
export function startGdb(suggestion: string, kernel: string, commands: readonly string[]) {
  const suggested = [...suggestion.matchAll(/ (-i?ex) '(.*?)'/g)].flatMap((match) => match.slice(1));
  const script = fileWith(commands.join('\n'));
  const args = ['-nx', '-batch', ...suggested, '-x', script, kernel];
  const child = spawn('sh', ['-c', 'exec gdb "$@" 2>&1', 'sh', ...args]);
  onTestFinished(() => void child.kill('SIGKILL'));
  let text = '';
  child.stdout.setEncoding('utf8').on('data', (more) => (text += more));
  return { child, finished: once(child, 'close').then(() => text) };
}

export async function startServer(kernel: string, args: Arguments = []) {
  const stats = fileWith('');
  const vm = startCli(['run', kernel, '--gdb', 0, '--stats', stats, ...args]);
  onTestFinished(() => void vm.child.kill('SIGKILL'));
  let suggestion = '';
  vm.child.stderr.on('data', (text) => (suggestion += text));
  await vm.shown('KERNEL\n', 'stderr');
  return {
    ...vm,
    port: Number(/127\.0\.0\.1:(\d+)/.exec(suggestion)[1]),
    gdb: (commands: readonly string[], symbols = kernel) => startGdb(suggestion, symbols, commands),
    result: async () => ({ ...(await vm.finished), stats: statsIn(stats) }),
  };
}

/** A whole session. `gdb` is what gdb said, and `values` are what it printed. */
export async function debug(kernel: string, args: Arguments, commands: readonly string[]) {
  const server = await startServer(kernel, ['--timeout', 100, ...args]);
  server.child.stdin.end();
  const gdb = await server.gdb(commands).finished;
  return { gdb, values: valuesIn(gdb), ...(await server.result()) };
}

export const valuesIn = (text: string) => text.match(/(?<=^\$\d+ = ).*/gm);

export function packet(body: string) {
  const sum = Buffer.from(body, 'latin1').reduce((total, byte) => total + byte, 0);
  return `$${body}#${(sum & 0xff).toString(16).padStart(2, '0')}`;
}

/** Speaks the remote protocol by hand. */
export async function rawClient(port: number) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1');
  await once(socket, 'connect');
  let received = '';
  socket.on('data', (text) => (received += text)).on('error', () => undefined);
  const send = (text: string) => socket.write(text, 'latin1');
  /** Takes what has come, up to and including a match. */
  const take = async (wanted: RegExp) => {
    while (!wanted.test(received)) await once(socket, 'data');
    const match = wanted.exec(received);
    received = received.slice(match.index + match[0].length);
    return match;
  };
  const reply = async () => (await take(/\$([^#]*)#../))[1];
  return { socket, send, take, reply, ask: (body: string) => (send(packet(body)), reply()) };
}
