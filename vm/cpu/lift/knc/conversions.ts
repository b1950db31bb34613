/** The conversion instructions. */
import type { Operand } from '../../decode/instruction.js';
import { Vector } from '../../faults.js';
import { INT32, type IntegerRange, UINT32 } from '../../float/index.js';
import { immediateOf, type Lift, type Lifts } from '../lifter.js';
import {
  DOUBLE_TO_SINGLE,
  fromFixedPoint,
  lowHalves,
  roundToFixedPoint,
  SINGLE_TO_DOUBLE,
  toFixedPoint,
} from './number-formats.js';
import type { FloatOperation } from './float-operation.js';
import { doubled, type Zmm } from './lanes.js';
import { type Element, F32, F64, I32, on, VectorUnit } from './vector-unit.js';

/** By bits 6:4 of the immediate. Bits 1:0 are a rounding mode. */
const FRACTION_BITS = [0, 4, 5, 8, 16, 24, 31, 32];
/** The bits of the immediate that have to be zero where it has a rounding mode, and where it has a point. */
const [BESIDE_ROUNDING, BESIDE_POINT] = [0x0c, 0x80];

type Convert = (
  u: VectorUnit,
  destination: Operand,
  vector: Zmm,
  rounding: number,
  fractionBits: number,
) => void;

const fixedPoint =
  (element: Element, reserved: number, convert: Convert): Lift =>
  (b, destination, source, immediate) => {
    const control = Number(immediateOf(immediate));
    if (control & reserved) return b.faultIf(1, Vector.UD, 'a reserved bit of the immediate is set');
    const u = new VectorUnit(b, element);
    convert(u, destination, u.source(source), control & 3, FRACTION_BITS[(control >> 4) & 7]);
  };

/** Eight doubles become the low eight 32-bit lanes, and the others are cleared whatever the mask. */
function writeNarrowed(u: VectorUnit, destination: Operand, operation: FloatOperation, vector: Zmm): void {
  const { lanes: v } = u;
  const wide = u.enabled.merge(u.evaluate(operation, vector), () => doubled(u.b, u.register(destination)));
  const zero = v.constant(0);
  u.overwrite(destination, [lowHalves(v, wide[0], wide[1]), lowHalves(v, wide[2], wide[3]), zero, zero]);
}

const singleToFixed = (range: IntegerRange): Lift =>
  fixedPoint(F32, BESIDE_ROUNDING | BESIDE_POINT, (u, destination, vector, rounding, fractionBits) =>
    u.write(destination, u.evaluate(toFixedPoint(4, range, rounding, fractionBits), vector)),
  );

const doubleToInteger = (range: IntegerRange): Lift =>
  fixedPoint(F64, BESIDE_ROUNDING, (u, destination, vector, rounding) =>
    writeNarrowed(u, destination, toFixedPoint(8, range, rounding), vector),
  );

const fixedToSingle = (signed: boolean): Lift =>
  fixedPoint(I32, BESIDE_POINT, (u, destination, vector, _, fractionBits) =>
    u.write(destination, u.evaluate(fromFixedPoint(signed, fractionBits), vector)),
  );

const round = (element: Element): Lift =>
  fixedPoint(element, BESIDE_ROUNDING | BESIDE_POINT, (u, destination, vector, rounding, fractionBits) =>
    u.write(destination, u.evaluate(roundToFixedPoint(element.width, rounding, fractionBits), vector)),
  );

const integerToDouble = (sign: 's' | 'u'): Lift =>
  on(F64, (u, destination, source) =>
    u.write(
      destination,
      doubled(u.b, u.source(source, I32)).map((x) =>
        u.b.op(`f64x2.convert_low_i32x4_${sign}`, lowHalves(u.lanes, x)),
      ),
    ),
  );

export const conversionLifts = (): Lifts => ({
  vcvtfxpntps2dq: singleToFixed(INT32),
  vcvtfxpntps2udq: singleToFixed(UINT32),
  vcvtfxpntpd2dq: doubleToInteger(INT32),
  vcvtfxpntpd2udq: doubleToInteger(UINT32),
  vcvtfxpntdq2ps: fixedToSingle(true),
  vcvtfxpntudq2ps: fixedToSingle(false),
  vrndfxpntps: round(F32),
  vrndfxpntpd: round(F64),
  vcvtdq2pd: integerToDouble('s'),
  vcvtudq2pd: integerToDouble('u'),
  vcvtps2pd: on(F64, (u, destination, source) =>
    u.write(destination, u.evaluate(SINGLE_TO_DOUBLE, doubled(u.b, u.source(source, F32)))),
  ),
  vcvtpd2ps: on(F64, (u, destination, source) =>
    writeNarrowed(u, destination, DOUBLE_TO_SINGLE, u.source(source)),
  ),
});
