import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { DATA, type Guest, IDT, onBothEngines, START, TARGET } from './guest.js';
import { CR4, span } from './manual.js';
import * as tables from './page-tables.js';

const { A, D, FORMATS, FRAME, G, NX, OPEN, OTHER_FRAME, P, PAGE, PS, ROOT, U, W } = tables;
const { entryAddress, entrySize, levelsOf, paged } = tables;
// These bytes mean the same in 32- and in 64-bit code.
const [READ, WRITE, FETCH] = ['.byte 0x8b, 0x03', '.byte 0x89, 0x03', '.byte 0xff, 0xe3'];
const JUMP_TO_ESI = 0xe6ff;
const pageFault = (code: number) => `#PF(${code && `0x${code.toString(16)}`})`;

onBothEngines('paging', (guest) => {
  describe.each(FORMATS)('%s', (format) => {
    const size = entrySize(format);
    const entry = (g: Guest, level: string) => BigInt(g.read(entryAddress(format, level), 4)[0]);
    function attempt(source: string, options: tables.PagingOptions) {
      const g = paged(guest, format, options).write(FRAME, 2, JUMP_TO_ESI).set({ rsi: TARGET });
      const outcome = g.execute(source, 20);
      if (outcome.startsWith('#PF'))
        expect([g.cpu.cr2, g.frame.rip]).toEqual([BigInt(PAGE), source === FETCH ? PAGE : START]);
      return outcome.replace('arrived', 'ok');
    }
    const everyAccess = (options: tables.PagingOptions) =>
      [READ, WRITE, FETCH].map((source) => attempt(source, options));
    const fetching = format === '32-bit' ? 0 : 0x10;

    it.each([false, true])('translates, and marks what it used (large page: %s)', (large) => {
      const offset = large ? (format === '32-bit' ? 0x3ffff0 : 0x1ffff0) : 0xff0;
      const levels = levelsOf(format).slice(0, large ? -1 : undefined);
      const g = paged(guest, format, { large })
        .write(FRAME + offset, 4, 77)
        .set({ rbx: PAGE + offset });
      expect([g.execute(READ), ...g.get('rax')]).toEqual(['ok', 77]);
      expect(levels.map((level) => entry(g, level) & (A | D))).toEqual(levels.map(() => A));
      expect([g.set({ rax: 78 }).execute(WRITE), ...g.read(FRAME + offset, 4)]).toEqual(['ok', 78]);
      expect(levels.map((level) => entry(g, level) & D)).toEqual(
        levels.map((level) => (level === levels.at(-1) ? D : 0n)),
      );
    });

    it.each(levelsOf(format))('obeys P, R/W and U/S in the %s', (level) => {
      const flip = (bit: bigint) => ({ flip: { [level]: bit } });
      expect(everyAccess(flip(P))).toEqual([0, 2, fetching].map(pageFault));
      expect(everyAccess({ ...flip(P), ring: 3, nxe: false })).toEqual([4, 6, 4].map(pageFault));
      expect(everyAccess(flip(W))).toEqual(['ok', pageFault(3), 'ok']);
      expect(everyAccess({ ...flip(W), wp: false })).toEqual(['ok', 'ok', 'ok']);
      expect(everyAccess({ ...flip(W), wp: false, ring: 3 })).toEqual(['ok', pageFault(7), 'ok']);
      expect(everyAccess(flip(U))).toEqual(['ok', 'ok', 'ok']);
      expect(everyAccess({ ...flip(U), ring: 3 })).toEqual([5, 7, 5 | fetching].map(pageFault));
    });

    if (format !== '32-bit') {
      it.each(levelsOf(format))('obeys NX in the %s, where it is reserved without EFER.NXE', (level) => {
        expect(everyAccess({ flip: { [level]: NX } })).toEqual(['ok', 'ok', pageFault(0x11)]);
        expect(everyAccess({ flip: { [level]: NX }, nxe: false })).toEqual([9, 0xb, 9].map(pageFault));
        expect(attempt(READ, { flip: { [level]: NX | P }, nxe: false })).toBe(pageFault(0));
      });
    }

    it('reserves exactly the bits that the manual does', () => {
      const high = { '32-bit': [], pae: span(40, 62), '4-level': span(40, 51) }[format];
      const reserved = (level: string, bits: number[], large = false) =>
        bits.filter((bit) => attempt(READ, { large, flip: { [level]: 1n << BigInt(bit) } }) === pageFault(9));
      const upper = size === 8 ? span(39, 63) : [];
      expect(reserved('pte', [...span(1, 11), ...upper])).toEqual(high);
      expect(reserved('pde', [...span(1, 6), ...span(8, 11), ...upper])).toEqual(high);
      expect(reserved('pde', [...span(8, 22), ...upper], true)).toEqual([
        ...span(13, size === 8 ? 20 : 21),
        ...high,
      ]);
      if (format === '4-level') expect(reserved('pdpte', [...span(1, 11), ...upper])).toEqual([7, ...high]);
    });

    it('leaves a page clean when a write to it faults', () => {
      const g = paged(guest, format, { flip: { pte: W } });
      expect([g.execute(`${READ}; ${WRITE}`), entry(g, 'pte') & D]).toEqual([pageFault(3), 0n]);
    });

    it.each([
      ['nothing', 'nop', 0n, 1],
      ['INVLPG', '.byte 0x0f, 0x01, 0x3b', 0n, 2],
      ['a write to CR3', '.byte 0x0f, 0x22, 0xd9', 0n, 2],
      ['a write to CR3', '.byte 0x0f, 0x22, 0xd9', G, 1],
      ['INVLPG', '.byte 0x0f, 0x01, 0x3b', G, 2],
      ['clearing CR4.PGE', '.byte 0x0f, 0x22, 0xe2', G, 2],
    ])('after %s (%s), with a G bit of %i, reads frame %i', (_, flush, global, frame) => {
      const g = paged(guest, format, { cr4: CR4.PGE, flip: { pte: global } })
        .write(FRAME, 4, 1)
        .write(OTHER_FRAME, 4, 2);
      const remap = `movl $${BigInt(OTHER_FRAME) | OPEN}, ${entryAddress(format, 'pte')}`;
      g.set({ rcx: ROOT, rdx: g.cpu.cr4 & ~CR4.PGE });
      expect([g.execute(`${READ}; ${remap}; ${flush}; ${READ}`), ...g.get('rax')]).toEqual(['ok', frame]);
    });

    it('drops the whole of a large page at INVLPG', () => {
      const g = paged(guest, format, { large: true });
      const source = `mov ${PAGE + 0x5000}, %eax; movl $0, ${entryAddress(format, 'pde')}; invlpg ${PAGE}; mov ${PAGE + 0x5000}, %eax`;
      expect(g.execute(source)).toBe(pageFault(0));
    });
  });

  it('ignores PS in a 32-bit PDE without CR4.PSE', () => {
    const g = paged(guest, '32-bit', { flip: { pde: PS } }).write(FRAME, 4, 77);
    expect([g.execute(READ), ...g.get('rax')]).toEqual(['ok', 77]);
  });

  it('obeys the PML4E, in the upper half too', () => {
    const outcome = (flip: bigint) => {
      const g = paged(guest, '4-level', { ring: 3 }).set({ rbx: 0xffff_ff80_4000_0000n });
      return g.write(ROOT + 8 * 511, 8, BigInt(g.read(ROOT, 8)[0]) ^ flip).execute(WRITE);
    };
    expect([0n, P, W, U, PS, 1n << 40n].map(outcome)).toEqual(['ok', ...[6, 7, 7, 0xf, 0xf].map(pageFault)]);
  });

  it("reads ring 0's tables as the supervisor, whatever the ring", () => {
    const g = paged(guest, '32-bit', { ring: 3 });
    g.ram.write(FRAME, g.ram.read(IDT, 0x400));
    g.write(entryAddress('32-bit', 'pte'), 4, BigInt(FRAME) | P);
    g.cpu.idtr = { base: BigInt(PAGE), limit: 0x3ff };
    expect(g.execute('ud2')).toBe('#UD');
  });

  describe("PAE's four top entries", () => {
    const pointer = entryAddress('pae', 'pdpte');
    const RELOAD = 'mov %cr3, %eax; mov %eax, %cr3';

    it.each([1, 2, 5, 6, 7, 8, 40, 63])('reserve bit %i, which a write to CR3 checks', (bit) => {
      const g = paged(guest, 'pae');
      expect(g.write(pointer, 8, P | (1n << BigInt(bit))).execute(RELOAD)).toBe('#GP(0)');
    });

    it.each([
      ['nop', 'ok'],
      [RELOAD, '#PF(0)'],
      ['mov %cr4, %eax; xor $0x80, %al; mov %eax, %cr4', '#PF(0)'],
      ['mov %cr0, %eax; xor $0x40000000, %eax; mov %eax, %cr0', '#PF(0)'],
      ['mov %cr0, %eax; xor $8, %al; mov %eax, %cr0', 'ok'],
    ])('are registers: one cleared in memory, after %s, gives %s', (source, outcome) => {
      expect(paged(guest, 'pae').write(pointer, 8, 0).execute(`${source}; ${READ}`)).toBe(outcome);
    });

    it('get no accessed bit, and survive a snapshot', () => {
      const g = paged(guest, 'pae');
      const loaded = g.read(pointer, 8);
      expect([g.execute(READ), g.read(pointer, 8)]).toEqual(['ok', loaded]);
      const { system } = g.write(pointer, 8, 0);
      const [state, ram] = [system.schema(z).parse(system.save()), system.ram.save()];
      const resumed = guest();
      resumed.system.restore(state, ram);
      expect(resumed.cpu.mmu.inspect(BigInt(PAGE))).toMatchObject({ frame: FRAME >> 12 });
    });
  });

  describe('on the card', () => {
    it('allows the mark of a 64 KiB page in a PTE only', () => {
      const marked = (level: string) =>
        paged(guest, '4-level', { machine: 'knc', flip: { [level]: 1n << 51n } }).execute(READ);
      expect([marked('pte'), marked('pde')]).toEqual(['ok', pageFault(9)]);
    });

    it('accepts the G bit, to no effect', () => {
      const g = paged(guest, '4-level', { machine: 'knc', flip: { pte: G } });
      const source = `${READ}; movl $0, ${entryAddress('4-level', 'pte')}; mov %cr3, %rax; mov %rax, %cr3; here: ${READ}`;
      expect([g.execute(source), g.frame.rip]).toEqual([pageFault(0), g.labels.here]);
    });
  });
});

onBothEngines('at the end of a page', (guest) => {
  const [NEXT, FRAME_END] = [PAGE + 0x1000, FRAME + 0x1000];
  const mapNext = (g: Guest, rights: bigint) =>
    g.write(entryAddress('4-level', 'pte') + 8, 8, BigInt(OTHER_FRAME) | rights);
  const withNext = (rights: bigint) => mapNext(paged(guest, '4-level'), rights);

  it('an access uses both frames', () => {
    const g = withNext(OPEN)
      .write(FRAME_END - 2, 2, 0xffff)
      .write(OTHER_FRAME, 2, 0x1234);
    expect(g.set({ rbx: NEXT - 2 }).execute('lock incl (%rbx); mov (%rbx), %eax')).toBe('ok');
    expect([...g.get('rax'), ...g.read(FRAME_END - 2, 2), ...g.read(OTHER_FRAME, 2)]).toEqual([
      0x12350000, 0, 0x1235,
    ]);
  });

  // prettier-ignore
  it.each([
    'mov %rax, (%rbx)', 'add %rax, (%rbx)', 'xchg %rax, (%rbx)', 'xadd %rax, (%rbx)', 'cmpxchg %rcx, (%rbx)',
    'cmpxchg8b (%rbx)', 'pop (%rbx)', 'stosq', 'movups %xmm0, (%rbx)', 'fstpt (%rbx)', 'sgdt (%rbx)',
  ])('%s changes nothing if the second page is read-only', (source) => {
    const g = withNext(P).write(FRAME_END - 4, 4, 77).set({ rax: 5, rbx: NEXT - 4, rdi: NEXT - 4 });
    expect([g.execute(source), Number(g.cpu.cr2)]).toEqual([pageFault(3), NEXT]);
    expect([...g.read(FRAME_END - 4, 4), ...g.get('rax', 'rdi')]).toEqual([77, 5, NEXT - 4]);
    expect(g.frame).toMatchObject({ rip: START, rsp: 0x6000, flags: 0x10002 });
  });

  it("CR2 is the access's own address when the first page is at fault", () => {
    const g = paged(guest, '4-level').set({ rbx: PAGE - 3 });
    expect([g.execute(READ), Number(g.cpu.cr2)]).toEqual([pageFault(0), PAGE - 3]);
  });

  it.each([
    [0n, pageFault(0x10)],
    [P | NX, pageFault(0x11)],
    [P, 'arrived'],
  ])('an instruction needs the second page too (rights %i)', (rights, outcome) => {
    const g = withNext(rights)
      .write(FRAME_END - 3, 1, 0x90, 0xb8, 0x11)
      .write(OTHER_FRAME, 1, 0x22, 0x33, 0x44, 0xff, 0xe6);
    expect(g.set({ rbx: NEXT - 3, rsi: TARGET }).execute(FETCH)).toBe(outcome);
    if (outcome === 'arrived') expect(g.get('rax')).toEqual([0x44332211]);
    else expect([Number(g.cpu.cr2), g.frame.rip, ...g.get('rax')]).toEqual([NEXT, NEXT - 2, 0]);
  });

  it('an instruction that ends there does not touch the next page', () => {
    const ending = (bytes: number) =>
      withNext(0n)
        .write(FRAME_END - 2, 2, bytes)
        .set({ rbx: NEXT - 2, rsi: TARGET })
        .execute(FETCH);
    expect([ending(JUMP_TO_ESI), ending(0x0b0f)]).toEqual(['arrived', '#UD']);
  });

  it('a string stops at the element that faults, and goes on once the page is there', () => {
    const g = withNext(0n)
      .write(DATA, 4, 1, 2, 3, 4, 5)
      .set({ rsi: DATA, rdi: NEXT - 10, rcx: 5 });
    const source = `rep movsl; jmp end
      handler14: mov %rcx, %r8; mov %rsi, %r9; mov %rdi, %r10
      orb $3, ${entryAddress('4-level', 'pte') + 8}; pop %r11; iretq`;
    expect([g.execute(source), ...g.get('r8', 'r9', 'r10', 'r11', 'rcx')]).toEqual([
      'ok',
      3,
      DATA + 8,
      NEXT - 2,
      2,
      0,
    ]);
    expect([...g.read(FRAME_END - 10, 2, 5), ...g.read(OTHER_FRAME, 2, 5)]).toEqual([
      1, 0, 2, 0, 3, 0, 4, 0, 5, 0,
    ]);
  });

  it('a backward string stops likewise', () => {
    const g = withNext(0n).set({ rdi: PAGE + 4, rcx: 9 });
    expect([g.execute('std; rep stosw'), ...g.get('rcx', 'rdi'), Number(g.cpu.cr2)]).toEqual([
      pageFault(2),
      6,
      PAGE - 2,
      PAGE - 2,
    ]);
  });
});
