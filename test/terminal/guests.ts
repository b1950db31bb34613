/** Tiny kernels for `pc`, as files. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';
import { link } from '../firmware/images.js';

export const image = (name: string) => fileURLToPath(new URL(`../../images/${name}`, import.meta.url));

export const directory = mkdtempSync(join(tmpdir(), 'knc-vm-terminal-'));
afterAll(() => rmSync(directory, { recursive: true }));

let files = 0;
export function fileWith(bytes: Uint8Array | string): string {
  const path = join(directory, `file-${files++}`);
  writeFileSync(path, bytes);
  return path;
}

export const kernel = (source: string) => fileWith(link(`_start: ${source}`, '-Ttext=0x200000').image);

const PUT = 'mov $0x3f8, %dx; out %al, %dx';
export const GET = '9: mov $0x3fd, %dx; in %dx, %al; test $1, %al; jz 9b; mov $0x3f8, %dx; in %dx, %al';
export const exit = (status: number) => `mov $${status}, %al; out %al, $0xf4`;
export const print = (text: string) =>
  [...Buffer.from(text)].map((byte) => `mov $${byte}, %al; ${PUT}`).join('\n');

/** What `flood` prints. Its period is no divisor of any buffer's size. */
export const pattern = (length: number) =>
  Buffer.from(Array.from({ length }, (_, i) => (i + (i >> 8)) & 0xff)).toString('latin1');

export const flood = (length: number) =>
  kernel(`xor %ecx, %ecx; 1: mov %cl, %al; add %ch, %al; ${PUT}; inc %ecx; cmp $${length}, %ecx; jne 1b
    ${exit(0)}`);

/** Says `>`, and sends back so many bytes. */
export const copier = (length: number) =>
  kernel(`${print('>')}; mov $${length}, %ecx; 1: ${GET}; ${PUT}; loop 1b; ${exit(0)}`);

/** Sets up the local APIC's timer, with a period in milliseconds, and a handler for it and the UART's interrupt. */
export const withInterrupts = (period: number, source: string) =>
  kernel(`
    mov $handler, %eax; mov %ax, idt + 0x200; shr $16, %eax; mov %ax, idt + 0x206
    movl $0x8e000010, %eax; mov %ax, idt + 0x202; shr $16, %eax; mov %ax, idt + 0x204
    lidt pointer
    mov $0xfec00000, %ebx; movl $0x18, (%rbx); movl $32, 0x10(%rbx)
    mov $0xfee00000, %ebx; movl $0xa, 0x3e0(%rbx); movl $0x20020, 0x320(%rbx)
    movl $${Math.round((period * 1_100_000) / 128)}, 0x380(%rbx)
    ${source}
    handler: movl $0, 0xb0(%rbx); iretq
    pointer: .word 0x20f; .quad idt
    .data; idt: .skip 0x210`);

export const sleep = (ticks: number) => `mov $${ticks}, %ecx; 8: sti; hlt; cli; loop 8b`;
