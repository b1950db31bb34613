import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Guest, MIB, PC_MAP } from './guest.js';
import { elf64, link, multiboot2Header, multibootHeader, note, words } from './images.js';

const OPTIONS = { append: 'one two', initrd: Buffer.from('disk') };
const kernelWith = (header) => `.byte ${header.join()}\n_start: .ascii "code"\n.bss\n.skip 0x5000`;
const codeAtEntry = (guest) => guest.text(Number(guest.plan.entry.rip), 4);

describe('Multiboot', () => {
  it.each([32, 64])('starts an ELF%i kernel with its information in EBX', (bits) => {
    const { image, symbols } = link(kernelWith(multibootHeader(3)), '-Ttext=0x100000', { bits });
    const guest = new Guest(gzipSync(image), OPTIONS);
    const { u32, text } = guest;
    const info = guest.register('rbx');
    expect(guest.plan.entry).toMatchObject({
      rip: symbols._start,
      cr0: 0x11,
      registers: { rax: 0x2badb002n },
    });
    expect(codeAtEntry(guest)).toBe('code');
    expect([u32(info), u32(info + 4), u32(info + 8)]).toEqual([0x124d, 639, 511 * 1024]);
    expect([text(u32(info + 16)), text(u32(info + 64))]).toEqual(['kernel one two', 'knc-vm']);
    expect(guest.memoryMap(u32(info + 48) + 4, u32(info + 44) / 24, u32(u32(info + 48)) + 4)).toEqual(PC_MAP);
    const module = u32(info + 24);
    expect([u32(info + 20), u32(module), u32(module + 4)]).toEqual([1, 0x106000, 0x106004]);
    expect(text(0x106000)).toBe('disk');
  });

  it('enters a higher-half kernel by its physical address', () => {
    const script = 'ENTRY(_start) SECTIONS { . = 0xc0100000; .text : AT(0x100000) { *(.text) } }';
    const guest = new Guest(link(kernelWith(multibootHeader(0)), '', { script, bits: 32 }).image);
    expect([guest.plan.entry.rip, codeAtEntry(guest)]).toEqual([0x10000cn, 'code']);
  });

  it('relocates a position-independent ELF32 kernel', () => {
    const { image, symbols } = link(
      `${kernelWith(multibootHeader(0))}\n.data\npointer: .long _start`,
      '-pie',
      { bits: 32 },
    );
    const guest = new Guest(image);
    expect(guest.text(guest.u32(MIB + Number(symbols.pointer)), 4)).toBe('code');
  });

  it.each([
    [0, 'codetail'],
    [MIB + 40, 'code'],
  ])('loads a flat file by its address fields, with load_end_addr %i', (loadEnd, loaded) => {
    const header = multibootHeader(0x10000, MIB + 4, MIB, loadEnd, 2 * MIB, MIB + 36);
    const guest = new Guest(
      Buffer.concat([Buffer.from('skiphead'), header, Buffer.from('codetail')]),
      OPTIONS,
    );
    expect([guest.text(MIB, 4), guest.text(Number(guest.plan.entry.rip))]).toEqual(['head', loaded]);
    expect(guest.u32(guest.u32(guest.register('rbx') + 24))).toBe(2 * MIB);
  });

  it('passes over a stray magic number before the header', () => {
    const bytes = Buffer.concat([words(0x1badb002, 0, 0), multibootHeader(0)]);
    expect(new Guest(elf64([{ virtual: MIB, bytes }])).register('rax')).toBe(0x2badb002);
  });
});

describe('Multiboot2', () => {
  /** Each tag's body, by type. */
  function tagsOf(guest) {
    const info = guest.register('rbx');
    const tags = {};
    let at = info + 8;
    for (; guest.u32(at) !== 0; at += Math.ceil(guest.u32(at + 4) / 8) * 8) tags[guest.u32(at)] = at + 8;
    expect([info % 8, at + 8]).toEqual([0, info + guest.u32(info)]);
    return tags;
  }

  it.each([32, 64])('starts an ELF%i kernel with its tags in EBX', (bits) => {
    const header = multiboot2Header([1, 4, 6, 9], [0x10063, 1], [6]);
    const guest = new Guest(link(kernelWith(header), '-Ttext=0x100000', { bits }).image, OPTIONS);
    const { u32, text, sum } = guest;
    const tags = tagsOf(guest);
    expect([guest.register('rax'), codeAtEntry(guest)]).toEqual([0x36d76289, 'code']);
    expect([text(tags[1]), text(tags[2]), text(u32(tags[3]))]).toEqual(['one two', 'knc-vm', 'disk']);
    expect([u32(tags[4]), u32(tags[4] + 4)]).toEqual([639, 511 * 1024]);
    expect(guest.memoryMap(tags[6] + 8, (u32(tags[6] - 4) - 16) / 24, u32(tags[6]))).toEqual(PC_MAP);
    expect([text(tags[14], 8), sum(tags[14], 20), guest.u8(tags[14] + 15)]).toEqual(['RSD PTR ', 0, 0]);
    expect(guest.read(tags[15], 36)).toEqual(guest.read(guest.scan('RSD PTR '), 36));

    const section = (index) => tags[9] + 12 + index * u32(tags[9] + 4);
    const addressOf = (index) => u32(section(index) + (bits === 64 ? 16 : 12));
    expect([text(addressOf(u32(tags[9] + 8)) + u32(section(1))), addressOf(1)]).toEqual(['.text', MIB]);
  });

  it.each([MIB, 0xffffffff])('loads a flat file by its address and entry tags, with load_addr %i', (load) => {
    const header = multiboot2Header([2, MIB + 8, load, 0, 0], [3, MIB + 4]);
    const guest = new Guest(Buffer.concat([Buffer.from('headcode'), header]));
    expect([guest.text(MIB, 4), codeAtEntry(guest)]).toEqual(['head', 'code']);
  });
});

describe('PVH', () => {
  it.each([
    [4, words(MIB + 4)],
    [8, words(MIB + 4, 0)],
  ])('starts at the address in a note of %i bytes, after other notes', (_, address) => {
    const notes = Buffer.concat([
      note('Xen', 6, 'linux'),
      note('Other', 18, words(0)),
      note('Xen', 18, address),
    ]);
    const code = { virtual: 0xffffffff80100000n, physical: MIB, bytes: 'longcode' };
    const guest = new Guest(elf64([code, { type: 4, bytes: notes }]), OPTIONS);
    const { u32, u64, text } = guest;
    const info = guest.register('rbx');
    expect([guest.plan.entry.cr0, codeAtEntry(guest)]).toEqual([0x11, 'code']);
    expect([u32(info), u32(info + 4), u32(info + 12)]).toEqual([0x336ec578, 1, 1]);
    expect([text(u64(u64(info + 16))), u64(u64(info + 16) + 8)]).toEqual(['disk', 4]);
    expect([text(u64(info + 24)), text(u64(info + 32), 8)]).toEqual(['one two', 'RSD PTR ']);
    expect(guest.memoryMap(u64(info + 40), u32(info + 48), 24)).toEqual(PC_MAP);
  });
});
