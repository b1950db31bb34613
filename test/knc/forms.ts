/** A form is a row of encodings.tsv with its modifiers and registers chosen. A memory operand is based on RAX. */
import type { Random } from '../support/random.js';
import { MAPS, PREFIXES, variants } from '../tables/samples.js';
import { ENCODINGS } from '../tables/tables.js';

export const VECTOR_ROWS = ENCODINGS.filter((row) => row.enc === 'MVEX');

export const widthOf = (row) => (row.lanes === '8' ? 8 : 4);
export const sourceWidthOf = (row) => (row.family.endsWith('h') ? 4 : widthOf(row));

export function getElement(bytes: Uint8Array, at: number, size: number) {
  const view = Buffer.from(bytes.buffer, bytes.byteOffset);
  return size === 8 ? view.readBigUInt64LE(at) : BigInt(view.readUIntLE(at, size));
}

export function setElement(bytes: Uint8Array, at: number, size: number, value: bigint) {
  const view = Buffer.from(bytes.buffer, bytes.byteOffset);
  if (size === 8) view.writeBigUInt64LE(BigInt.asUintN(64, value), at);
  else view.writeUIntLE(Number(BigInt.asUintN(8 * size, value)), at, size);
}

export function encode({ row, memory, e, sss, mask, reg, vvvv, rm, scale, imm }) {
  const vsib = row.mod === 'vsib';
  const r = row.ext === '-' ? reg : Number(row.ext);
  const v = vsib ? rm & 16 : row.operands.includes('vvvv') ? vvvv : 0;
  const xb = vsib ? (rm & 8) >> 2 : memory ? 0 : rm >> 3;
  const address = vsib ? [4, (Math.log2(scale) << 6) | ((rm & 7) << 3)] : [memory ? 0 : 0xc0 | (rm & 7)];
  address[0] |= (r & 7) << 3;
  return [
    0x62,
    (~(((r & 8) << 4) | (xb << 5) | (r & 16)) & 0xf0) | MAPS[row.map],
    (row.W === '1' ? 0x80 : 0) | ((~v & 15) << 3) | PREFIXES[row.prefix],
    (e << 7) | (sss << 4) | ((~v & 16) >> 1) | mask,
    parseInt(row.opcode, 16),
    ...address,
    ...(row.imm === '-' ? [] : [imm]),
  ];
}

/** By default zmm1 = f(zmm2, zmm3), or with `[rax]` if the row has no register form. */
export function formOf(mnemonic: string, choices = {}, isStore = false) {
  const rows = VECTOR_ROWS.filter((row) => row.mnemonic === mnemonic);
  const row = rows[isStore ? rows.length - 1 : 0];
  const defaults = { e: 0, sss: 0, mask: 0, reg: 1, vvvv: 2, rm: 3, scale: 1, imm: 0 };
  return { row, memory: row.mod !== 'any', ...defaults, ...choices };
}

const VALID_IMMEDIATE_BITS = { rc: 0xf3, adj: 0x7f, 'rc+adj': 0x73 };

export function randomForm(row, variant, random: Random) {
  // Now and then the operands are the same register.
  const pool = [random.below(32), random.below(32), random.below(32)];
  const [reg, vvvv, rm] = pool.map((register) => (random.chance(0.15) ? pool[0] : register));
  return {
    row,
    ...variant,
    mask: row.mask === 'required' || random.chance(0.5) ? 1 + random.below(7) : 0,
    reg: row.operands.startsWith('k:') ? reg & 7 : reg,
    vvvv: row.operands.includes('k:vvvv') ? vvvv & 7 : vvvv,
    rm: row.mod === 'vsib' && rm === reg ? rm ^ 1 : rm,
    scale: random.pick([1, 2, 4, 8]),
    imm:
      random.below(row.imm === 'count' && random.chance(0.8) ? 36 : 256) &
      (VALID_IMMEDIATE_BITS[row.imm] ?? 0xff),
  };
}

/** A plain form and `count` others. Successive rows take the modifiers in turn, so that all of them come up. */
export function formsOf(row, count: number, random: Random) {
  const all = variants(row).filter(({ memory, e }) => !(memory && e && row.mem_E === 'hint'));
  const first = VECTOR_ROWS.indexOf(row) * count;
  const chosen =
    row.mod === 'any' ? Array.from({ length: count }, (_, i) => all[(first + 7 * i) % all.length]) : all;
  const forms = [all[0], ...chosen].map((variant) => randomForm(row, variant, random));
  // Loads and stores work differently with and without a mask.
  return row.mod === 'mem'
    ? forms.flatMap((form) => [0, form.mask || 1].map((mask) => ({ ...form, mask })))
    : forms;
}
