/** SSE's conversions between the two precisions and signed integers. */
import * as soft from '../../float/index.js';
import type { Value } from '../../ir/value.js';
import { type Attempt, FloatLanes } from '../float-checks.js';
import type { Lift, Lifter, Lifts } from '../lifter.js';
import { type Definition, readRepeated, settle } from './exact.js';
import { read, withLow, write } from './operands.js';

type Size = 4 | 8;
type LaneDefinition = Omit<Definition, 'lanes'>;

interface Conversion extends LaneDefinition {
  readonly attempt: (b: Lifter, x: Value) => Attempt;
}

const betweenFloats = (inputSize: Size, outputSize: Size): LaneDefinition => ({
  inputSize,
  outputSize,
  exact: (environment, x) =>
    soft.convert(soft.formatOf(inputSize), soft.formatOf(outputSize), x, environment),
});

const fromInteger = (inputSize: number, outputSize: Size): LaneDefinition => ({
  inputSize,
  outputSize,
  exact: (environment, x) =>
    soft.fromInteger(soft.formatOf(outputSize), BigInt.asIntN(8 * inputSize, x), environment),
});

function toInteger(inputSize: Size, outputSize: number, truncates: boolean): LaneDefinition {
  const range = outputSize === 8 ? soft.INT64 : soft.INT32;
  const rounding = truncates ? soft.Rounding.towardZero : undefined;
  return {
    inputSize,
    outputSize,
    truncates,
    exact: (environment, x) => soft.toInteger(soft.formatOf(inputSize), x, range, environment, rounding),
  };
}

const WIDEN: Conversion = {
  ...betweenFloats(4, 8),
  attempt: (b, x) => ({
    result: b.op('f64x2.promote_low_f32x4', x),
    unusual: new FloatLanes(b, 4).nanOrDenormal(x),
  }),
};

const NARROW: Conversion = {
  ...betweenFloats(8, 4),
  attempt: (b, x) => {
    const [singles, doubles] = [new FloatLanes(b, 4), new FloatLanes(b, 8)];
    const result = b.op('f32x4.demote_f64x2_zero', x);
    const back = b.op('f64x2.promote_low_f32x4', result);
    const unusual = singles.any(
      singles.denormal(result),
      singles.notFinite(result),
      doubles.vanished(back, x),
    );
    return { result, unusual, inexact: doubles.op('ne', back, x) };
  },
};

const INTEGERS_TO_DOUBLES: Conversion = {
  ...fromInteger(4, 8),
  attempt: (b, x) => ({ result: b.op('f64x2.convert_low_i32x4_s', x) }),
};

const INTEGERS_TO_SINGLES: Conversion = {
  ...fromInteger(4, 4),
  attempt: (b, x) => {
    const singles = new FloatLanes(b, 4);
    const result = b.op('f32x4.convert_i32x4_s', x);
    const changed = b.op('v128.xor', b.op('i32x4.trunc_sat_f32x4_s', result), x);
    const saturated = singles.op('eq', result, singles.powerOfTwo(31));
    return { result, inexact: singles.any(changed, saturated) };
  },
};

/** The attempt's result is still a float. A denormal needs no check: it rounds to zero, and is only inexact. */
function roundToIntegral(lanes: FloatLanes, x: Value, integerSize: number, truncates: boolean): Attempt {
  const result = lanes.op(truncates ? 'trunc' : 'nearest', x);
  const fits = lanes.op('lt', lanes.op('abs', result), lanes.powerOfTwo(8 * integerSize - 1));
  return { result, unusual: lanes.b.op('v128.not', fits), inexact: lanes.op('ne', result, x) };
}

const toIntegers = (size: Size, truncates: boolean): Conversion => ({
  ...toInteger(size, 4, truncates),
  attempt: (b, x) => {
    const rounded = roundToIntegral(new FloatLanes(b, size), x, 4, truncates);
    const name = size === 4 ? 'i32x4.trunc_sat_f32x4_s' : 'i32x4.trunc_sat_f64x2_s_zero';
    return { ...rounded, result: b.op(name, rounded.result) };
  },
});

/** With `keepsRest` the destination's other lanes stay; otherwise they are cleared. */
function convert(lanes: number, conversion: Conversion, keepsRest = false): Lift {
  const definition = { ...conversion, lanes };
  const outputBytes = lanes * conversion.outputSize === 4 ? 4 : 8;
  return (b, destination, source) => {
    const x = readRepeated(b, source, lanes * conversion.inputSize);
    const result = settle(b, definition, [x], conversion.attempt(b, x));
    write(b, destination, keepsRest ? withLow(b, read(b, destination), outputBytes, result) : result);
  };
}

const truncate = (b: Lifter, size: Size, float: Value): Value =>
  b.op(size === 4 ? 'i64.trunc_sat_f32_s' : 'i64.trunc_sat_f64_s', float);

const fromGeneral =
  (size: Size): Lift =>
  (b, destination, source) => {
    const x = b.signExtend(b.lowBytes(source), source.size);
    const result = b.op(size === 4 ? 'f32.convert_i64_s' : 'f64.convert_i64_s', x);
    const changed = b.or(b.notEqual(truncate(b, size, result), x), b.equal(x, soft.INT64.max));
    const attempt = { result, inexact: source.size < size ? undefined : changed };
    const float = settle(b, { ...fromInteger(source.size, size), lanes: 1 }, [x], attempt);
    write(b, destination, withLow(b, read(b, destination), size, float));
  };

const toGeneral =
  (size: Size, truncates: boolean): Lift =>
  (b, destination, source) => {
    const x = readRepeated(b, source, size);
    const rounded = roundToIntegral(new FloatLanes(b, size), x, destination.size, truncates);
    const result = truncate(b, size, b.lane(truncates ? x : rounded.result, size, 0));
    const definition = { ...toInteger(size, destination.size, truncates), lanes: 1 };
    b.assign(destination, settle(b, definition, [x], { ...rounded, result }));
  };

export const conversionLifts: Lifts = {
  cvtss2sd: convert(1, WIDEN, true),
  cvtps2pd: convert(2, WIDEN),
  cvtsd2ss: convert(1, NARROW, true),
  cvtpd2ps: convert(2, NARROW),

  cvtsi2ss: fromGeneral(4),
  cvtpi2ps: convert(2, INTEGERS_TO_SINGLES, true),
  cvtdq2ps: convert(4, INTEGERS_TO_SINGLES),
  cvtsi2sd: fromGeneral(8),
  cvtpi2pd: convert(2, INTEGERS_TO_DOUBLES),
  cvtdq2pd: convert(2, INTEGERS_TO_DOUBLES),

  cvtss2si: toGeneral(4, false),
  cvtps2pi: convert(2, toIntegers(4, false)),
  cvtps2dq: convert(4, toIntegers(4, false)),
  cvtsd2si: toGeneral(8, false),
  cvtpd2pi: convert(2, toIntegers(8, false)),
  cvtpd2dq: convert(2, toIntegers(8, false)),

  cvttss2si: toGeneral(4, true),
  cvttps2pi: convert(2, toIntegers(4, true)),
  cvttps2dq: convert(4, toIntegers(4, true)),
  cvttsd2si: toGeneral(8, true),
  cvttpd2pi: convert(2, toIntegers(8, true)),
  cvttpd2dq: convert(2, toIntegers(8, true)),
};
