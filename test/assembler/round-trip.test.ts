import { describe, expect, it } from 'vitest';
import { decode } from '../../vm/cpu/decode/decoder.js';
import { formatInstruction } from '../../vm/cpu/decode/format.js';
import { intelText } from '../decode/intel-text.js';
import { Random } from '../support/random.js';
import { samplesOf } from '../tables/samples.js';
import { DECODE_VECTORS, ENCODINGS, fromHex } from '../tables/tables.js';
import { codeOf, hexOf } from './support.js';

const SLOT = 16;

/** At address 0 a branch's target is its distance from `.`. */
const sourceOf = (bytes) => formatInstruction(bytes, 0n, 64).text.replace(/^(jkn?zd) /, '$1 .+');

function reassemble(encodings) {
  const code = codeOf(encodings.map((bytes) => `${sourceOf(bytes)}\n.balign ${SLOT}, 0`).join('\n'));
  return encodings.map((_, i) => code.subarray(i * SLOT, (i + 1) * SLOT));
}

describe('disassembling and assembling again', () => {
  const random = new Random(3);
  const samples = ENCODINGS.flatMap((row) => samplesOf(row, random).map((bytes) => ({ row, bytes })));
  const isLegacy = ({ row }) => row.enc === 'legacy';

  it('starts from samples that decode as their row of the table says', () => {
    expect(new Set(samples.map(({ row }) => row)).size).toBe(223);
    for (const { row, bytes } of samples) {
      const { mnemonic, length, vector, operands } = decode(bytes, 0n, 64);
      expect([mnemonic, length]).toEqual([row.mnemonic, bytes.length]);
      if (!vector || !operands.some(({ kind }) => kind === 'memory')) continue;
      const sss = (bytes[bytes.indexOf(0x62) + 3] >> 4) & 7;
      expect(String(vector.alignment), mnemonic).toBe(row.N_by_SSS.split(',')[sss]);
    }
  });

  it('gives the same instruction for every form with every modifier', () => {
    const meaning = (bytes, i) => (isLegacy(samples[i]) ? sourceOf(bytes) : intelText(bytes).text);
    const encodings = samples.map(({ bytes }) => bytes);
    expect(reassemble(encodings).map(meaning)).toEqual(encodings.map(meaning));
  });

  it('gives the listed instruction for every valid decoder vector', () => {
    // These branches reach so far only because of their redundant prefix bytes.
    const outOfReach = /^jk.*\+0x8000000[7-9a-f]$/;
    const valid = DECODE_VECTORS.filter(({ length, text }) => length > 0 && !outOfReach.test(text));
    const again = reassemble(valid.map(({ hex }) => fromHex(hex)));
    expect(again.map((bytes) => intelText(bytes).text)).toEqual(valid.map(({ text }) => text));
  });

  it.each([
    ['62f168195808', 'vaddps (%rax){1to16}, %zmm2, %zmm1{%k1}'],
    ['62f168f858cb', 'vaddps {rz-sae}, %zmm3, %zmm2, %zmm1'],
    ['62f1681858cb', 'vaddps %zmm3{cdab}, %zmm2, %zmm1'],
    ['62f168bb584802', 'vaddps 0x40(%rax){float16}{eh}, %zmm2, %zmm1{%k3}'],
    ['62f178185a4801', 'vcvtps2pd 0x4(%rax){1to8}, %zmm1'],
    ['62f378b8cbca00', 'vcvtfxpntdq2ps $0x0, {rz}, %zmm2, %zmm1'],
    ['62f27909c64c9001', 'vgatherpf0dps 0x4(%rax,%zmm2,4){%k1}'],
    ['62c1787a291c24', 'vmovaps %zmm19{sint16}, (%r12){%k2}'],
    ['62f17b882900', 'vmovnrngoaps %zmm0, (%rax)'],
    ['62f17808184804', 'vprefetch0 0x100(%rax)'],
    ['c5f8184840', 'vprefetch0 0x40(%rax)'],
    ['c57abce6', 'tzcnt %esi, %r12d'],
  ])('spells %s as %s, and the reverse', (hex, text) => {
    expect(sourceOf(fromHex(hex))).toBe(text);
    expect(hexOf(text)).toBe(hex);
  });
});
