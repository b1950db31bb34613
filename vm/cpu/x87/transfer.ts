/** Loads, stores, constants and moves within the stack. */
import { integerRange, roundIntoRange, type IntegerRange } from '../float/convert.js';
import { Flag, Rounding, FloatEnvironment } from '../float/environment.js';
import { noteDenormals } from '../float/exceptions.js';
import { EXTENDED, exactValue } from '../float/format.js';
import { LN_2, ONE, PI, log2, over, real, roundReal, type Real } from '../float/real.js';
import { pack } from '../float/rounding.js';
import { thenPop, type Execution, type Semantics, type SemanticsTable } from './execution.js';
import { Rflags } from './host.js';
import { floatSource, integerSource, shortFormat } from './sources.js';
import { EXTENDED_BYTES, readExtended, writeExtended } from './state.js';

export const EXTENDED_ONE = 0x3fff_8000_0000_0000_0000n;

const BCD_DIGITS = 18;
const BCD_RANGE: IntegerRange = { min: 1n - 10n ** 18n, max: 10n ** 18n - 1n };
const INTEGER_RANGES: Record<number, IntegerRange> = {
  2: integerRange(16, true),
  4: integerRange(32, true),
  8: integerRange(64, true),
};

function load(fpu: Execution): void {
  const { memory, source } = fpu.operands;
  if (!memory) return fpu.push(fpu.bits(source));
  if (memory.size === EXTENDED_BYTES) return fpu.push(readExtended(fpu.operands.image, 0));
  const value = floatSource(fpu);
  noteDenormals(fpu, value);
  // A denormal is loaded even when it traps.
  fpu.aborting = Flag.invalid;
  fpu.push(pack(EXTENDED, value, fpu));
}

function storeBits(fpu: Execution, bits: bigint): void {
  const { memory, image, bytes } = fpu.operands;
  if (!memory || fpu.aborted) return;
  if (memory.size === EXTENDED_BYTES) writeExtended(image, 0, bits);
  else if (memory.size === 8) image.setBigUint64(0, bits, true);
  else if (memory.size === 4) image.setUint32(0, Number(bits), true);
  else image.setUint16(0, Number(bits), true);
  fpu.host.writeOperand(memory, bytes);
}

function store(fpu: Execution): void {
  const { memory, source } = fpu.operands;
  if (!memory) return fpu.set(source, fpu.bits(0));
  if (memory.size === EXTENDED_BYTES) return storeBits(fpu, fpu.bits(0));
  // Memory has no room for a wrapped exponent.
  fpu.aborting |= Flag.overflow | Flag.underflow;
  storeBits(fpu, pack(shortFormat(memory.size), fpu.value(0), fpu));
}

function storeInteger(fpu: Execution, rounding = fpu.rounding): void {
  const range = INTEGER_RANGES[fpu.operands.bytes.length];
  storeBits(fpu, roundIntoRange(fpu.value(0), range, fpu, rounding) ?? range.min);
}

function loadDecimal(fpu: Execution): void {
  const packed = readExtended(fpu.operands.image, 0);
  let magnitude = 0n;
  for (let digit = BCD_DIGITS - 1; digit >= 0; digit--) {
    magnitude = magnitude * 10n + ((packed >> BigInt(4 * digit)) & 0xfn);
  }
  fpu.push(pack(EXTENDED, exactValue(packed >= EXTENDED.signBit, magnitude), fpu));
}

function storeDecimal(fpu: Execution): void {
  const value = fpu.value(0);
  const integer = roundIntoRange(value, BCD_RANGE, fpu);
  if (integer === undefined) return storeBits(fpu, EXTENDED.defaultNan);
  const digits = BigInt(`0x${value.negative ? -integer : integer}`);
  storeBits(fpu, value.negative ? EXTENDED.signBit | digits : digits);
}

/** A constant follows the rounding mode, but raises nothing. */
function loadConstant(compute: () => Real): Semantics {
  const byRounding: bigint[] = [];
  return (fpu) => {
    const modes = new FloatEnvironment();
    modes.rounding = fpu.rounding;
    fpu.push((byRounding[fpu.rounding] ??= roundReal(EXTENDED, compute(), modes)));
  };
}

function exchange(fpu: Execution): void {
  const { source } = fpu.operands;
  const top = fpu.bits(0);
  fpu.set(0, fpu.bits(source));
  fpu.set(source, top);
}

function moveIf(flags: number, wanted: boolean): Semantics {
  return (fpu) => {
    const { source } = fpu.operands;
    fpu.setConditions(0, 0);
    if (!fpu.require(0) || !fpu.require(source)) fpu.set(0, EXTENDED.defaultNan);
    else if (((fpu.host.flags & flags) !== 0) === wanted) fpu.set(0, fpu.bits(source));
  };
}

function free(fpu: Execution): void {
  fpu.state.setEmpty(fpu.operands.source, true);
}

export const TRANSFERS: SemanticsTable = {
  fld: load,
  fild: (fpu) => fpu.push(pack(EXTENDED, integerSource(fpu), fpu)),
  fbld: loadDecimal,
  fst: store,
  fstp: thenPop(store),
  // An undocumented FSTP that does not mind an empty ST(0).
  fstpnce: thenPop((fpu) => fpu.state.isEmpty(0) || store(fpu)),
  fist: storeInteger,
  fistp: thenPop(storeInteger),
  fisttp: thenPop((fpu) => storeInteger(fpu, Rounding.towardZero)),
  fbstp: thenPop(storeDecimal),

  fldz: (fpu) => fpu.push(0n),
  fld1: (fpu) => fpu.push(EXTENDED_ONE),
  fldpi: loadConstant(() => PI),
  fldln2: loadConstant(() => LN_2),
  fldl2e: loadConstant(() => over(ONE, LN_2)),
  fldl2t: loadConstant(() => log2(real(10n))),
  fldlg2: loadConstant(() => over(ONE, log2(real(10n)))),

  fxch: exchange,
  fcmovb: moveIf(Rflags.carry, true),
  fcmovnb: moveIf(Rflags.carry, false),
  fcmove: moveIf(Rflags.zero, true),
  fcmovne: moveIf(Rflags.zero, false),
  fcmovbe: moveIf(Rflags.carry | Rflags.zero, true),
  fcmovnbe: moveIf(Rflags.carry | Rflags.zero, false),
  fcmovu: moveIf(Rflags.parity, true),
  fcmovnu: moveIf(Rflags.parity, false),

  ffree: free,
  ffreep: thenPop(free),
  fincstp: (fpu) => fpu.state.top++,
  fdecstp: (fpu) => fpu.state.top--,
  fnop: (fpu) => fpu.setConditions(0, 0),
};
