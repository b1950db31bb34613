/** What answers the cases. Oracles need gcc on x86-64 Linux, so only recorders use them. */
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AREA_SIZE, type Case, CODE, DATA, type Outcome } from './case.js';
import { outcomeSize, packCase, unpackOutcome } from './wire.js';

/** From packed cases to packed outcomes, both end to end. */
export type Oracle = (cases: Buffer) => Buffer;

function withProgram(source: string, options: string[], use: (program: string) => Buffer): Buffer {
  const directory = mkdtempSync(join(tmpdir(), 'knc-vm-oracle-'));
  try {
    const program = join(directory, 'program');
    const constants = Object.entries({ CODE, DATA, AREA_SIZE }).map(
      ([name, value]) => `-D${name}=${value}ul`,
    );
    const path = fileURLToPath(new URL(source, import.meta.url));
    execFileSync('gcc', ['-O2', '-Wall', ...options, ...constants, path, '-o', program]);
    return use(program);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

/** The host's own processor, for 64-bit code. */
export const hostProcessor: Oracle = (input) =>
  withProgram('run-cases.c', ['-fPIE', '-pie'], (program) =>
    execFileSync(program, { input, maxBuffer: Infinity }),
  );

const KERNEL_OPTIONS =
  '-m32 -ffreestanding -nostdlib -static -fno-pie -mgeneral-regs-only -Wl,-Ttext-segment=0x400000,--build-id=none';
const QEMU_OPTIONS =
  '-accel tcg -cpu qemu32,+clflush -nodefaults -display none -no-reboot -device isa-debug-exit,iobase=0xf4';
/** QEMU's status after the guest has written 0 to the exit port. */
const FINISHED = 1;

/** For 16- and 32-bit code, which many Linux hosts no longer run. It knows nothing of `fxsave`. */
export const qemu: Oracle = (input) =>
  withProgram('run-legacy-cases.c', KERNEL_OPTIONS.split(' '), (kernel) => {
    const [cases, outcomes] = [`${kernel}.in`, `${kernel}.out`];
    writeFileSync(cases, input);
    const files = ['-kernel', kernel, '-initrd', cases, '-debugcon', `file:${outcomes}`];
    const { status, stderr } = spawnSync('qemu-system-i386', [...QEMU_OPTIONS.split(' '), ...files]);
    if (status !== FINISHED || stderr.length) throw new Error(`QEMU ended with status ${status}: ${stderr}`);
    return readFileSync(outcomes);
  });

export function packedOutcomes(cases: readonly Case[], oracle: Oracle): Buffer[] {
  const outputs = oracle(Buffer.concat(cases.map(packCase)));
  let start = 0;
  return cases.map((input) => outputs.subarray(start, (start += outcomeSize(input))));
}

export const askHost = (cases: readonly Case[]): Outcome[] =>
  packedOutcomes(cases, hostProcessor).map((bytes, index) => unpackOutcome(cases[index], bytes));
