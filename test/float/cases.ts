import * as float from '../../vm/cpu/float/index.js';
import { Random } from '../support/random.js';
import {
  DOUBLE,
  HALF,
  SINGLE,
  bitPattern,
  edgeValues,
  exponentOf,
  seededValue,
  type Shape,
} from './values.js';

type Operands = [bigint, bigint, bigint];

export interface Input {
  operands: Operands;
  mxcsr: number;
}

/** A host instruction and its soft-float twin. Operands go in xmm0 (and rax), xmm1 and xmm2. */
export interface Twin {
  instruction: string;
  shape: Shape | 'integer';
  arity: number;
  resultBits: number;
  resultIn?: 'rax' | 'rflags';
  /** Rewrites the operands for the host. */
  forHost?: (operands: Operands) => Operands;
  run(operands: Operands, environment: float.FloatEnvironment): bigint;
}

const ZF_PF_CF = { greater: 0n, less: 0x01n, equal: 0x40n, unordered: 0x45n };
const INTEGER_TYPES = [32, 64].flatMap((bits) => [true, false].map((signed) => ({ bits, signed })));

/** The power of two by which a seeded operand scales. */
const powerFrom = (bits: bigint) => Number(bits % 601n) - 300;

function floatBits(value: number, width: number): bigint {
  if (width === 32) return BigInt(new Uint32Array(Float32Array.of(value).buffer)[0]);
  return new BigUint64Array(Float64Array.of(value).buffer)[0];
}

function twinsOf(suffix: string, format: float.Format, shape: Shape, resultBits: number): Twin[] {
  const twin = (instruction: string, arity: number, run: Twin['run'], rest: Partial<Twin> = {}): Twin => ({
    instruction,
    shape,
    arity,
    resultBits,
    run,
    ...rest,
  });
  const binary = {
    add: float.add,
    sub: float.subtract,
    mul: float.multiply,
    div: float.divide,
    min: float.minimum,
    max: float.maximum,
  };
  return [
    ...Object.entries(binary).map(([name, operation]) =>
      twin(`${name}${suffix} %xmm1, %xmm0`, 2, ([a, b], e) => operation(format, a, b, e)),
    ),
    twin(`sqrt${suffix} %xmm0, %xmm0`, 1, ([a], e) => float.squareRoot(format, a, e)),
    ...['madd', 'msub', 'nmadd', 'nmsub'].map((name) =>
      twin(
        `vf${name}231${suffix} %xmm2, %xmm1, %xmm0`,
        3,
        ([x, y, z], e) => float.fusedMultiplyAdd(format, x, y, z, e, name[0] === 'n', name.endsWith('sub')),
        { forHost: ([x, y, z]) => [z, x, y] },
      ),
    ),
    ...[0, 1, 2, 3, 4, 5, 6, 7].map((predicate) =>
      twin(
        `cmp${suffix} $${predicate}, %xmm1, %xmm0`,
        2,
        ([a, b], e) => BigInt(float.satisfies(format, a, b, predicate, e)),
        { resultBits: 1 },
      ),
    ),
    ...['comi', 'ucomi'].map((name) =>
      twin(
        `${name}${suffix} %xmm1, %xmm0`,
        2,
        ([a, b], e) => ZF_PF_CF[float.compare(format, a, b, name === 'comi', e)],
        { resultIn: 'rflags' },
      ),
    ),
    ...[0, 5, 15].map((places) =>
      twin(`vrndscale${suffix} $${16 * places + 4}, %xmm0, %xmm0, %xmm0`, 1, ([a], e) =>
        float.roundToIntegral(format, a, e, e.rounding, places),
      ),
    ),
    twin(`vscalef${suffix} %xmm1, %xmm0, %xmm0`, 2, ([a, b], e) => float.scale(format, a, powerFrom(b), e), {
      forHost: ([a, b]) => [a, floatBits(powerFrom(b), resultBits), 0n],
    }),
    ...INTEGER_TYPES.flatMap(({ bits, signed }) => {
      const type = signed ? 'si' : 'usi';
      const register = bits === 32 ? '%eax' : '%rax';
      const range = float.integerRange(bits, signed);
      const extend = signed ? BigInt.asIntN : BigInt.asUintN;
      const inRax = { resultIn: 'rax', resultBits: bits } as const;
      return [
        twin(
          `vcvt${suffix}2${type} %xmm0, ${register}`,
          1,
          ([a], e) => float.toInteger(format, a, range, e),
          inRax,
        ),
        twin(
          `vcvtt${suffix}2${type} %xmm0, ${register}`,
          1,
          ([a], e) => float.toInteger(format, a, range, e, float.Rounding.towardZero),
          inRax,
        ),
        twin(
          `vcvt${type}2${suffix} ${register}, %xmm0, %xmm0`,
          1,
          ([a], e) => float.fromInteger(format, extend(bits, a), e),
          { shape: 'integer' },
        ),
      ];
    }),
  ];
}

function conversion(
  instruction: string,
  shape: Shape,
  from: float.Format,
  to: float.Format,
  resultBits: number,
): Twin {
  return {
    instruction: `${instruction} %xmm0, %xmm0`,
    shape,
    arity: 1,
    resultBits,
    run: ([a], e) => float.convert(from, to, a, e),
  };
}

export const TWINS: Twin[] = [
  ...twinsOf('ss', float.BINARY32, SINGLE, 32),
  ...twinsOf('sd', float.BINARY64, DOUBLE, 64),
  conversion('cvtss2sd', SINGLE, float.BINARY32, float.BINARY64, 64),
  conversion('cvtsd2ss', DOUBLE, float.BINARY64, float.BINARY32, 32),
  conversion('vcvtph2ps', HALF, float.BINARY16, float.BINARY32, 32),
  conversion('vcvtps2ph $4,', SINGLE, float.BINARY32, float.BINARY16, 16),
];

export const CASES_PER_TWIN = 1500;

function seededOperands(random: Random, { shape, run, arity }: Twin): Operands {
  if (shape === 'integer') return [bitPattern(random, 64) >> BigInt(random.pick([0, 0, 8, 36])), 0n, 0n];
  const a = seededValue(random, shape);
  const b = seededValue(random, shape, random.pick([exponentOf(shape, a), 0]));
  if (arity < 3) return [a, b, 0n];
  // An addend that cancels the rounded product leaves only the bits that fusing keeps.
  if (random.chance(0.2))
    return [
      a,
      b,
      run([a, b, 0n], new float.FloatEnvironment()) ^
        (BigInt(random.below(2)) << BigInt(shape.exponentBits + shape.fractionBits)),
    ];
  return [a, b, seededValue(random, shape, exponentOf(shape, a) + exponentOf(shape, b))];
}

function seededMxcsr(random: Random): number {
  const [daz, fz, overflowAndUnderflowMasks] = [0x40, 0x8000, 0xc00];
  const modes =
    0x1f80 | (random.below(4) << 13) | (random.chance(0.25) ? daz : 0) | (random.chance(0.25) ? fz : 0);
  return random.chance(0.1) ? modes & ~overflowAndUnderflowMasks : modes;
}

/** Every pair of edge values, then seeded ones. */
export function casesOf(twin: Twin, count = CASES_PER_TWIN): Input[] {
  const random = new Random(TWINS.indexOf(twin));
  const edges = twin.shape === 'integer' ? [0n] : edgeValues(twin.shape);
  const seconds = twin.arity === 1 ? [0n, 0n, 0n, 0n] : edges;
  const pairs = edges.flatMap((a) => seconds.map((b): Operands => [a, b, random.pick(edges)]));
  return Array.from({ length: count }, (_, i) => ({
    operands: pairs[i] ?? seededOperands(random, twin),
    mxcsr: seededMxcsr(random),
  }));
}

export const ANSWERS_FILE = new URL('recorded/answers.br', import.meta.url);
export const ANSWER_SIZE = 9;

/** The first operand lies where the result will, since they often share bytes. */
export function questionOf({ operands, mxcsr }: Input): Buffer {
  const bytes = Buffer.allocUnsafe(27).fill(0);
  operands.forEach((bits, i) => bytes.writeBigUInt64BE(bits, 1 + 8 * i));
  bytes.writeUInt16LE(mxcsr, 25);
  return bytes;
}

/** The flags, then the result, which an instruction that traps does not deliver. */
export function answer(twin: Twin, result: bigint, flags: number, trapped: boolean): Buffer {
  const bytes = Buffer.alloc(ANSWER_SIZE);
  bytes[0] = flags;
  bytes.writeBigUInt64BE(trapped ? 0n : BigInt.asUintN(twin.resultBits, result), 1);
  return bytes;
}

export function softAnswer(twin: Twin, { operands, mxcsr }: Input): Buffer {
  const environment = float.FloatEnvironment.fromMxcsr(mxcsr, true);
  const result = twin.run(operands, environment);
  return answer(twin, result, environment.flags, (environment.flags & environment.unmasked) !== 0);
}
