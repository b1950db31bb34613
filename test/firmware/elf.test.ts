import { describe, expect, it } from 'vitest';
import { parseElf } from '../../vm/firmware/elf.js';
import { printable, symbolsOf, SymbolTable } from '../../vm/firmware/symbols.js';
import { elf64, link, note } from './images.js';

const SOURCE = `
  .file "k.c"
  .set CONSTANT, 7
  alias: _start: nop; ret
  .type _start, @function; .size _start, 2
  .data; .long 0
  table: .ascii "data"; .type table, @object; .size table, 4
  .bss; .skip 100`;

describe.each([32, 64])('an ELF%i file', (bits) => {
  const { image, object, symbols } = link(SOURCE, '-Ttext=0x100000', { bits });

  it('gives its header and the segment that holds its code', () => {
    const elf = parseElf(image);
    expect(elf).toMatchObject({ bits, type: 2, machine: bits === 64 ? 62 : 3, entry: 0x100000n });
    const code = elf.segments.find(({ flags }) => flags === 5);
    expect(code).toMatchObject({ virtualAddress: 0x100000n, physicalAddress: 0x100000n, memorySize: 2n });
    expect([...code.bytes]).toEqual([0x90, 0xc3]);
  });

  it('gives the sections and symbols of an object file', () => {
    const elf = parseElf(object);
    const table = elf.symbols().find(({ name }) => name === 'table');
    expect(table).toMatchObject({ address: 4n, size: 4, type: 1, binding: 0 });
    expect(Buffer.from(elf.sections()[table.section].bytes).toString()).toBe('\0\0\0\0data');
    expect(elf.sections().find(({ name }) => name === '.bss')).toMatchObject({
      size: 100,
      bytes: { length: 0 },
    });
  });

  it("lists nm's symbols without the constants, and prefers a function to a label", () => {
    const list = symbolsOf(parseElf(image));
    const named = Object.fromEntries(list.map(({ name, address }) => [name, address]));
    expect(named).toEqual({ ...symbols, CONSTANT: undefined });
    expect(new SymbolTable(list).describe(0x100001n)).toBe('_start+0x1');
  });
});

describe('notes', () => {
  const last = note('Xen', 18, 'body');
  it.each([
    ['aligned to 4', [note('Linux', 1, 'x'), last], 4],
    ['aligned to 8', [note('Linux', 1, 'abcdefgh', 8), last], 8],
    ['aligned to 4 in a segment that claims 8', [note('GNU', 3, 'x'.repeat(20)), last], 8],
    ['with padding between them', [note('GNU', 3, 'xxxx'), Buffer.alloc(4), last], 8],
  ])('are read when %s', (_, parts, align) => {
    const notes = parseElf(elf64([{ type: 4, bytes: Buffer.concat(parts), align }], { entry: 0 })).notes();
    expect(notes).toHaveLength(2);
    expect(notes[1]).toEqual({ name: 'Xen', type: 18, bytes: Buffer.from('body') });
  });
});

describe('a symbol table', () => {
  const base = 0xffffffff81000000n;
  const table = new SymbolTable([
    { name: 'label', address: base + 0x200n, size: 0 },
    { name: 'outer', address: base, size: 0x100 },
    { name: 'inner', address: base + 0x10n, size: 4 },
    { name: 'evil\x1b[2J', address: 0x10n, size: 1 },
  ]);

  it.each([
    [0n, 'outer'],
    [0x13n, 'inner+0x3'],
    [0x14n, 'outer+0x14'],
    [0x100n, undefined],
    [0x280n, 'label+0x80'],
    [0x100000n, undefined],
    [-1n, undefined],
  ])('describes offset %s as %s', (offset, text) => expect(table.describe(base + offset)).toBe(text));

  it('finds a symbol by name', () => {
    expect(table.byName('inner').address).toBe(base + 0x10n);
    expect(table.byName('constructor')).toBeUndefined();
  });

  it('keeps names from acting on a terminal', () => {
    expect(table.describe(0x10n)).toBe('evil\\x1b[2J');
    expect(printable('a\n\x9b\u202eé')).toBe('a\\x0a\\x9b\\u{202e}é');
  });
});
