/** Bits and formats as Intel's manual gives them, written out apart from those of the code under test. */

export const [CF, ZF, TF, IF, DF, OF, IOPL3, NT] = [1, 0x40, 0x100, 0x200, 0x400, 0x800, 0x3000, 0x4000];
export const [RF, VM, AC, VIF, VIP, ID] = [16, 17, 18, 19, 20, 21].map((bit) => 2 ** bit);
export const CR0 = { PE: 1, TS: 8, ET: 0x10, WP: 0x10000, AM: 0x40000, CD: 0x40000000, PG: 0x80000000 };
export const CR4 = { VME: 1, PVI: 2, TSD: 4, DE: 8, PSE: 0x10, PAE: 0x20, PGE: 0x80, PCE: 0x100 };
export const EFER = { SCE: 1, LME: 0x100, LMA: 0x400, NXE: 0x800 };
export const NOT_CANONICAL = 0x8000_0000_0000n;
export const ALL_ONES = 2n ** 64n - 1n;

/** A descriptor's S bit and type, with the accessed bit clear. */
export const Type = {
  tss16: 1,
  ldt: 2,
  callGate16: 4,
  taskGate: 5,
  interruptGate16: 6,
  tss: 9,
  busyTss: 11,
  callGate: 12,
  interruptGate: 14,
  trapGate: 15,
  readOnly: 0x10,
  data: 0x12,
  expandDown: 0x16,
  executeOnly: 0x18,
  code: 0x1a,
  conforming: 0x1e,
};

const accessByte = (type: number, dpl: number, present: boolean) =>
  BigInt(type | (dpl << 5) | (present ? 0x80 : 0)) << 40n;

export function segment(
  type: number,
  { dpl = 0, present = true, base = 0, limit = 2 ** 32 - 1, bits = 32 } = {},
) {
  const granular = limit > 0xfffff;
  const units = BigInt(granular ? limit >>> 12 : limit);
  const flags = BigInt((granular ? 8 : 0) | (bits === 32 ? 4 : bits === 64 ? 2 : 0));
  const low = (units & 0xffffn) | (BigInt(base & 0xffffff) << 16n);
  return (
    low |
    accessByte(type, dpl, present) |
    ((units >> 16n) << 48n) |
    (flags << 52n) |
    (BigInt(base >>> 24) << 56n)
  );
}

/** `count` is a call gate's number of parameters, or an interrupt gate's IST entry. */
export function gate(
  type: number,
  selector: number,
  offset: number,
  { dpl = 0, present = true, count = 0 } = {},
) {
  const low = BigInt(offset & 0xffff) | (BigInt(selector) << 16n) | (BigInt(count) << 32n);
  return low | accessByte(type, dpl, present) | (BigInt(offset >>> 16) << 48n);
}

// prettier-ignore
export const EXCEPTIONS = [
  '#DE', '#DB', 'NMI', '#BP', '#OF', '#BR', '#UD', '#NM', '#DF', '', '#TS', '#NP', '#SS', '#GP', '#PF', '', '#MF', '#AC',
];
export const WITH_ERROR_CODE = [8, 10, 11, 12, 13, 14, 17];

/** A range of bits or registers, with both its ends. */
export const span = (first: number, last: number) =>
  Array.from({ length: last - first + 1 }, (_, i) => first + i);
