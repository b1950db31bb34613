/**
 * Wraps code in a bzImage, which both machines start in 32-bit mode. Random bytes fault within a few instructions,
 * so the kernel catches every exception and starts again, at another byte and with other registers.
 */
import type { MachineKind } from '../../vm/config.js';
import { bareBzImage } from '../firmware/images.js';
import { assemble } from '../support/assemble.js';
import type { Random } from '../support/random.js';

const LOADED_AT = 0x100000;
/** These are offsets in the image, and all but the page tables are copied to where every mode can reach them. */
const [RUNTIME, IDT, STARTS, COPY_END, PAGE_TABLES] = [0x8000, 0x8400, 0x9400, 0xb800, 0x10000];
export const [CODE, CODE_SIZE] = [0xb500, 0x200];
/** How many instructions the copying takes. */
export const PRELUDE = (COPY_END - RUNTIME) / 4;
export const DATA = LOADED_AT + 0x40000;
/** Each start has 16 registers, and then where it begins and with what flags. */
const [START_COUNT, START_SIZE] = [32, 0x100];

const [CODE_32, DATA_32, CODE_64, CODE_16, DATA_16, TSS] = [0x08, 0x10, 0x18, 0x20, 0x28, 0x50];
const [USER_32, USER_DATA, USER_64] = [0x33, 0x3b, 0x43];
const VIRTUAL_8086 = 0x20000;

interface Mode {
  system: 'real' | 'protected' | 'paged' | 'pae' | 'long';
  code: number;
  stack: number;
  flags?: number;
}

export const MODES = {
  real: { system: 'real', code: 0, stack: 0 },
  'virtual-8086': { system: 'paged', code: 0, stack: 0, flags: VIRTUAL_8086 },
  '16-bit protected': { system: 'protected', code: CODE_16, stack: DATA_16 },
  '32-bit protected': { system: 'protected', code: CODE_32, stack: DATA_32 },
  '32-bit paged': { system: 'paged', code: CODE_32, stack: DATA_32 },
  '32-bit user': { system: 'pae', code: USER_32, stack: USER_DATA },
  '16-bit compatibility': { system: 'long', code: CODE_16, stack: DATA_16 },
  '32-bit compatibility': { system: 'long', code: CODE_32, stack: DATA_32 },
  '64-bit': { system: 'long', code: CODE_64, stack: DATA_32 },
  '64-bit user': { system: 'long', code: USER_64, stack: USER_DATA },
} satisfies Record<string, Mode>;
export type ModeName = keyof typeof MODES;

export const modesOf = (machine: MachineKind) =>
  (Object.keys(MODES) as ModeName[]).filter((name) => machine === 'pc' || !name.includes('compatibility'));

const paging = (root: number, cr4: number, more = '') => `mov $${LOADED_AT + root}, %eax; mov %eax, %cr3
  mov %cr4, %eax; or $${cr4}, %eax; mov %eax, %cr4; ${more}; mov %cr0, %eax; bts $31, %eax; mov %eax, %cr0`;

const ENTRIES: Record<Mode['system'], string> = {
  real: `ljmp $${CODE_16}, $1f; .code16; 1: mov %cr0, %eax; and $~1, %al; mov %eax, %cr0; ljmp $0, $handler`,
  protected: 'jmp handler',
  paged: `${paging(PAGE_TABLES, 0x10)}; jmp handler`,
  pae: `${paging(PAGE_TABLES + 0x1000, 0x20)}; jmp handler`,
  long: `${paging(PAGE_TABLES + 0x2000, 0x20, 'mov $0xc0000080, %ecx; mov $0x901, %eax; cltd; wrmsr')}
    ljmp $${CODE_64}, $handler`,
};

function handler({ system, code, stack, flags }: Mode): string {
  const isLong = system === 'long';
  const [r, push] = isLong ? ['r', 'pushq'] : ['e', system === 'real' ? 'pushw' : 'pushl'];
  const names = ['ax', 'cx', 'dx', 'bx', 'bp', 'di', 'si'].map((name) => r + name);
  if (isLong) names.unshift('r8', 'r9', 'r10', 'r11', 'r12', 'r13', 'r14', 'r15');
  const start = (offset: number) => `${STARTS + offset}(%${r}si)`;
  const load = (selector: number, ...segments: string[]) =>
    `mov $${selector}, %ax; ${segments.map((segment) => `mov %ax, %${segment}`).join('; ')}`;
  return `.code${isLong ? 64 : system === 'real' ? 16 : 32}
    handler: ${load(system === 'real' ? 0 : DATA_32, 'ds', 'ss')}; mov $${RUNTIME}, %esp
    ${isLong ? 'mov $0xfee000b0, %eax; movl $0, (%rax)' : ''}
    addl $${START_SIZE}, turn; mov turn, %esi; and $${START_COUNT * START_SIZE - 1}, %esi
    ${flags ? 'push $0; push $0; push $0; push $0' : ''}
    ${isLong || flags || code & 3 ? `${push} $${stack}; ${push} $0x7000` : ''}
    ${push} ${start(0x88)}; ${push} $${code}; ${push} ${start(0x80)}
    ${system === 'real' ? load(0, 'es') : load(USER_DATA, 'ds', 'es', 'fs', 'gs')}
    ${names.map((name, i) => `mov ${start(8 * i)}, %${name}`).join('; ')}
    iret${push.at(-1)}`;
}

const runtime = (machine: MachineKind, mode: Mode) => `.code32
  lgdt gdt_pointer; lidt idt_pointer; ljmp $${CODE_32}, $1f
  1: mov $${TSS}, %ax; ltr %ax; mov $${machine === 'pc' ? 0x600 : 0}, %eax; mov %eax, %cr4; fninit
  ${ENTRIES[mode.system]}
  ${handler(mode)}
  gdt_pointer: .word ${TSS + 15}; .long gdt
  idt_pointer: .word 0xfff; .long ${IDT}
  gdt: .quad 0, 0x00cf9b000000ffff, 0x00cf93000000ffff, 0x00af9b000000ffff, 0x00009b000000ffff, 0x000093000000ffff
  .quad 0x00cffb000000ffff, 0x00cff3000000ffff, 0x00affb000000ffff, 0
  .word 0x67, tss, 0x8900, 0; .quad 0
  tss: .long 0, ${RUNTIME}, ${mode.system === 'long' ? 0 : DATA_32}; .skip 24; .quad ${RUNTIME}; .skip 0x3c
  turn = ${RUNTIME - 0x1800}`;

const COPIER = `.code32; mov $${LOADED_AT + RUNTIME}, %esi; mov $${RUNTIME}, %edi; mov $${PRELUDE}, %ecx
  cld; rep movsl; mov $${RUNTIME}, %eax; jmp *%eax`;

/** Large pages that map RAM and the devices one to one, in each of the three formats. */
function writePageTables(payload: Buffer): void {
  const OPEN_PAGE = 0xe7;
  const devices = [0xfec00000, 0xfee00000, 0xff000000];
  for (const address of [0, ...devices.filter((address) => address % 2 ** 22 === 0)])
    payload.writeUInt32LE(address + OPEN_PAGE, PAGE_TABLES + address / 2 ** 20);

  let free = PAGE_TABLES + 0x3000;
  const map = (root: number, shifts: number[], address: number) => {
    const slot = (table: number, shift: number) => table + 8 * (Math.floor(address / 2 ** shift) % 512);
    let table = root;
    for (const shift of shifts) {
      const at = slot(table, shift);
      if (!payload[at]) payload.writeUInt32LE(LOADED_AT + (free += 0x1000) + (shifts.length > 1 ? 7 : 1), at);
      table = (payload.readUInt32LE(at) & ~0xfff) - LOADED_AT;
    }
    payload.writeBigUInt64LE(BigInt(address + OPEN_PAGE), slot(table, 21));
  };
  for (const address of [0, 2 ** 21, ...devices]) map(PAGE_TABLES + 0x1000, [30], address);
  for (const address of [0, 2 ** 21, ...devices, 0x8_0060_0000, 0x80_0000_0000])
    map(PAGE_TABLES + 0x2000, [39, 30], address);
}

function writeIdt(payload: Buffer, { system }: Mode, offset: number): void {
  const gate =
    system === 'real' ? [0] : system === 'long' ? [CODE_64, 0xee01, 0, 0, 0, 0, 0] : [CODE_32, 0xee00, 0];
  payload.fill(new Uint8Array(Uint16Array.of(offset, ...gate).buffer), IDT, IDT + 0x1000);
}

/** Pointers into RAM and devices, ports, MSRs and extremes, since a wholly random value does little but fault. */
function registerValue(random: Random): bigint {
  const base = random.pick([
    0, 0, 0x1000, 0x3000, 0x200000, 0x3fffc0, 0xfee00000, 0xfec00000, 0xc0000080, 0x8_007d_0000,
  ]);
  const near = BigInt(base + random.below(2 ** random.below(12)) * random.pick([1, 16, 64]));
  const edge = (1n << BigInt(random.pick([16, 31, 32, 47, 63, 64]))) - BigInt(random.below(9));
  return BigInt.asUintN(64, random.pick([near, near, near, near, edge, random.u64()]));
}

export interface Contents {
  code: Uint8Array;
  /** Where in the code each start may be. */
  entries: number;
  /** Those of RFLAGS that may be set at a start. */
  flags: number;
  data?: Uint8Array;
}

export function wrap(random: Random, machine: MachineKind, modeName: ModeName, contents: Contents): Buffer {
  const mode: Mode = MODES[modeName];
  const { code, entries, flags, data = new Uint8Array(0) } = contents;
  const { bytes, labels } = assemble(runtime(machine, mode), RUNTIME);
  const payload = Buffer.alloc(DATA - LOADED_AT + Math.ceil(data.length / 16) * 16);
  payload.set(assemble(COPIER, LOADED_AT).bytes);
  payload.set(bytes, RUNTIME);
  // Running off the end meets INT3.
  payload.fill(0xcc, CODE - 0x100, COPY_END).set(code, CODE);
  payload.set(data, DATA - LOADED_AT);
  writePageTables(payload);
  writeIdt(payload, mode, labels.handler);
  for (let start = STARTS; start < STARTS + START_COUNT * START_SIZE; start += START_SIZE) {
    for (let i = 0; i < 16; i++) payload.writeBigUInt64LE(registerValue(random), start + 8 * i);
    payload.writeUInt32LE(CODE + random.below(entries), start + 0x80);
    payload.writeUInt32LE((random.u32() & flags) | (mode.flags ?? 0) | 2, start + 0x88);
  }
  const header = bareBzImage({ 0x1f4: payload.length / 16, 0x1fe: 0xaa55, 0x206: 0x0202, 0x210: 0x100 });
  return Buffer.concat([header.subarray(0, 1024), payload]);
}
