/**
 * The host's floating point, with the checks that say when it gives x86's answer: under round-to-nearest,
 * for operands and results that are zeros or normal numbers. Then DAZ and FZ make no difference, and no flag
 * is raised but inexact. A check is a vector whose lanes are non-zero where it fails; it may fail needlessly.
 */
import type { Expressions } from '../ir/expressions.js';
import { hostFusesMultiplyAdd } from '../ir/host.js';
import type { OpName } from '../ir/ops.js';
import type { Value } from '../ir/value.js';
import { BINARY32, type Format, formatOf } from '../float/format.js';

/** What the host makes of an operation on 128 bits. */
export interface Attempt {
  readonly result: Value;
  /** The lanes that need the exact path. */
  readonly unusual?: Value;
  /** Of the others, those that may have been rounded. */
  readonly inexact?: Value;
}

type SuffixOf<Name> = Name extends `f64x2.${infer Suffix}` ? Suffix : never;
type LaneOp = Exclude<SuffixOf<OpName>, `${string}_low_${string}`>;

/** Builds operations on lanes of one float format. */
export class FloatLanes {
  readonly format: Format;

  constructor(
    readonly b: Expressions,
    readonly size: 4 | 8,
  ) {
    this.format = formatOf(size);
  }

  op(name: LaneOp, ...args: Value[]): Value {
    return this.b.op(`${this.size === 4 ? 'f32x4' : 'f64x2'}.${name}`, ...args);
  }

  powerOfTwo(exponent: number): Value {
    return this.b.vector(this.size, BigInt(exponent + this.format.bias) << this.format.fieldBits);
  }

  /** The lanes in which any of the checks fails. */
  any(...checks: Value[]): Value {
    return checks.reduce((all, check) => this.b.op('v128.or', all, check));
  }

  /** The smallest normal number counts too: it may be a tiny result rounded up. */
  denormal(...values: Value[]): Value {
    return this.tiny(this.format.minExponent, values);
  }

  notFinite(value: Value): Value {
    return this.op('sub', value, value);
  }

  /** For comparisons, to which infinities are ordinary. */
  nanOrDenormal(...values: Value[]): Value {
    return this.any(this.denormal(...values), ...values.map((value) => this.op('ne', value, value)));
  }

  /** The lanes where `result` is zero although none of `factors` is. */
  vanished(result: Value, ...factors: Value[]): Value {
    const zero = this.b.vector(8, 0);
    const isZero = (value: Value): Value => this.op('eq', value, zero);
    return this.b.op('v128.andnot', isZero(result), this.any(...factors.map(isZero)));
  }

  sum(x: Value, y: Value): Attempt {
    const result = this.op('add', x, y);
    return { result, unusual: this.abnormal(result, x, y), inexact: this.differsFromSum(result, x, y) };
  }

  difference(x: Value, y: Value): Attempt {
    const result = this.op('sub', x, y);
    const inexact = this.differsFromSum(result, x, this.op('neg', y));
    return { result, unusual: this.abnormal(result, x, y), inexact };
  }

  product(x: Value, y: Value): Attempt {
    const result = this.op('mul', x, y);
    const unusual = this.any(this.abnormal(result, x, y), this.vanished(result, x, y));
    return { result, unusual, inexact: this.differsFromProduct(result, x, y) };
  }

  quotient(x: Value, y: Value): Attempt {
    const result = this.op('div', x, y);
    const unusual = this.any(this.abnormal(result, x, y), this.vanished(result, x));
    return { result, unusual, inexact: this.differsFromProduct(x, result, y) };
  }

  squareRoot(x: Value): Attempt {
    const result = this.op('sqrt', x);
    const unusual = this.any(this.denormal(x), this.notFinite(result));
    return { result, unusual, inexact: this.differsFromProduct(x, result, result) };
  }

  /** For a rounded `sum`: taking the larger addend from it is exact, and so shows what was lost. */
  differsFromSum(sum: Value, x: Value, y: Value): Value {
    return this.any(this.op('ne', this.op('sub', sum, x), y), this.op('ne', this.op('sub', sum, y), x));
  }

  /** For a `product` that is zero only where a factor is. */
  differsFromProduct(product: Value, x: Value, y: Value): Value {
    const { b, format } = this;
    if (hostFusesMultiplyAdd) {
      const errorMayUnderflow = this.tiny(format.minExponent + format.precision + 1, [product]);
      return this.any(this.op('relaxed_madd', x, y, this.op('neg', product)), errorMayUnderflow);
    }
    // Factors of half the precision multiply exactly.
    const lowHalf = b.vector(this.size, 2 ** Math.ceil(format.precision / 2) - 1);
    const tooLong = b.op('v128.and', this.any(x, y), lowHalf);
    return this.any(tooLong, this.op('ne', this.op('mul', x, y), product));
  }

  /** An infinite or NaN operand shows in the result. */
  private abnormal(result: Value, ...operands: Value[]): Value {
    return this.any(this.denormal(...operands, result), this.notFinite(result));
  }

  /**
   * The lanes where a value is not zero, and at most `2 ** exponent` in magnitude. Doubling drops the sign,
   * and the offset makes zero the largest signed integer. A lane's top 32 bits then decide.
   */
  private tiny(exponent: number, values: readonly Value[]): Value {
    const { b, size, format } = this;
    const add = size === 4 ? 'i32x4.add' : 'i64x2.add';
    const offset = b.vector(size, format.signBit - 1n);
    const least = values
      .map((value) => b.op(add, b.op(add, value, value), offset))
      .reduce((x, y) => b.op('i32x4.min_s', x, y));
    const limit = format.signBit + (BigInt(exponent + format.bias) << (format.fieldBits + 1n));
    const belowNothing = size === 8 ? BINARY32.signBit : 0n;
    return b.op('i32x4.gt_s', b.vector(size, limit | belowNothing), least);
  }
}
