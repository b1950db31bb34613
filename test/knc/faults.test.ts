import { describe, expect, it, vi } from 'vitest';
import { Cr0 } from '../../vm/cpu/architecture.js';
import { Vector } from '../../vm/cpu/faults.js';
import { Random } from '../support/random.js';
import { CODE, DATA, ENGINES } from '../support/rig.js';
import { fromHex } from '../tables/tables.js';
import { Card, difference } from './card.js';
import { encode, formOf, VECTOR_ROWS } from './forms.js';
import { expectedState } from './model/vector.js';
import { randomState } from './states.js';

const END_OF_RAM = 16 * 2 ** 20;
const UNMAPPED = END_OF_RAM;
const DEVICE = 0xfe000000;
const NOT_CANONICAL = 2 ** 47;
const REPEAT_UNTIL_K1_IS_ZERO = fromHex('c4 e0 70 75 f4');

describe.each(ENGINES)('on the %s', (engine) => {
  const card = new Card(engine);
  const { cpu } = card;
  const zmm = (n: number) => new Int32Array(cpu.vectors.buffer, cpu.vectors.byteOffset + 64 * n, 16);

  /** Runs a form on `[rax]` under k1. */
  function run(form, address: number, k1 = 0xffff, tail: Iterable<number> = []) {
    cpu.general[0] = BigInt(address);
    cpu.setMask(1, k1);
    return card.run([...encode({ ...form, mask: 1 }), ...tail]);
  }

  function underCr0(bits: number, form) {
    cpu.cr0 |= bits;
    const fault = run(form, UNMAPPED + 1);
    cpu.cr0 &= ~bits;
    return fault?.vector;
  }

  it('every vector instruction raises #NM under CR0.TS, before it looks at memory', () => {
    const rows = VECTOR_ROWS.filter((_, i) => engine === 'interpreter' || i % 8 === 0);
    for (const row of rows) {
      const vector = underCr0(Cr0.TS, {
        ...formOf(row.mnemonic),
        row,
        memory: true,
        e: Number(row.mem_E === 'must1'),
      });
      expect(vector, row.mnemonic).toBe(row.mask === 'ignored' ? undefined : Vector.NM);
    }
  });

  it('CR0.EM and reserved bits of an immediate raise #UD, before #NM', () => {
    expect(underCr0(Cr0.EM | Cr0.TS, formOf('vaddps'))).toBe(Vector.UD);
    const reserved = { vcvtfxpntps2dq: 4, vcvtfxpntpd2udq: 8, vcvtfxpntdq2ps: 0x80, vrndfxpntpd: 0x80 };
    for (const [mnemonic, imm] of Object.entries(reserved)) {
      expect(underCr0(Cr0.TS, formOf(mnemonic, { imm }))).toBe(Vector.UD);
    }
  });

  it.each(['vpaddd', 'vbroadcastf32x4', 'vcvtps2pd', 'vmovnraps', 'vloadunpackhps', 'vpackstorelq'])(
    '%s needs its operand aligned to its size, even with an empty mask',
    (mnemonic) => {
      formOf(mnemonic)
        .row.N_by_SSS.split(',')
        .forEach((size, sss) => {
          if (size === '-') return;
          const form = formOf(mnemonic, { memory: true, sss });
          expect(run(form, DATA + Number(size), 0)).toBeUndefined();
          if (size > 1) expect(run(form, DATA + size / 2, 0)?.vector).toBe(Vector.GP);
        });
    },
  );

  it('an empty mask does not suppress a page fault', () => {
    expect(run(formOf('vaddps', { memory: true }), UNMAPPED, 0)).toMatchObject({
      vector: Vector.PF,
      errorCode: 0,
    });
    expect(run(formOf('vmovaps', {}, true), UNMAPPED, 0)).toMatchObject({ vector: Vector.PF, errorCode: 2 });
  });

  it('a converting store that faults raises no flag', () => {
    zmm(1).fill(0x7f800001);
    cpu.mxcsr = 1 << 21;
    expect(run(formOf('vmovaps', { sss: 3 }, true), UNMAPPED)?.vector).toBe(Vector.PF);
    expect(cpu.mxcsr).toBe(1 << 21);
  });

  it.each(['vloadunpack', 'vpackstore'])(
    '%s faults on its line, except for a high half at the start of one',
    (stem) => {
      const [low, high] = [formOf(`${stem}ld`), formOf(`${stem}hd`)];
      for (const form of [low, high]) expect(run(form, UNMAPPED + 8, 0)?.address).toBe(BigInt(UNMAPPED));
      expect(run(low, UNMAPPED, 0)?.vector).toBe(Vector.PF);
      expect(run(high, UNMAPPED)).toBeUndefined();
      expect(run(high, NOT_CANONICAL)).toBeUndefined();
      expect(run(high, NOT_CANONICAL + 4)?.vector).toBe(Vector.GP);
    },
  );

  it('the last element of RAM can be packed and unpacked', () => {
    card.warm(END_OF_RAM - 1, 1);
    zmm(1).fill(77);
    zmm(4).fill(5);
    cpu.general[0] = BigInt(END_OF_RAM - 4);
    card.run([formOf('vpackstoreld'), formOf('vloadunpackld', { reg: 4 })].flatMap(encode));
    expect([...zmm(4)]).toEqual([77, ...Array(15).fill(5)]);
  });

  describe('a gather', () => {
    const gather = formOf('vpgatherdd', { scale: 4 });
    const prepare = (...indices: number[]) => {
      card.ram.write(DATA, new Uint8Array(Int32Array.from({ length: 64 }, (_, i) => 100 + i).buffer));
      zmm(1).fill(-1);
      zmm(3).fill(0).set(indices);
    };
    const outcome = () => [cpu.mask(1), ...zmm(1).subarray(0, 4)];

    it('completes one line at a time, and all of them in a loop', () => {
      prepare(17, 3, 31, 40);
      run(gather, DATA, 0b1111);
      expect(outcome()).toEqual([0b1010, 117, -1, 131, -1]);
      run(gather, DATA, 0b1111, REPEAT_UNTIL_K1_IS_ZERO);
      expect(outcome()).toEqual([0, 117, 103, 131, 140]);
    });

    it('keeps what it has completed when an element faults, and can be restarted', () => {
      prepare(1, (UNMAPPED - DATA) / 4 + 3, 2, 40);
      expect(run(gather, DATA, 0b1111, REPEAT_UNTIL_K1_IS_ZERO)?.address).toBe(BigInt(UNMAPPED + 12));
      expect([cpu.rip, ...outcome()]).toEqual([BigInt(CODE), 0b1010, 101, -1, 102, -1]);
      zmm(3)[1] = 20;
      run(gather, DATA, cpu.mask(1), REPEAT_UNTIL_K1_IS_ZERO);
      expect(outcome()).toEqual([0, 101, 120, 102, 140]);
    });

    it('faults on a misaligned element, but on no disabled one', () => {
      prepare(4, 6, 2 ** 30);
      const bytewise = { ...gather, scale: 1 };
      expect(run(bytewise, DATA, 0b11, REPEAT_UNTIL_K1_IS_ZERO)?.vector).toBe(Vector.GP);
      expect(outcome()).toEqual([0b10, 101, -1, -1, -1]);
      expect(run(bytewise, DATA, 0b1)).toBeUndefined();
      expect(run(bytewise, NOT_CANONICAL + 1, 0)).toBeUndefined();
    });

    it('tells apart addresses that differ only above bit 31', () => {
      prepare(1, 2 ** 30 + 1, -(2 ** 31) + 2);
      run(gather, DATA, 0b111);
      expect(outcome()).toEqual([0b110, 101, -1, -1, -1]);
    });

    it('prefetch never faults', () => {
      prepare(0, 1, 64);
      expect(run(formOf('vgatherpf0dps'), NOT_CANONICAL, 0b111)).toBeUndefined();
      expect(cpu.mask(1)).toBe(0b100);
    });
  });

  it('a device sees only the enabled elements of a store', () => {
    const transfer = vi.spyOn(cpu.platform.memory, 'transfer');
    zmm(1).set([10, 11, 12]);
    zmm(3).set([8, 0, 20]);
    run(formOf('vmovdqa32', {}, true), DEVICE, 0b101);
    run(formOf('vpackstoreld', { sss: 4 }), DEVICE + 3, 0b100);
    run(formOf('vpscatterdd'), DEVICE, 0b100);
    const seen = transfer.mock.calls.map(([address, bytes, writing]) => [
      address - DEVICE,
      bytes.length,
      writing,
    ]);
    transfer.mockRestore();
    expect(seen).toEqual([
      [0, 4, true],
      [8, 4, true],
      [3, 1, true],
      [20, 4, true],
    ]);
  });

  it('partial accesses are the same in a watched page, where they go through a buffer', () => {
    const watched = new Card(engine);
    watched.cpu.mmu.setWatches('test', [
      { address: BigInt(DATA + 1024), length: 1, access: 3, hit: vi.fn() },
    ]);
    const random = new Random(1);
    for (const mnemonic of [
      'vmovnraps',
      'vpackstorelps',
      'vpackstorehq',
      'vloadunpackhd',
      'vscatterdpd',
      'vgatherdps',
    ]) {
      for (let i = 0; i < 12; i++) {
        const form = formOf(mnemonic, { mask: Number(i > 5 || /gather|scatter/.test(mnemonic)) });
        const before = randomState(form, random);
        expect(
          difference(watched.execute(before, form), expectedState(form, before), form, before),
        ).toBeUndefined();
      }
    }
  });

  it('the undefined opcodes that do not fault change nothing, and are logged', () => {
    const info = vi.spyOn(cpu.platform.log, 'info');
    const before = card.save();
    expect(card.run(fromHex('62 f2 79 08 48 ca  c4 e2 7b f0 ca  62 f3 79 08 d0 08 05'))).toBeUndefined();
    expect(card.save()).toEqual(before);
    expect(info).toHaveBeenCalledTimes(3);
    info.mockRestore();
  });
});
