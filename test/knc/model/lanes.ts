/**
 * What each instruction makes of one lane. `d`, `a` and `b` are the lanes of the destination, of vvvv and of r/m;
 * `A` and `B` are those whole vectors, `i` is the lane's number, `t` the float type and `c` the incoming carry.
 */
import { APPROXIMATIONS } from './approximations.js';
import * as numbers from './numbers.js';

const { convert, firstNan, infinity, limitsOf, noteDenormals, read, round, roundInteger, sumOfProducts } =
  numbers;
const { DOUBLE, INEXACT, INVALID, SINGLE } = numbers;

const signed = (x: bigint) => BigInt.asIntN(32, x);
const count = (n) => BigInt(n > 32 ? 32 : n);
const pointOf = (imm: number) => [0, 4, 5, 8, 16, 24, 31, 32][(imm >> 4) & 7];
const predicate = (imm: number, x: bigint, y: bigint) =>
  [x === y, x < y, x <= y, false][imm & 3] !== (imm & 4) > 0;

/** An integer that is ordered as the number is. */
const ordinal = (t, x) => (x.m === 0n ? 0n : x.negative ? t.sign - x.bits : x.bits);

function compare({ a, b, t, imm, fp }) {
  const [x, y] = [a, b].map((bits) => read(t, bits, fp.mxcsr));
  if (firstNan(t, fp, x, y)) {
    if ([1, 2, 5, 6].includes(imm & 7)) fp.flags |= INVALID;
    return [3, 4, 5, 6].includes(imm & 7);
  }
  noteDenormals(fp, x, y);
  return predicate(imm, ordinal(t, x), ordinal(t, y));
}

function extreme(direction: bigint, t, a: bigint, b: bigint, fp) {
  const [x, y] = [a, b].map((bits) => read(t, bits, fp.mxcsr));
  const key = (z) => direction * (2n * ordinal(t, z) - BigInt(z.negative));
  if (!firstNan(t, fp, x, y)) noteDenormals(fp, x, y);
  const chosen = y.nan ? x : x.nan || key(y) > key(x) ? y : x;
  return chosen.m === 0n ? chosen.bits & t.sign : chosen.bits;
}

/** An operation of one float, which passes NaNs on. */
const unary =
  (operate, operand = 'b') =>
  (lane) => {
    const x = read(lane.t, lane[operand], lane.fp.mxcsr);
    return firstNan(lane.t, lane.fp, x) ?? operate(x, lane);
  };

const exponentOf = (x) => x.e + numbers.lengthOf(x.m) - 1;

function mantissa(x, { t, imm, fp }) {
  if (imm & 8 && x.negative) return numbers.invalid(t, fp);
  noteDenormals(fp, x);
  const negative = x.negative && !(imm & 4);
  if (x.infinite) return infinity(t, negative);
  const halved = [false, exponentOf(x) % 2 !== 0, true, x.m.toString(2).startsWith('11')][imm & 3];
  return round(t, negative, x.m, x.e - exponentOf(x) - Number(halved), fp);
}

function fixUp(x, { d, b, t }) {
  const negativeClass = x.infinite ? 0 : x.m ? 1 : 2;
  const response = Number((b >> BigInt(3 * (x.negative ? negativeClass : 5 - negativeClass))) & 7n);
  const largest = t.infinity - 1n;
  return [d, t.sign + t.infinity, t.sign, 0n, t.infinity, t.nan, largest, t.sign + largest][response];
}

function roundToFixed(x, { t, imm, fp }) {
  if (x.infinite) return x.bits;
  const { n, inexact } = numbers.whole(x.negative, x.m, x.e + pointOf(imm), imm & 3);
  if (inexact) fp.flags |= INEXACT;
  return round(t, x.negative, n, -pointOf(imm), fp);
}

function scale(x, { b, t, fp }) {
  noteDenormals(fp, x);
  return x.infinite
    ? x.bits
    : round(t, x.negative, x.m, x.e + Number(numbers.clamp(signed(b), [-999n, 999n])), fp);
}

const toFixed =
  (isSigned: boolean) =>
  ({ b, t, imm, fp }) =>
    numbers.saturate(t, b, limitsOf(32, isSigned), fp, imm & 3, t === SINGLE ? pointOf(imm) : 0);

const FUSED = Object.entries({ 132: 'dba', 213: 'adb', 231: 'abd' }).flatMap(([order, [x, y, z]]) =>
  Object.entries({ madd: [1, 1], msub: [1, -1], nmadd: [-1, 1], nmsub: [-1, -1] }).map(([name, [p, q]]) => [
    `vf${name}${order}p[sd]`,
    (lane) => sumOfProducts(lane.t, lane.fp, [p, lane[x], lane[y]], [q, lane[z]]),
  ]),
);

/** By a pattern of mnemonics. Results wrap to the lane; what a carrying instruction has above it is its carry. */
const OPERATIONS = {
  ...Object.fromEntries(FUSED),
  ...APPROXIMATIONS,
  'vadd(sets)?p[sd]': ({ a, b, t, fp }) => sumOfProducts(t, fp, [1, a], [1, b]),
  'vaddnp[sd]': ({ a, b, t, fp }) => sumOfProducts(t, fp, [-1, a], [-1, b]),
  'vsubp[sd]': ({ a, b, t, fp }) => sumOfProducts(t, fp, [1, a], [-1, b]),
  'vsubrp[sd]': ({ a, b, t, fp }) => sumOfProducts(t, fp, [-1, a], [1, b]),
  'vmulp[sd]': ({ a, b, t, fp }) => sumOfProducts(t, fp, [1, a, b]),
  vfmadd233ps: ({ a, B, i, t, fp }) => sumOfProducts(t, fp, [1, a, B[(i & 12) + 1]], [1, B[i & 12]]),
  'vcmpp[sd]': compare,
  'vgmaxp[sd]': ({ a, b, t, fp }) => extreme(1n, t, a, b, fp),
  'vgminp[sd]': ({ a, b, t, fp }) => extreme(-1n, t, a, b, fp),
  vgmaxabsps: ({ a, b, t, fp }) => extreme(1n, t, a % t.sign, b % t.sign, fp),
  'vgetexpp[sd]': unary((x, { t, fp }) => {
    noteDenormals(fp, x);
    return x.infinite || !x.m ? infinity(t, !x.m) : roundInteger(t, BigInt(exponentOf(x)), 0, fp);
  }),
  'vgetmantp[sd]': unary(mantissa),
  vscaleps: unary(scale, 'a'),
  'vfixupnanp[sd]': unary(fixUp, 'a'),
  'vrndfxpntp[sd]': unary(roundToFixed),
  'vcvtfxpntp[sd]2dq': toFixed(true),
  'vcvtfxpntp[sd]2udq': toFixed(false),
  vcvtfxpntdq2ps: ({ b, imm, fp }) => roundInteger(SINGLE, signed(b), -pointOf(imm), fp),
  vcvtfxpntudq2ps: ({ b, imm, fp }) => roundInteger(SINGLE, b, -pointOf(imm), fp),
  vcvtdq2pd: ({ b, fp }) => roundInteger(DOUBLE, signed(b), 0, fp),
  vcvtudq2pd: ({ b, fp }) => roundInteger(DOUBLE, b, 0, fp),
  vcvtps2pd: ({ b, fp }) => convert(SINGLE, DOUBLE, b, fp),
  vcvtpd2ps: ({ b, fp }) => convert(DOUBLE, SINGLE, b, fp),

  'vmov.*|vp?broadcast.*|vp?blendm.*': ({ b }) => b,
  vpshufd: ({ B, i, imm }) => B[(i & 12) + ((imm >> (2 * (i % 4))) & 3)],
  vpermf32x4: ({ B, i, imm }) => B[4 * ((imm >> (2 * (i >> 2))) & 3) + (i % 4)],
  vpermd: ({ a, B }) => B[a % 16n],
  valignd: ({ A, B, i, imm }) => [...B, ...A][i + (imm % 16)],

  'vpadd(sets)?d': ({ a, b }) => a + b,
  vpsubd: ({ a, b }) => a - b,
  vpsubrd: ({ a, b }) => b - a,
  vpmulld: ({ a, b }) => a * b,
  vpmulhd: ({ a, b }) => (signed(a) * signed(b)) >> 32n,
  vpmulhud: ({ a, b }) => (a * b) >> 32n,
  vpmadd231d: ({ d, a, b }) => d + a * b,
  vpmadd233d: ({ a, B, i }) => a * B[(i & 12) + 1] + B[i & 12],
  vpminsd: ({ a, b }) => (signed(a) < signed(b) ? a : b),
  vpmaxsd: ({ a, b }) => (signed(a) > signed(b) ? a : b),
  vpminud: ({ a, b }) => (a < b ? a : b),
  vpmaxud: ({ a, b }) => (a > b ? a : b),
  'vpand[dq]': ({ a, b }) => a & b,
  'vpandn[dq]': ({ a, b }) => ~a & b,
  'vpor[dq]': ({ a, b }) => a | b,
  'vpxor[dq]': ({ a, b }) => a ^ b,
  vpslld: ({ b, imm }) => b << count(imm),
  vpsrld: ({ b, imm }) => b >> count(imm),
  vpsrad: ({ b, imm }) => signed(b) >> count(imm),
  vpsllvd: ({ a, b }) => a << count(b),
  vpsrlvd: ({ a, b }) => a >> count(b),
  vpsravd: ({ a, b }) => signed(a) >> count(b),
  vpaddsetcd: ({ d, b }) => d + b,
  vpadcd: ({ d, b, c }) => d + b + c,
  vpsubsetbd: ({ d, b }) => d - b,
  vpsbbd: ({ d, b, c }) => d - b - c,
  vpsubrsetbd: ({ d, b }) => b - d,
  vpsbbrd: ({ d, b, c }) => b - d - c,
  vpcmpeqd: ({ a, b }) => a === b,
  vpcmpgtd: ({ a, b }) => signed(a) > signed(b),
  vpcmpltd: ({ a, b }) => signed(a) < signed(b),
  vpcmpd: ({ a, b, imm }) => predicate(imm, signed(a), signed(b)),
  vpcmpud: ({ a, b, imm }) => predicate(imm, a, b),
  vptestmd: ({ a, b }) => (a & b) !== 0n,
};

const PATTERNS = Object.entries(OPERATIONS).map(([pattern, operate]) => ({
  names: new RegExp(`^(${pattern})$`),
  operate,
}));

export const laneOperation = (mnemonic: string) =>
  PATTERNS.find(({ names }) => names.test(mnemonic))?.operate;
