import { Flag, Rounding } from '../../float/environment.js';
import { BINARY32, BINARY64, EXTENDED } from '../../float/format.js';
import { Status, X87_EXPONENT_OFFSET } from '../state.js';

export const LIMB = 2 ** 32;
const TOP_BIT = 1 << 31;
export const BIAS = EXTENDED.bias;
const SPECIAL_EXPONENT = 2 * BIAS + 1;

/**
 * A zero or a normal extended number, in 32-bit limbs so that no BigInt is needed. A method that returns
 * false has met some other value, and leaves this one undefined.
 */
export class Ordinary {
  /** 1 when negative. */
  sign = 0;
  /** Biased; 0 for a zero. */
  exponent = 0;
  /** Held as signed integers, which V8 need not box. */
  high = 0;
  low = 0;
  /** The status bits that the latest rounding sets: inexact, and C1 if it went up. */
  raised = 0;

  /** Takes a 96-bit significand, which need not be normalised, and rounds it to nearest. */
  assign(sign: number, exponent: number, high: number, low: number, extra: number): boolean {
    this.sign = sign;
    if ((high | low | extra) === 0) {
      this.exponent = this.high = this.low = this.raised = 0;
      return true;
    }
    for (; high === 0; exponent -= 32) {
      high = low;
      low = extra;
      extra = 0;
    }
    const shift = Math.clz32(high);
    if (shift > 0) {
      high = (high << shift) | (low >>> (32 - shift));
      low = (low << shift) | (extra >>> (32 - shift));
      extra <<= shift;
      exponent -= shift;
    }
    if (this.roundsUp(low, extra)) {
      low = (low + 1) | 0;
      if (low === 0) high = (high + 1) | 0;
      if (high === 0) {
        high = TOP_BIT;
        exponent++;
      }
    }
    this.exponent = exponent;
    this.high = high;
    this.low = low;
    return exponent > 0 && exponent < SPECIAL_EXPONENT;
  }

  readExtended(view: DataView, offset: number): boolean {
    const upper = view.getUint16(offset + X87_EXPONENT_OFFSET, true);
    this.sign = upper >> 15;
    this.exponent = upper & SPECIAL_EXPONENT;
    this.high = view.getInt32(offset + 4, true);
    this.low = view.getInt32(offset, true);
    this.raised = 0;
    if (this.exponent === 0) return this.high === 0 && this.low === 0;
    return this.exponent !== SPECIAL_EXPONENT && this.high < 0;
  }

  writeExtended(view: DataView, offset: number): void {
    view.setUint32(offset, this.low, true);
    view.setUint32(offset + 4, this.high, true);
    view.setUint16(offset + X87_EXPONENT_OFFSET, (this.sign << 15) | this.exponent, true);
  }

  /** From a binary32 or a binary64. */
  readFloat(view: DataView, size: number): boolean {
    const wide = size === 8;
    const { bias } = wide ? BINARY64 : BINARY32;
    const exponentBits = wide ? 11 : 8;
    const upper = view.getInt32(wide ? 4 : 0, true);
    const lower = wide ? view.getInt32(0, true) : 0;
    const sign = upper >>> 31;
    const biased = (upper << 1) >>> (32 - exponentBits);
    if (biased === 0) return ((upper << 1) | lower) === 0 && this.assign(sign, 0, 0, 0, 0);
    const high = TOP_BIT | (upper << exponentBits) | (lower >>> (32 - exponentBits));
    return biased <= 2 * bias && this.assign(sign, biased - bias + BIAS, high, lower << exponentBits, 0);
  }

  /** Rounds to nearest. */
  writeFloat(view: DataView, size: number): boolean {
    const wide = size === 8;
    const { bias } = wide ? BINARY64 : BINARY32;
    const exponentBits = wide ? 11 : 8;
    const { high, low, exponent } = this;
    const biased = exponent === 0 ? 0 : exponent - BIAS + bias;
    // The top binade is left out, since rounding may overflow it.
    if (exponent !== 0 && (biased <= 0 || biased >= 2 * bias)) return false;
    const upper = (this.sign << 31) | (biased << (31 - exponentBits)) | ((high & ~TOP_BIT) >>> exponentBits);
    const lower = (high << (32 - exponentBits)) | (low >>> exponentBits);
    const lost = low << (32 - exponentBits);
    if (wide) {
      const rounded = (lower >>> 0) + Number(this.roundsUp(lower, lost));
      view.setUint32(0, rounded, true);
      view.setUint32(4, upper + Number(rounded === LIMB), true);
    } else {
      view.setUint32(0, upper + Number(this.roundsUp(upper, lower | Number(lost !== 0))), true);
    }
    return true;
  }

  readInteger(view: DataView, size: number): boolean {
    const low = size === 2 ? view.getInt16(0, true) : view.getInt32(0, true);
    const high = size === 8 ? view.getInt32(4, true) : low >> 31;
    if (high >= 0) return this.assign(0, BIAS + 63, high, low, 0);
    return this.assign(1, BIAS + 63, low === 0 ? -high | 0 : ~high, -low | 0, 0);
  }

  /** Only for magnitudes below 2^30 (2^14 for a word), which no rounding takes out of range. */
  writeInteger(view: DataView, size: number, rounding: number): boolean {
    const wholeBits = this.exponent - BIAS + 1;
    if (wholeBits > (size === 2 ? 14 : 30)) return false;
    let whole = wholeBits > 0 ? this.high >>> (32 - wholeBits) : 0;
    const lost =
      wholeBits >= 0 ? (this.high << wholeBits) | Number(this.low !== 0) : Number(this.exponent !== 0);
    if (this.roundsUp(whole, lost, rounding)) whole++;
    const integer = this.sign ? -whole : whole;
    if (size === 2) view.setInt16(0, integer, true);
    else view.setInt32(0, integer, true);
    if (size === 8) view.setInt32(4, integer >> 31, true);
    return true;
  }

  /** Decides from the last limb that is kept and the 32 bits after it, and records the outcome. */
  private roundsUp(kept: number, lost: number, rounding: number = Rounding.nearest): boolean {
    const fraction = lost >>> 0;
    const up =
      rounding === Rounding.nearest
        ? fraction + (kept & 1) > LIMB / 2
        : fraction !== 0 && rounding === (this.sign ? Rounding.down : Rounding.up);
    this.raised = (fraction === 0 ? 0 : Flag.inexact) | (up ? Status.c1 : 0);
    return up;
  }
}
