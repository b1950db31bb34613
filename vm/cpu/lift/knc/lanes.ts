import { type Format, formatOf } from '../../float/index.js';
import type { Expressions } from '../../ir/expressions.js';
import type { Scalar, Value } from '../../ir/value.js';

/** A 512-bit value as four 128-bit quarters, lowest first. */
export type Zmm = readonly Value[];
export const QUARTER_SIZE = 16;

export type LaneWidth = 4 | 8;

export const byQuarter = <T>(make: (quarter: number) => T): T[] => [0, 1, 2, 3].map(make);

export const isBroadcast = (vector: Zmm): boolean => vector.every((quarter) => quarter === vector[0]);

/** Applies a function of quarters to whole vectors. */
export const zip = <T>(operands: readonly Zmm[], apply: (...quarters: Value[]) => T): T[] =>
  byQuarter((quarter) => apply(...operands.map((operand) => operand[quarter])));

export type RoundingName = 'nearest' | 'floor' | 'ceil' | 'trunc';
type FloatComparison = 'eq' | 'ne' | 'lt' | 'gt' | 'le' | 'ge';
type FloatArithmetic = 'abs' | 'neg' | 'sqrt' | 'add' | 'sub' | 'mul' | 'div' | 'pmin' | 'pmax';

/**
 * SIMD expressions on quarters whose lanes are `width` bytes wide. A lane-wise condition has all of a lane's
 * bits set or none.
 */
export class Lanes {
  readonly format: Format;
  readonly perQuarter: number;
  private readonly constants = new Map<number | bigint, Value>();

  constructor(
    readonly b: Expressions,
    readonly width: LaneWidth,
  ) {
    this.format = formatOf(width);
    this.perQuarter = QUARTER_SIZE / width;
  }

  /** The same bits in every lane. */
  constant(bits: number | bigint): Value {
    let value = this.constants.get(bits);
    if (!value) this.constants.set(bits, (value = this.b.vector(this.width, bits)));
    return value;
  }

  /** The same floating-point number in every lane. */
  number(value: number): Value {
    return this.constant(
      this.width === 4
        ? new Uint32Array(Float32Array.of(value).buffer)[0]
        : new BigUint64Array(Float64Array.of(value).buffer)[0],
    );
  }

  /** A constant that depends on the lane's number. It fills each 32 bits of the lane. */
  numbered(quarter: number, make: (lane: number) => number): Value {
    return this.b.vector(4, ...byQuarter((word) => make(Math.floor((16 * quarter + 4 * word) / this.width))));
  }

  splat(value: Scalar): Value {
    return this.b.op(this.width === 4 ? 'i32x4.splat' : 'i64x2.splat', value);
  }

  float(name: FloatArithmetic | FloatComparison | RoundingName | 'relaxed_madd', ...args: Value[]): Value {
    return this.b.op(`${this.width === 4 ? 'f32x4' : 'f64x2'}.${name}`, ...args);
  }

  int(name: 'add' | 'sub' | 'eq' | 'ne' | 'lt_s' | 'shl' | 'shr_s' | 'shr_u', x: Value, y: Scalar): Value {
    return this.b.op(`${this.width === 4 ? 'i32x4' : 'i64x2'}.${name}`, x, y);
  }

  and(...terms: Value[]): Value {
    return this.fold('v128.and', terms);
  }

  or(...terms: Value[]): Value {
    return this.fold('v128.or', terms);
  }

  xor(x: Value, y: Value): Value {
    return this.b.op('v128.xor', x, y);
  }

  not(x: Value): Value {
    return this.b.op('v128.not', x);
  }

  /** x and not y. */
  without(x: Value, y: Value): Value {
    return this.b.op('v128.andnot', x, y);
  }

  select(condition: Value, ifTrue: Value, ifFalse: Value): Value {
    return this.b.op('v128.bitselect', ifTrue, ifFalse, condition);
  }

  /** Combines values by an operation for which repeats do not matter. A broadcast operand has many. */
  fold(name: 'v128.and' | 'v128.or' | 'i32x4.min_u', terms: readonly Value[]): Value {
    return [...new Set(terms)].reduce((x, y) => this.b.op(name, x, y));
  }

  /** Whether any bit is set, as a scalar. */
  any(...terms: Value[]): Value {
    return this.b.op('v128.any_true', this.or(...terms));
  }

  isNegative(x: Value): Value {
    return this.int('shr_s', x, 8 * this.width - 1);
  }

  isZero(x: Value): Value {
    return this.float('eq', x, this.constant(0));
  }

  isNan(x: Value): Value {
    return this.float('ne', x, x);
  }

  isFinite(x: Value): Value {
    return this.float('lt', this.float('abs', x), this.number(Infinity));
  }

  /** Whether a rounded result has neither overflowed nor underflowed. The least normal number may have. */
  isInRange(x: Value): Value {
    const aboveTiny = this.float('gt', this.float('abs', x), this.number(2 ** this.format.minExponent));
    return this.and(aboveTiny, this.isFinite(x));
  }

  /** The lanes' sign bits, as a mask register holds them. */
  signs(vector: Zmm): Value {
    const { b } = this;
    return vector
      .map((quarter) => b.op(this.width === 4 ? 'i32x4.bitmask' : 'i64x2.bitmask', quarter))
      .reduce((low, bits, quarter) => b.or(low, b.shl(bits, quarter * this.perQuarter)));
  }

  /** The reverse of `signs`: a mask's bits as lane-wise conditions. */
  expand(mask: Value): Zmm {
    const everywhere = this.b.op('i32x4.splat', mask);
    return byQuarter((quarter) => {
      const bit = this.numbered(quarter, (lane) => 1 << lane);
      return this.b.op('i32x4.eq', this.and(everywhere, bit), bit);
    });
  }

  /** Takes `size` bytes from a table for each lane, zero-extended. The low byte of a lane of `offsets` says where. */
  lookUp(table: readonly Value[], offsets: Value, size: number = this.width): Value {
    const { b } = this;
    const BEYOND_TABLE = 0x80;
    const firstBytes = Array.from({ length: QUARTER_SIZE }, (_, byte) => byte & -this.width);
    const steps = Array.from({ length: this.width }, (_, byte) => (byte < size ? byte : BEYOND_TABLE));
    const spread = b.shuffle(offsets, offsets, 1, firstBytes);
    return this.or(
      ...table.map((part, i) => {
        const bytes = b.op('i8x16.add', spread, b.vector(1, ...steps.map((step) => step - i * QUARTER_SIZE)));
        return b.op('i8x16.swizzle', part, bytes);
      }),
    );
  }
}

/** Repeats each of the low eight 32-bit lanes, to make eight 64-bit lanes. */
export const doubled = (b: Expressions, vector: Zmm): Zmm =>
  byQuarter((quarter) => {
    const source = vector[quarter >> 1];
    return b.shuffle(source, source, 4, quarter & 1 ? [2, 2, 3, 3] : [0, 0, 1, 1]);
  });

/** The factor and the addend of the 233 forms: the second and the first lane of each quarter. */
export const coefficients = (b: Expressions, vector: Zmm): Zmm[] =>
  [1, 0].map((lane) => vector.map((quarter) => b.shuffle(quarter, quarter, 4, [lane, lane, lane, lane])));

/** The lanes that an instruction works on. */
export class Selection {
  constructor(
    readonly lanes: Lanes,
    /** As in a mask register. */
    readonly bits: Value,
    /** As lane-wise conditions; undefined if every lane is known to be selected. */
    readonly conditions: Zmm | undefined,
  ) {}

  static where(lanes: Lanes, conditions: Zmm): Selection {
    return new Selection(lanes, lanes.signs(conditions), conditions);
  }

  /** Clears the other lanes. */
  keep(vector: Zmm): Zmm {
    return this.conditions ? zip([vector, this.conditions], (x, y) => this.lanes.and(x, y)) : vector;
  }

  /** Takes the other lanes from `others`, which is asked only if there can be any. */
  merge(vector: Zmm, others: () => Zmm): Zmm {
    if (!this.conditions) return vector;
    return zip([this.conditions, vector, others()], (chosen, x, y) => this.lanes.select(chosen, x, y));
  }
}
