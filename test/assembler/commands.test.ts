import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { runAssembler } from '../../cli/as.js';
import { runDisassembler } from '../../cli/disasm.js';
import { InputError } from '../../vm/errors.js';
import { fromHex } from '../tables/tables.js';
import { as, scratch } from './support.js';

/** What a command prints, with runs of blanks shortened. */
async function outputOf(command, ...args) {
  let output = '';
  const write = vi.spyOn(process.stdout, 'write').mockImplementation((text) => Boolean((output += text)));
  try {
    expect(await command(args)).toBe(0);
  } finally {
    write.mockRestore();
  }
  return output.replace(/ +/g, ' ').replace(/^ /gm, '');
}

const disasm = (...args) => outputOf(runDisassembler, ...args);
const [object, linked, raw] = ['d.o', 'd.elf', 'd.bin'].map((name) => scratch(name));

function patched(name, offset, ...bytes) {
  const file = readFileSync(linked);
  file.set(bytes, offset);
  return scratch(name, file);
}

beforeAll(() => {
  const source = `.globl _start
    _start: vmovaps table+64(%rip), %zmm1; jknzd _start, %k1; .byte 0x62
    "odd\x1b": call _start; .skip 64
    .data; table: .skip 128\n`;
  as(['-o', object], source);
  execFileSync('ld', ['-Ttext=0x1000', '-Tdata=0x2000', object, '-o', linked]);
  scratch('d.bin', fromHex('b80100 ebfb'));
});

describe('knc-vm disasm', () => {
  it('lists an executable with its symbols, starting afresh at each', async () => {
    expect((await disasm(linked)).split('\n')).toEqual([
      'Disassembly of section .text:',
      '',
      '0000000000001000 <_start>:',
      '1000: 62 f1 78 08 28 0d 36 10 00 00 vmovaps 0x1036(%rip), %zmm1 # 0x2040 <table+0x40>',
      '100a: c5 f0 85 ef ff ff ff jknzd 0x1000 <_start>, %k1',
      '1011: 62 (bad)',
      '',
      '0000000000001012 <odd\\x1b>:',
      '1012: e8 e9 ff ff ff call 0x1000 <_start>',
      '...',
      '',
    ]);
  });

  it('shows what the relocations of an object refer to', async () => {
    expect(await disasm(object)).toMatch(/%zmm1 # \.data\+0x40\n[^]*call 0x17 # _start\n/);
  });

  it('lists one symbol or a range of addresses', async () => {
    expect(await disasm(linked, '--symbol', '_start')).toBe(await disasm(linked, '--stop', '0x1012'));
    expect(await disasm(linked, '--start', '0x100a', '--stop', '0x1011')).toMatch(
      /^Disassembly.*\n100a: .*\n$/,
    );
  });

  it('falls back on the segments of a file without sections', async () => {
    const noSections = patched('bare.elf', 40, ...new Uint8Array(8));
    expect(await disasm(noSections)).toMatch(/Disassembly of segment[^]*jknzd 0x1000, %k1/);
  });

  it('takes other files as raw bytes, at any address and in any mode', async () => {
    expect(await disasm(raw, '--base', '0x7c00', '--mode', '16')).toBe(
      '7c00: b8 01 00 mov $0x1, %ax\n7c03: eb fb jmp 0x7c00\n',
    );
    expect(await disasm(raw)).toBe('0: b8 01 00 eb fb mov $0xfbeb0001, %eax\n');
  });

  it.each([
    [() => [], /missing required argument/],
    [() => [scratch('absent')], /cannot read .*absent/],
    [() => [scratch('empty', '')], /is empty/],
    [() => [scratch('cut', readFileSync(linked).subarray(0, 100))], /truncated/],
    [() => [patched('arm.elf', 18, 183)], /machine 183/],
    [() => [linked, '--base', '0'], /leave out --base/],
    [() => [linked, '--section', '.none'], /no section \.none/],
    [() => [linked, '--symbol', 'table'], /no symbol table/],
    [() => [linked, '--start', '0x9000'], /no code lies/],
    [() => [raw, '--base', 'ten'], /64-bit number/],
    [() => [raw, '--mode', '8'], /16, 32, 64/],
  ])('refuses bad input with one line (%#)', async (args, message) => {
    const problem = await runDisassembler(args()).catch((thrown) => thrown);
    expect(problem).toBeInstanceOf(InputError);
    expect(problem.message).toMatch(message);
  });
});

describe('knc-vm as', () => {
  it('prints the directory for gcc', async () => {
    expect(existsSync(`${(await outputOf(runAssembler, '--print-gcc-dir')).trim()}as`)).toBe(true);
  });

  it('marks a linked file as k1om and changes nothing else', async () => {
    const copy = scratch('marked.elf', readFileSync(linked));
    expect(await runAssembler(['--mark-k1om', copy])).toBe(0);
    expect(readFileSync(copy)).toEqual(readFileSync(patched('expected.elf', 18, 181)));
    expect(await disasm(copy)).toBe(await disasm(linked));
  });

  it('marks neither an object nor what is no ELF file', async () => {
    await expect(runAssembler(['--mark-k1om', object])).rejects.toThrow(/link it first/);
    await expect(runAssembler(['--mark-k1om', raw])).rejects.toThrow(/not an ELF file/);
  });
});
