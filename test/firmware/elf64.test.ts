import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Guest, MIB, PC_MAP, typeAt } from './guest.js';
import { elf64, link, multibootHeader, smallKernel } from './images.js';

const HIGH = 0xffffffff80000000n;
const textAt = (guest, virtual) => guest.text(guest.translate(virtual), 4);

describe('the entry state of a plain ELF64', () => {
  it.each([
    [181, undefined, 'knc', 0x20],
    [62, undefined, 'pc', 0x620],
    [181, 'pc', 'pc', 0x620],
    [62, 'knc', 'knc', 0x20],
  ])('is long mode for e_machine %i, with machine %s, on %s', (elfMachine, machine, chosen, cr4) => {
    const { plan, big } = new Guest(smallKernel({ machine: elfMachine }), { machine });
    expect(plan.config.machine).toBe(chosen);
    expect(plan.entry).toMatchObject({ rip: 0x200000n, cr0: 0x80000033, cr4, efer: 0x500 });
    expect(big(plan.entry.gdt.base + plan.entry.codeSelector)).toBe(0x00af9b000000ffffn);
    expect(big(plan.entry.gdt.base + plan.entry.dataSelector)).toBe(0x00cf93000000ffffn);
  });

  it('maps RAM, the devices and the SBOX one to one, and nothing else', () => {
    const guest = new Guest(smallKernel({ machine: 181 }));
    for (const address of [
      0, 0x1234567, 0xdfffffff, 0xfee00020, 0xfef01000, 0xffffffff, 0x8007c242c, 0x8007dcc94,
    ]) {
      expect(guest.translate(address)).toBe(address);
    }
    for (const address of [2 ** 32, 0x800800000, 2 ** 39, HIGH])
      expect(guest.translate(address)).toBeUndefined();
  });

  it('has the stack of a C function, which returns to cli and hlt', () => {
    const guest = new Guest(smallKernel());
    expect(guest.register('rsp') % 64).toBe(56);
    expect([...guest.read(guest.u64(guest.register('rsp')), 2)]).toEqual([0xfa, 0xf4]);
  });

  it('points RSI at the memory map, the command line, the initrd and the RSDP', () => {
    const guest = new Guest(smallKernel(), { append: 'größe=1', initrd: Buffer.from('disk') });
    const params = guest.register('rsi');
    expect(guest.text(guest.u32(params + 0x228))).toBe('größe=1');
    expect(guest.text(guest.u32(params + 0x218), guest.u32(params + 0x21c))).toBe('disk');
    expect(guest.u64(params + 0x70)).toBe(guest.scan('RSD PTR '));
    expect(new Guest(smallKernel()).e820()).toEqual(PC_MAP);
  });

  it('is what an ELF64 gets on the card, even with a Multiboot header', () => {
    const image = elf64([{ virtual: MIB, bytes: multibootHeader(0) }], { machine: 181 });
    expect(new Guest(image).plan.entry.efer).toBe(0x500);
  });

  it('is the same for a gzipped image', () => {
    const [packed, plain] = [new Guest(gzipSync(smallKernel())), new Guest(smallKernel())];
    expect(packed.plan.entry).toEqual(plain.plan.entry);
    expect(packed.read(0, 4 * MIB).equals(plain.read(0, 4 * MIB))).toBe(true);
  });
});

describe.each(['knc', 'pc'])('boot data on %s', (machine) => {
  it.each([
    ['at 2 MiB', 2 * MIB, 4096],
    ['over all of low memory', 0, 2 * MIB],
    ['in the top of RAM', 12 * MIB, 4 * MIB],
  ])('is reserved, and off a kernel %s', (_, virtual, size) => {
    const image = elf64([{ virtual, size }]);
    const guest = new Guest(image, {
      machine,
      memory: 16 * MIB,
      cores: 62,
      append: 'a',
      initrd: Buffer.alloc(9000, 1),
    });
    expect(guest.read(virtual, size).equals(Buffer.alloc(size))).toBe(true);
    const { gdt, cr3 } = guest.plan.entry;
    const [params, stack] = [guest.register('rsi'), guest.register('rsp')];
    const data = [
      gdt.base,
      cr3,
      stack,
      stack - 65000,
      params,
      params + 4095,
      guest.u32(params + 0x218) + 8999,
      guest.u32(params + 0x228),
    ];
    const map = guest.e820();
    expect(data.map((address) => typeAt(map, address))).toEqual(data.map(() => 2));
    expect(data.filter((address) => address >= virtual && address < virtual + size)).toEqual([]);
  });

  it("stays out of RAM that a segment's mapping hides", () => {
    const image = elf64([{ virtual: 15 * MIB, physical: MIB, size: MIB }]);
    const guest = new Guest(image, { machine, memory: 16 * MIB, initrd: Buffer.from('disk') });
    expect(textAt(guest, guest.u32(guest.register('rsi') + 0x218))).toBe('disk');
  });
});

describe('segments', () => {
  const SOURCE = '_start: .ascii "code"\n.data\ndata: .ascii "data"\n.bss\n.skip 0x500000\nlast: .byte 0';
  const script = (start, load = '') =>
    `SECTIONS { . = ${start}; .text : ${load} { *(.text) } . = ALIGN(4096); .data : { *(.data) } .bss : { *(.bss) } }`;

  it.each([
    ['low', '-Ttext=0x100000', '', MIB],
    ['high with a load address', '', script('0xffffffff80100000', 'AT(0x300000)'), 3 * MIB],
    ['high with none', '-Ttext=0xffffffff80100000', '', MIB],
    ['at the base of the top 2 GiB', '', script('0xffffffff80000000'), 2 * MIB],
    ['at an odd address that a double cannot hold', '', script('0xffff800000400001'), 4 * MIB + 1],
    ['beyond the end of RAM in their half', '', script('0xffffffffbf000000'), 2 * MIB],
    ['low, but loaded elsewhere', '', script('0x400000', 'AT(0x101000)'), 0x101000],
  ])('are found at their virtual addresses when linked %s', (_, flags, script, physical) => {
    const { image, symbols } = link(SOURCE, flags, { script });
    const guest = new Guest(image);
    expect(guest.plan.entry.rip).toBe(symbols._start);
    expect([textAt(guest, symbols._start), textAt(guest, symbols.data)]).toEqual(['code', 'data']);
    expect(guest.translate(symbols._start)).toBe(physical);
    expect(guest.translate(symbols.last)).toBe(physical + Number(symbols.last - symbols._start));
    expect(guest.translate(100 * MIB + 5)).toBe(100 * MIB + 5);
  });

  it('may be empty, or have every p_paddr zero', () => {
    const guest = new Guest(
      elf64([
        { virtual: MIB, physical: 0, bytes: 'code' },
        { virtual: 2n ** 63n, physical: 0 },
        { virtual: HIGH + 0x300000n, physical: 0, bytes: 'data' },
      ]),
    );
    expect([guest.text(MIB), guest.text(3 * MIB), textAt(guest, HIGH + 0x300000n)]).toEqual([
      'code',
      'data',
      'data',
    ]);
  });

  it('make way for those that state their place', () => {
    const guest = new Guest(
      elf64([
        { virtual: HIGH + 0x100000n, bytes: 'high' },
        { virtual: MIB, bytes: 'boot' },
      ]),
    );
    expect([textAt(guest, HIGH + 0x100000n), textAt(guest, MIB)]).toEqual(['high', 'boot']);
  });

  it('may be entered by their physical address, as vmlinux is', () => {
    const image = elf64([{ virtual: HIGH + 0x1000000n, physical: 16 * MIB, bytes: 'code' }], {
      entry: 16 * MIB,
    });
    const guest = new Guest(image);
    expect(textAt(guest, guest.plan.entry.rip)).toBe('code');
  });

  it.each([
    ['a trampoline', 0x8000, MIB + 4096],
    ['packed data', 4 * MIB, MIB + 4],
  ])('are in both places when they are %s for the kernel to copy', (_, virtual, physical) => {
    const guest = new Guest(
      elf64([
        { virtual: MIB, bytes: 'code' },
        { virtual, physical, bytes: 'copy' },
      ]),
    );
    expect(guest.translate(virtual)).toBe(virtual);
    expect([guest.text(virtual), guest.text(physical)]).toEqual(['copy', 'copy']);
  });

  it('cost no more than their page tables, whatever their size', () => {
    const image = elf64([{ virtual: HIGH - 2n ** 40n, physical: MIB + 4096, size: 3000 * MIB }]);
    const guest = new Guest(image, { memory: 3072 * MIB });
    expect(guest.translate(HIGH - 2n ** 40n + BigInt(3000 * MIB - 1))).toBe(3001 * MIB + 4095);
    expect(guest.plan.contents.reduce((sum, { bytes }) => sum + bytes.length, 0)).toBeLessThan(7 * MIB);
  });
});

describe('a position-independent kernel', () => {
  const SOURCE =
    '_start: .ascii "code"\n.data\n.balign 8\npointers: .rept 70\n.quad _start + 2\n.endr\n.quad 5';

  it.each([
    ['-pie', BigInt(MIB)],
    ['-pie --no-dynamic-linker -z pack-relative-relocs', BigInt(MIB)],
    ['-shared -e _start', BigInt(MIB)],
    ['-pie -Ttext-segment=0xffffffff80200000', 0n],
  ])('is relocated when linked with %s', (flags, bias) => {
    const { image, symbols } = link(SOURCE, flags);
    const before = Buffer.from(image);
    const guest = new Guest(image);
    const start = symbols._start + bias;
    expect(guest.plan.entry.rip).toBe(start);
    expect(textAt(guest, start)).toBe('code');
    const pointers = Array.from({ length: 71 }, (_, i) =>
      guest.big(guest.translate(symbols.pointers + bias) + 8 * i),
    );
    expect(pointers).toEqual([...Array(70).fill(start + 2n), 5n]);
    expect(guest.plan.symbols).toContainEqual({ name: '_start', address: start, size: 0 });
    expect(image.equals(before)).toBe(true);
  });
});
