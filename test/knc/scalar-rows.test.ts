import { describe, expect, it } from 'vitest';
import { Cr0, Flag } from '../../vm/cpu/architecture.js';
import { Vector } from '../../vm/cpu/faults.js';
import { Random } from '../support/random.js';
import { CODE, DATA, ENGINES, Rig } from '../support/rig.js';
import { MAPS, PREFIXES } from '../tables/samples.js';
import { ENCODINGS, fromHex } from '../tables/tables.js';

const { CF, ZF } = Flag;
const ARITHMETIC = 0x8d5;
const SKIPPED = fromHex('b7 07'); // mov bh, 7

/** The operands are k1 or RCX in reg, k3 in vvvv, and k2, RDX or [rdx] in r/m. */
function encode(row, imm = 0) {
  const inMemory = row.mod === 'mem';
  const modrm =
    row.mod === '-' ? [] : [(inMemory ? 2 : 0xc2) | ((row.ext === '-' ? 1 : Number(row.ext)) << 3)];
  const opcode = parseInt(row.opcode, 16);
  if (row.enc === 'legacy') return [0x0f, opcode, ...modrm];
  const vvvv = row.operands.includes('vvvv') ? 3 : 0;
  const tails = { imm8: [imm], rel8: [2, ...SKIPPED], rel32: [2, 0, 0, 0, ...SKIPPED] };
  const prefix = [
    0xc4,
    0xe0 | MAPS[row.map],
    (row.W === '1' ? 0x80 : 0) | ((~vvvv & 15) << 3) | PREFIXES[row.prefix],
  ];
  return [...prefix, opcode, ...modrm, ...(tails[row.operands.split(',').at(-1)] ?? [])];
}

const binary = (value: bigint, width: number) =>
  BigInt.asUintN(width, value).toString(2).padStart(width, '0');
const firstOne = (digits: string[], from = 0) =>
  digits.includes('1', from) ? digits.indexOf('1', from) : digits.length;
const counted = (count: number, isZero: boolean) => ({
  rcx: BigInt(count),
  flags: (isZero ? CF : 0) | (count ? 0 : ZF),
});
const nothing = () => ({});

/** What changes. `digits` are those of RDX at the instruction's width, lowest first. */
const EFFECTS = {
  kand: ({ k1, k2 }) => ({ k1: k1 & k2 }),
  kandn: ({ k1, k2 }) => ({ k1: ~k1 & k2 }),
  kandnr: ({ k1, k2 }) => ({ k1: k1 & ~k2 }),
  kor: ({ k1, k2 }) => ({ k1: k1 | k2 }),
  kxor: ({ k1, k2 }) => ({ k1: k1 ^ k2 }),
  kxnor: ({ k1, k2 }) => ({ k1: 0xffff - (k1 ^ k2) }),
  knot: ({ k2 }) => ({ k1: 0xffff - k2 }),
  kmov: ({ k2, rdx }, { row }) =>
    ({ 90: { k1: k2 }, 92: { k1: Number(rdx % 65536n) }, 93: { rcx: BigInt(k2) } })[row.opcode],
  kortest: ({ k1, k2 }) => ({ flags: { 0: ZF, 0xffff: CF }[k1 | k2] ?? 0 }),
  kmerge2l1h: ({ k1, k2 }) => ({ k1: 256 * (k2 % 256) + Math.floor(k1 / 256) }),
  kmerge2l1l: ({ k1, k2 }) => ({ k1: 256 * (k2 % 256) + (k1 % 256) }),
  kconcatl: ({ k2, k3 }) => ({ rcx: BigInt(k3 * 65536 + k2) }),
  kconcath: ({ k2, k3 }) => ({ rcx: BigInt(k3 * 65536 + k2) << 32n }),
  kextract: ({ rdx }, { imm }) => ({ k1: new Uint16Array(BigUint64Array.of(rdx).buffer)[imm % 4] }),
  jkzd: ({ k3 }) => (k3 === 0 ? {} : { rbx: 0x700n }),
  jknzd: ({ k3 }) => (k3 === 0 ? { rbx: 0x700n } : {}),
  popcnt(_, { digits }) {
    const count = digits.filter((digit) => digit === '1').length;
    return counted(count, false);
  },
  lzcnt: (_, { digits }) => counted(firstOne(digits.toReversed()), !digits.includes('1')),
  tzcnt: (_, { digits }) => counted(firstOne(digits), !digits.includes('1')),
  tzcnti({ rcx }, { digits }) {
    const found = firstOne(digits, Math.max(0, Number(BigInt.asIntN(digits.length, rcx)) + 1));
    return counted(found, found === digits.length);
  },
};

function mxcsrAfter(rig: Rig, code: number[], image: Buffer) {
  rig.ram.write(DATA, image);
  expect(rig.run(code)).toBeUndefined();
  return rig.cpu.mxcsr;
}

function stored(rig: Rig, code: number[]) {
  rig.cpu.mxcsr = 0x204021;
  expect(rig.run(code)).toBeUndefined();
  return Buffer.from(rig.ram.window(DATA, 512));
}

/** The rows whose results are not a function of a few registers. RDX points at data. */
const CHECKS = {
  cpuid(rig, code) {
    rig.cpu.general[0] = 0x80000008n;
    rig.run(code);
    expect(rig.cpu.general[0]).toBe(0x3028n);
  },
  ldmxcsr: (rig, code) => expect(mxcsrAfter(rig, code, Buffer.of(0x41, 0x80, 0x20, 0))).toBe(0x208041),
  stmxcsr: (rig, code) => expect(stored(rig, code).readUInt32LE(0)).toBe(0x204021),
  fxsave: (rig, code) => expect(stored(rig, code).readBigUInt64LE(24)).toBe(0x0030e07f_00204021n),
  fxrstor(rig, code) {
    const image = Buffer.alloc(512);
    image.writeUInt32LE(0x206001, 24);
    rig.cpu.vectors.fill(1);
    expect(mxcsrAfter(rig, code, image)).toBe(0x206001);
    expect([...rig.cpu.vectors.subarray(15, 17)]).toEqual([0, 1]);
  },
  delay(rig, code) {
    rig.cpu.general[2] = 1000n;
    const start = rig.cpu.now;
    rig.run(code);
    expect([rig.cpu.activity, rig.cpu.delayEnd]).toEqual(['delayed', start + 1000]);
  },
  spflt(rig, code) {
    rig.cpu.general.set([0n, 0x2cn, 1n]);
    rig.run([...code, ...fromHex('0f 32')]); // rdmsr
    expect(rig.cpu.general[2]).toBe(0x80000000n);
  },
  rdpmc(rig, code) {
    rig.cpu.general.set([0x1234n, 0x21n, 5n]);
    rig.run([...fromHex('0f 30  31 c0  31 d2  b9 01 00 00 00'), ...code]); // wrmsr; clear EAX and EDX; mov ecx, 1
    expect([rig.cpu.general[0], rig.cpu.general[2]]).toEqual([0x1234n, 5n]);
  },
};

describe.each(ENGINES)('every VEX and legacy row of the table, on the %s', (engine) => {
  const rig = new Rig({ engine, machine: 'knc' });
  const { cpu } = rig;
  const observe = () => {
    const [k1, k2, k3] = [1, 2, 3].map((i) => cpu.mask(i));
    const [, rcx, rdx, rbx] = cpu.general;
    return { k1, k2, k3, rcx, rdx, rbx, flags: cpu.flags & ARITHMETIC };
  };

  function checkEffect(row) {
    const effect = /^(vprefetch|clevict)/.test(row.mnemonic) ? nothing : EFFECTS[row.mnemonic];
    const random = new Random(ENCODINGS.indexOf(row));
    for (let i = 0; i < 30; i++) {
      for (const k of [1, 2, 3]) cpu.setMask(k, random.pick([0, 0xffff, random.u32(), random.u32()]));
      cpu.general[1] = random.chance(0.8) ? BigInt(random.below(70) - 3) : random.u64();
      cpu.general[2] = random.chance(0.2)
        ? 0n
        : (random.u64() >> BigInt(random.below(40))) << BigInt(random.below(20));
      cpu.general[3] = 0n;
      cpu.flags = random.u32() & ARITHMETIC;
      const before = observe();
      const digits = [...binary(before.rdx, row.W === '1' ? 64 : 32)].reverse();
      expect(rig.run(encode(row, i))).toBeUndefined();
      expect(observe()).toEqual({ ...before, ...effect(before, { row, digits, imm: i }) });
    }
  }

  it.each(ENCODINGS.filter((row) => row.enc !== 'MVEX'))('$mnemonic $operands has its result', (row) => {
    if (!(row.mnemonic in CHECKS)) return checkEffect(row);
    const own = new Rig({ engine, machine: 'knc' });
    own.cpu.general[2] = BigInt(DATA);
    CHECKS[row.mnemonic](own, encode(row));
  });

  it.each(ENCODINGS.filter((row) => /^j?k/.test(row.mnemonic)))(
    '$mnemonic $operands raises #NM under CR0.TS',
    (row) => {
      cpu.cr0 |= Cr0.TS;
      const fault = rig.run(encode(row));
      cpu.cr0 &= ~Cr0.TS;
      expect([fault?.vector, cpu.rip]).toEqual([Vector.NM, BigInt(CODE)]);
    },
  );
});
