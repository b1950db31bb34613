/** Floating point by exact BigInt arithmetic, sharing nothing with the soft-float under test. */
export const [INVALID, DENORMAL, ZERO_DIVIDE, OVERFLOW, UNDERFLOW, INEXACT] = [1, 2, 4, 8, 16, 32];
export const [DAZ, FZ] = [0x40, 0x8000];
const [NEAREST, DOWN, UP] = [0, 1, 2];

function type(exponentBits: number, fraction: number) {
  const bias = 2 ** (exponentBits - 1) - 1;
  const sign = 1n << BigInt(exponentBits + fraction);
  const unit = 1n << BigInt(fraction);
  const infinity = sign - unit;
  return { fraction, bias, sign, unit, infinity, quiet: unit / 2n, nan: sign + infinity + unit / 2n };
}
export const [HALF, SINGLE, DOUBLE] = [type(5, 10), type(8, 23), type(11, 52)];

export const lengthOf = (m: bigint) => (m ? m.toString(2).length : 0);

/** A finite number is `m * 2 ** e`, with its sign apart. */
export function read(t, bits: bigint, mxcsr = 0) {
  const negative = bits >= t.sign;
  const magnitude = bits % t.sign;
  const field = Number(magnitude / t.unit);
  const tiny = field === 0 && magnitude !== 0n && t !== HALF;
  const m = tiny && mxcsr & DAZ ? 0n : (magnitude % t.unit) + (field ? t.unit : 0n);
  const nan = magnitude > t.infinity;
  const e = Math.max(field, 1) - t.bias - t.fraction;
  const signalling = nan && !(bits & t.quiet);
  return {
    bits,
    negative,
    m,
    e,
    nan,
    signalling,
    infinite: magnitude === t.infinity,
    denormal: tiny && m > 0n,
  };
}

/** `m * 2 ** e` as a whole number. */
export function whole(negative: boolean, m: bigint, e: number, rounding: number) {
  if (e >= 0) return { n: m << BigInt(e), inexact: false };
  const divisor = 1n << BigInt(-e);
  const [n, rest] = [m / divisor, m % divisor];
  const nearerUp = 2n * rest + (n % 2n) > divisor;
  const up = rounding === NEAREST ? nearerUp : rest > 0n && rounding === (negative ? DOWN : UP);
  return { n: up ? n + 1n : n, inexact: rest > 0n };
}

/** `fp` holds `mxcsr`, the `rounding` in force, and the `flags` raised. */
export function round(t, negative: boolean, m: bigint, e: number, fp) {
  const sign = negative ? t.sign : 0n;
  if (m === 0n) return sign;
  const leastUlp = 1 - t.bias - t.fraction;
  const freeUlp = e + lengthOf(m) - 1 - t.fraction;
  const tiny = freeUlp + lengthOf(whole(negative, m, e - freeUlp, fp.rounding).n) - 1 < 1 - t.bias;
  if (tiny && fp.mxcsr & FZ && t !== HALF) {
    fp.flags |= UNDERFLOW | INEXACT;
    return sign;
  }
  const ulp = Math.max(freeUlp, leastUlp);
  const { n, inexact } = whole(negative, m, e - ulp, fp.rounding);
  if (inexact) fp.flags |= tiny ? UNDERFLOW | INEXACT : INEXACT;
  const magnitude = BigInt(ulp - leastUlp) * t.unit + n;
  if (magnitude < t.infinity) return sign + magnitude;
  fp.flags |= OVERFLOW | INEXACT;
  return sign + t.infinity - (fp.rounding === NEAREST || fp.rounding === (negative ? DOWN : UP) ? 0n : 1n);
}

export const roundInteger = (t, n: bigint, e: number, fp) => round(t, n < 0n, n < 0n ? -n : n, e, fp);
export const infinity = (t, negative: boolean) => t.infinity + (negative ? t.sign : 0n);

export function invalid(t, fp) {
  fp.flags |= INVALID;
  return t.nan;
}

/** The first NaN, quieted, if there is one. */
export function firstNan(t, fp, ...values) {
  if (values.some((x) => x.signalling)) fp.flags |= INVALID;
  const nan = values.find((x) => x.nan);
  return nan && nan.bits | t.quiet;
}

export function noteDenormals(fp, ...values) {
  if (values.some((x) => x.denormal)) fp.flags |= DENORMAL;
}

/** The sum of terms, each of which is a sign and a list of factors. */
export function sumOfProducts(t, fp, ...terms: [sign: number, ...factors: bigint[]][]) {
  const factors = terms.map(([, ...bits]) => bits.map((x) => read(t, x, fp.mxcsr)));
  const nan = firstNan(t, fp, ...factors.flat());
  if (nan) return nan;
  const products = factors.map((list, i) => ({
    negative: list.reduce((negative, x) => negative !== x.negative, terms[i][0] < 0),
    infinite: list.some((x) => x.infinite),
    m: list.reduce((m, x) => m * x.m, 1n),
    e: list.reduce((e, x) => e + x.e, 0),
  }));
  const infinite = products.filter((x) => x.infinite);
  if (infinite.some((x) => x.m === 0n || x.negative !== infinite[0].negative)) return invalid(t, fp);
  noteDenormals(fp, ...factors.flat());
  if (infinite.length) return infinity(t, infinite[0].negative);
  const e = Math.min(...products.map((x) => x.e));
  const total = products.reduce((sum, x) => sum + ((x.negative ? -x.m : x.m) << BigInt(x.e - e)), 0n);
  if (total) return roundInteger(t, total, e, fp);
  const agree = products.every((x) => x.negative === products[0].negative);
  return (agree ? products[0].negative : fp.rounding === DOWN) ? t.sign : 0n;
}

export function convert(from, to, bits: bigint, fp) {
  const x = read(from, bits, fp.mxcsr);
  if (firstNan(from, fp, x)) {
    return infinity(to, x.negative) | to.quiet | (((bits % from.unit) * to.unit) / from.unit);
  }
  noteDenormals(fp, x);
  return x.infinite ? infinity(to, x.negative) : round(to, x.negative, x.m, x.e, fp);
}

export const limitsOf = (bits: number, signed: boolean) =>
  signed ? [-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1) - 1n] : [0n, 2n ** BigInt(bits) - 1n];
export const clamp = (n: bigint, [min, max]: bigint[]) => (n < min ? min : n > max ? max : n);

export function saturate(t, bits: bigint, limits: bigint[], fp, rounding = fp.rounding, point = 0) {
  const x = read(t, bits, fp.mxcsr);
  const { n, inexact } = whole(x.negative, x.m, x.e + point, rounding);
  const integer = x.negative ? -n : n;
  const result = x.nan ? 0n : clamp(integer, limits);
  fp.flags |= result !== integer ? INVALID : inexact ? INEXACT : 0;
  return result;
}
