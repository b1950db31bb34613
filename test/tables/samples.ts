export const MAPS = { 0: 0, '0F': 1, '0F38': 2, '0F3A': 3 };
export const PREFIXES = { NP: 0, 66: 1, F3: 2, F2: 3 };
const REGISTER_COUNTS = { z: 32, 'z/m': 32, k: 8, r32: 16, r64: 16 };

/** Every (memory, E, SSS) that a row allows. */
export function variants(row) {
  const kinds = row.mod === 'any' ? [false, true] : [row.mod === 'mem' || row.mod === 'vsib'];
  if (row.enc !== 'MVEX') return kinds.map((memory) => ({ memory, e: 0, sss: 0 }));
  const all = kinds.flatMap((memory) =>
    Array.from({ length: 16 }, (_, i) => ({ memory, e: i >> 3, sss: i & 7 })),
  );
  return all.filter(({ memory, e, sss }) =>
    memory
      ? row.N_by_SSS.split(',')[sss] !== '-' && row.mem_E !== `must${1 - e}`
      : sss === 0 || (e ? row.reg_E1 : row.reg_E0) !== 'zero',
  );
}

function addressBytes(random, reg, vsib) {
  const mod = random.below(3);
  const rm = vsib ? 4 : random.below(8);
  const sib = rm === 4 ? [random.below(256)] : [];
  const noBase = mod === 0 && (rm === 4 ? sib[0] & 7 : rm) === 5;
  return [(mod << 6) | ((reg & 7) << 3) | rm, ...sib, ...random.bytes(noBase ? 4 : [0, 1, 4][mod])];
}

function sample(row, { memory, e, sss }, random) {
  const fields = { reg: row.ext === '-' ? 0 : Number(row.ext), vvvv: 0, rm: 0 };
  for (const [type, field] of row.operands.split(',').map((operand) => operand.split(':'))) {
    if (type in REGISTER_COUNTS) fields[field] = random.below(REGISTER_COUNTS[type]);
  }
  const { reg, rm } = fields;
  const vsib = row.mod === 'vsib';
  const body =
    row.mod === '-' ? [] : memory ? addressBytes(random, reg, vsib) : [0xc0 | ((reg & 7) << 3) | (rm & 7)];
  // A gather's index is kept apart from its destination by the top bit.
  const vvvv = vsib ? ~reg & 16 : fields.vvvv;
  const tail = random.bytes(/rel32/.test(row.operands) ? 4 : /imm8|rel8/.test(row.operands) ? 1 : 0);
  const opcode = parseInt(row.opcode, 16);
  if (row.enc === 'legacy') return [0x0f, opcode, ...body];

  const rxb = ~(((reg & 8) << 4) | ((memory ? random.below(4) : rm >> 3) << 5)) & 0xe0;
  const w = row.W === 'x' ? random.below(2) : Number(row.W);
  const wvp = (w << 7) | ((~vvvv & 15) << 3) | PREFIXES[row.prefix];
  const mask = row.mask === 'required' ? 1 + random.below(7) : random.below(8);
  const legacy = memory ? random.pick([[], [], [0x67], [0x64], [0x65, 0x67]]) : [];
  const prefix =
    row.enc === 'VEX'
      ? [0xc4, rxb | MAPS[row.map], wvp]
      : [0x62, rxb | (~reg & 16) | MAPS[row.map], wvp, (e << 7) | (sss << 4) | ((~vvvv & 16) >> 1) | mask];
  return [...legacy, ...prefix, opcode, ...body, ...tail];
}

/** Encodings of a row of encodings.tsv, one for each modifier that it allows, with random operands. */
export const samplesOf = (row, random) =>
  variants(row).map((variant) => Uint8Array.from(sample(row, variant, random)));
