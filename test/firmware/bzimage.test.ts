import { describe, expect, it } from 'vitest';
import { Guest, MIB, PC_MAP } from './guest.js';
import { bareBzImage, bzImage, PAYLOAD } from './images.js';

describe('a bzImage on pc', () => {
  it('starts at its payload in protected mode, with its header in boot_params', () => {
    const guest = new Guest(bzImage(), { append: 'console=ttyS0' });
    const { entry, symbols } = guest.plan;
    const params = guest.register('rsi');
    expect(entry).toMatchObject({
      rip: BigInt(MIB),
      cr0: 0x11,
      efer: 0,
      codeSelector: 0x10,
      dataSelector: 0x18,
    });
    expect(guest.big(entry.gdt.base + 0x10)).toBe(0x00cf9b000000ffffn);
    expect(guest.text(MIB)).toBe(PAYLOAD);
    expect([guest.u32(params + 0x210), guest.u32(params + 0x260)]).toEqual([0x800001ff, 0x3378000]);
    expect(guest.text(guest.u32(params + 0x228))).toBe('console=ttyS0');
    expect(symbols).toEqual([]);
  });

  it.each([
    ['the top of RAM', 512 * MIB, 512 * MIB - 8192],
    ["the kernel's limit", 3072 * MIB, 2048 * MIB - 8192],
    ['the room that the kernel unpacks into', 0x4378000, 16 * MIB - 8192],
  ])('has its initrd just below %s', (_, memory, address) => {
    const guest = new Guest(bzImage(), { memory, initrd: Buffer.alloc(5000, 7) });
    const params = guest.register('rsi');
    expect([guest.u32(params + 0x218), guest.u32(params + 0x21c), guest.u8(address + 4999)]).toEqual([
      address,
      5000,
      7,
    ]);
  });

  it("keeps the initrd's memory usable, for Linux to free", () => {
    expect(new Guest(bzImage(), { initrd: Buffer.alloc(5000) }).e820()).toEqual(PC_MAP);
  });
});

describe('a bzImage on knc', () => {
  it('needs only a signature, and is laid out as on the card', () => {
    const guest = new Guest(bareBzImage({ 0x25c: 0xfeedface }), {
      machine: 'knc',
      initrd: Buffer.from('disk'),
    });
    expect(guest.text(Number(guest.plan.entry.rip))).toBe(PAYLOAD);
    expect(guest.register('rsi')).toBe(0x90200);
    expect([guest.u16(0x90410), guest.u32(0x90418), guest.u32(0x9045c)]).toEqual([
      0x40ff, 0x8000000, 0xfeedface,
    ]);
    expect(guest.e820().filter(([, , type]) => type === 1)).toEqual([
      [0x50000, 0x60000, 1],
      [0x80000, 0x90000, 1],
      [0x92000, 0xd0000, 1],
      [MIB, 512 * MIB, 1],
    ]);
  });

  const [VCONS, MICPM] = ['vcons_hdr_addr=0x8000010000', 'micpm=cpufreq_off;corec6_off;pc3_off;pc6_off'];
  it.each([
    ['', `${VCONS} ${MICPM}`],
    ['quiet micpm=pc3_on', `quiet micpm=pc3_on ${VCONS}`],
    ['vcons_hdr_addr=1 not_micpm=2', `vcons_hdr_addr=1 not_micpm=2 ${MICPM}`],
    ['quiet -- micpm=x', `quiet ${VCONS} ${MICPM} -- micpm=x`],
  ])("gets the host's options that '%s' lacks", (append, commandLine) => {
    const guest = new Guest(bzImage(), { machine: 'knc', append });
    expect([guest.plan.commandLine, guest.text(guest.u32(0x90428))]).toEqual([commandLine, commandLine]);
  });
});
