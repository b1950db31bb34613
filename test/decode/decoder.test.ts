import { describe, expect, it } from 'vitest';
import { decode } from '../../vm/cpu/decode/decoder.js';
import { Random } from '../support/random.js';
import { DECODE_VECTORS, fromHex } from '../tables/tables.js';
import { intelText } from './intel-text.js';

describe('the decoder', () => {
  it('decodes all 4,000 vectors as listed', () => {
    expect(DECODE_VECTORS).toHaveLength(4000);
    const decoded = DECODE_VECTORS.map(({ hex }) => ({ hex, ...intelText(fromHex(hex)) }));
    expect(decoded).toEqual(DECODE_VECTORS);
  });

  it.each([
    ['62f168585808', '#UD'],
    ['62f27908920c90', '#UD'],
    ['62f26908cccb', '#UD'],
    ['62f26918a4cb', '#UD'],
    ['62f178085a4801', 'vcvtps2pd zmm1, [rax+0x20]'],
    ['62f27909c64c9001', 'vgatherpf0dps [rax+zmm2*4+0x4] {k1}'],
    ['62f2f949c60490', '#UD'],
    ['62f378b8cbca00', 'vcvtfxpntdq2ps zmm1, zmm2 {rz}, 0x0'],
    ['62f2698836cb', 'vpermd zmm1, zmm2, zmm3'],
    ['c4e0747410', '#UD'],
    ['62f27909920c88', '#UD'],
    ['62f269b884cb', 'vscaleps zmm1, zmm2, zmm3 {rz}'],
  ])('takes the disputed encoding %s as %s', (hex, text) => {
    expect(intelText(fromHex(hex)).text).toBe(text);
  });

  it('gives the non-faulting undefined opcodes their length and the mnemonic undoc', () => {
    const mvex = (prefix, opcodes, tail = 'c1') => opcodes.split(' ').map((opcode) => prefix + opcode + tail);
    const encodings = [
      ...['c4e27af0c1', 'c4e2faf0c1', 'c4e27bf0c1', 'c4e2fbf000', 'c4e27bf1c1', 'c4e2fbf14001'],
      ...mvex('62f27908', '48 49 4a 4b 54 56 57 67 68 69 6a 6b 70 71 72 73 94 ce cf d2 d6', '4001'),
      ...mvex('62f27909', 'b0 b2 c0', '0c90'),
      ...mvex('62f2f908', '94 ce'),
      ...mvex('62f27808', 'd2 d3 d6 d7', '00'),
      ...mvex('62f37908', 'd0 d1', 'c107'),
    ];
    for (const hex of encodings) {
      const { text, length } = intelText(fromHex(hex + '9090'));
      expect([hex, text.split(' ')[0], length]).toEqual([hex, 'undoc', hex.length / 2]);
    }
  });

  it('knows no KNC instruction outside 64-bit mode', () => {
    for (const { hex } of DECODE_VECTORS) {
      expect(decode(fromHex(hex), 0n, 32).features ?? []).not.toContain('KNC');
    }
  });

  it('tells a truncated instruction from one that is too long', () => {
    expect(decode(fromHex('62f1680858'), 0n, 64)).toBe('truncated');
    expect(decode(fromHex('66'.repeat(15)), 0n, 64)).toBe('too-long');
    expect(decode(fromHex('66'.repeat(14) + '90'), 0n, 64).length).toBe(15);
  });

  it('needs exactly the bytes that it reports, whatever they are', () => {
    const random = new Random(1);
    for (let i = 0; i < 10_000; i++) {
      const bytes = random.bytes(15);
      const bitness = random.pick([16, 32, 64]);
      const whole = decode(bytes, 0n, bitness);
      if (typeof whole === 'string') continue;
      expect(decode(whole.bytes, 0n, bitness).form).toBe(whole.form);
      expect(decode(bytes.subarray(0, whole.length - 1), 0n, bitness)).toBe('truncated');
    }
  });
});
