import { describe, expect, it } from 'vitest';
import { Guest } from './guest.js';
import { elf64, smallKernel } from './images.js';

const upTo = (count) => [...Array(count).keys()];

/** Follows a root table's pointers. ACPI and SFI have the signature and the length in the same places. */
function tablesOf(guest, root, headerSize, pointerSize) {
  const count = (guest.u32(root + 4) - headerSize) / pointerSize;
  const tables = upTo(count).map((i) => guest.u32(root + headerSize + i * pointerSize));
  for (const table of [root, ...tables]) expect(guest.sum(table, guest.u32(table + 4))).toBe(0);
  return Object.fromEntries(tables.map((table) => [guest.text(table, 4), table]));
}

function split(bytes, sizeOf) {
  const entries = [];
  for (let at = 0; at < bytes.length; at += entries.at(-1).length)
    entries.push(bytes.subarray(at, at + sizeOf(bytes.subarray(at))));
  return entries;
}

describe.each([
  { cores: 1, threads: 1, pcIds: [0], kncIds: [0] },
  { cores: 2, threads: 2, pcIds: [0, 1, 2, 3], kncIds: [0, 1, 4, 5] },
  { cores: 2, threads: 3, pcIds: [0, 1, 2, 4, 5, 6], kncIds: [0, 1, 2, 4, 5, 6] },
  { cores: 62, threads: 4, pcIds: upTo(248), kncIds: upTo(248) },
])('with $cores cores of $threads threads', ({ cores, threads, pcIds, kncIds }) => {
  const pc = new Guest(smallKernel(), { cores, threads });
  const knc = new Guest(smallKernel({ machine: 181 }), { cores, threads });

  it('the MADT lists every thread, the I/O APIC and the interrupts that differ from ISA', () => {
    const { APIC } = tablesOf(pc, pc.u64(pc.scan('RSD PTR ') + 24), 36, 8);
    const entries = split(pc.read(APIC + 44, pc.u32(APIC + 4) - 44), (entry) => entry[1]);
    const expected = pcIds.map((id, uid) => Buffer.from([0, 8, uid, id, 1, 0, 0, 0]).toString('hex'));
    expected.push('010c00000000c0fe00000000', '020a0000020000000000', '020a0009090000000d00', '0406ff000001');
    expect(entries.map((entry) => entry.toString('hex'))).toEqual(expected);
  });

  it("the DSDT's scope ends where the table does, and holds a device for every thread", () => {
    const dsdt = pc.u32(tablesOf(pc, pc.u32(pc.scan('RSD PTR ') + 16), 36, 4).FACP + 40);
    const aml = pc.read(dsdt, pc.u32(dsdt + 4));
    const length = aml.subarray(aml.indexOf(0x10, 36) + 1);
    expect((length[0] & 0xf) + 16 * length.readUIntLE(1, length[0] >> 6)).toBe(length.length);
    expect(aml.toString('latin1').match(/ACPI0007/g)).toHaveLength(pcIds.length);
    expect(pc.sum(dsdt, aml.length)).toBe(0);
  });

  it('the MP table lists every thread, and routes the timer and COM1', () => {
    const pointer = pc.scan('_MP_', 0xf0000);
    const table = pc.u32(pointer + 4);
    expect([pc.sum(pointer, 16), pc.text(table, 4), pc.sum(table, pc.u16(table + 4))]).toEqual([
      0,
      'PCMP',
      0,
    ]);
    const entries = split(pc.read(table + 44, pc.u16(table + 4) - 44), ([type]) => (type === 0 ? 20 : 8));
    const ofType = (type) => entries.filter((entry) => entry[0] === type);
    expect([pc.u16(table + 34), pc.u32(table + 36)]).toEqual([entries.length, 0xfee00000]);
    expect(ofType(0).map((entry) => [entry[1], entry[3]])).toEqual(pcIds.map((id) => [id, id === 0 ? 3 : 1]));
    expect(ofType(2)[0].readUInt32LE(4)).toBe(0xfec00000);
    expect(Object.fromEntries(ofType(3).map((entry) => [entry[5], entry[7]]))).toMatchObject({ 0: 2, 4: 4 });
  });

  it('the SFI tables list every thread, the I/O APIC and the same memory as e820', () => {
    expect(knc.scan('SYST')).toBe(0xef180);
    const { CPUS, APIC, MMAP } = tablesOf(knc, 0xef180, 24, 8);
    const rows = (table, size) => upTo((knc.u32(table + 4) - 24) / size).map((i) => table + 24 + i * size);
    expect(rows(CPUS, 4).map(knc.u32)).toEqual(kncIds);
    expect(rows(APIC, 8).map(knc.u64)).toEqual([0x8007da800]);
    const range = (at) => [
      knc.u64(at + 4),
      knc.u64(at + 4) + 4096 * knc.u64(at + 20),
      { 7: 1, 0: 2 }[knc.u32(at)],
    ];
    expect(rows(MMAP, 36).map(range)).toEqual(knc.e820());
    expect([knc.scan('_MP_', 0), knc.scan('RSD PTR '), pc.scan('SYST')]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });
});

describe('the pc', () => {
  const guest = new Guest(smallKernel());
  const { u8, u16, u32, u64, text } = guest;
  const rsdp = guest.scan('RSD PTR ');
  const { FACP } = tablesOf(guest, u64(rsdp + 24), 36, 8);

  it('has an RSDP whose two roots agree', () => {
    expect([guest.sum(rsdp, 20), guest.sum(rsdp, 36), u8(rsdp + 15)]).toEqual([0, 0, 2]);
    expect(tablesOf(guest, u32(rsdp + 16), 36, 4)).toEqual(tablesOf(guest, u64(rsdp + 24), 36, 8));
  });

  it('has a FADT with the power, timer and reset ports, and no 8042', () => {
    expect([56, 64, 76].map((at) => u32(FACP + at))).toEqual([0x600, 0x604, 0x608]);
    expect([152, 176, 212, 120].map((at) => u64(FACP + at))).toEqual([0x600, 0x604, 0x608, 0xcf9]);
    expect([u8(FACP + 128), u32(FACP + 112) & 0x400, u16(FACP + 109) & 2, u16(FACP + 46)]).toEqual([
      6, 0x400, 0, 9,
    ]);
    expect([text(u32(FACP + 36), 4), u32(FACP + 36) % 64, text(u64(FACP + 140), 4)]).toEqual([
      'FACS',
      0,
      'DSDT',
    ]);
  });

  it('has a DSDT with _S5 and COM1', () => {
    const aml = guest.read(u32(FACP + 40), u32(u32(FACP + 40) + 4)).toString('hex');
    expect(aml).toContain('085f53355f120a040a000a000a000a00');
    // What iasl makes of EisaId ("PNP0501"), and of IO (Decode16, 0x3F8, 0x3F8, 1, 8) IRQNoFlags () {4}.
    expect(aml).toContain('085f4849440c41d00501');
    expect(aml).toContain('11100a0d4701f803f80301082210007900');
  });

  it('has a BIOS data area', () => {
    expect([u16(0x400), u16(0x40e), u16(0x413), u8(0x9fc00)]).toEqual([0x3f8, 0x9fc0, 639, 1]);
  });
});

it('keeps the root tables where kernels search, beside a segment in the BIOS area', () => {
  const image = elf64([{ virtual: 0xe0000, size: 0x11008 }]);
  expect(new Guest(image).scan('RSD PTR ')).toBeGreaterThanOrEqual(0xf1008);
  expect(new Guest(image).scan('_MP_')).toBeGreaterThanOrEqual(0xf1008);
  expect(new Guest(image, { machine: 'knc' }).scan('SYST')).toBeGreaterThanOrEqual(0xf1008);
});
