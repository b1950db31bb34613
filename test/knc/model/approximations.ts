/** The approximations to 100 bits, by other methods than those under test. */
import {
  DAZ,
  FZ,
  firstNan,
  infinity,
  invalid,
  OVERFLOW,
  read,
  roundInteger,
  SINGLE,
  ZERO_DIVIDE,
} from './numbers.js';

const BITS = 100;
const ONE = 1n << BigInt(BITS);

function squareRoot(n: bigint) {
  let root = 1n << BigInt(2 * n.toString(16).length);
  while (root * root > n) root = (root + n / root) / 2n;
  return root;
}

/** 2 to the power of 1/2, 1/4, 1/8 and so on. */
const ROOTS_OF_TWO = [squareRoot(2n * ONE * ONE)];
while (ROOTS_OF_TWO.length < 24) ROOTS_OF_TWO.push(squareRoot(ROOTS_OF_TWO[ROOTS_OF_TWO.length - 1] * ONE));

const nearest = (n: bigint, e: number) => roundInteger(SINGLE, n, e, { mxcsr: FZ, rounding: 0, flags: 0 });

/** Each squaring gives one more bit. */
function logarithm({ m, e }) {
  let y = (m * ONE) >> 23n;
  let bits = BigInt(e + 23);
  for (let i = 0; i < 90; i++) {
    y = (y * y) / ONE;
    bits = 2n * bits + y / (2n * ONE);
    if (y >= 2n * ONE) y /= 2n;
  }
  return nearest(bits, -90);
}

const withPole =
  (atZero, allowsNegatives, otherwise) =>
  ({ b, fp }) => {
    const x = read(SINGLE, b, DAZ);
    if (x.nan) return firstNan(SINGLE, fp, x);
    if (x.m === 0n) {
      fp.flags |= ZERO_DIVIDE;
      return infinity(SINGLE, atZero(x));
    }
    return x.negative && !allowsNegatives ? invalid(SINGLE, fp) : otherwise(x);
  };

export const APPROXIMATIONS = {
  vrcp23ps: withPole(
    (x) => x.negative,
    true,
    (x) => (x.negative ? SINGLE.sign : 0n) + (x.infinite ? 0n : nearest(ONE / x.m, -x.e - BITS)),
  ),
  vrsqrt23ps: withPole(
    (x) => x.negative,
    false,
    ({ m, e, infinite }) =>
      infinite ? 0n : nearest(squareRoot((ONE * ONE) / (m << BigInt(e & 1))), -(e >> 1) - BITS),
  ),
  vlog2ps: withPole(
    () => true,
    false,
    (x) => (x.infinite ? x.bits : logarithm(x)),
  ),
  vexp223ps({ b, fp }) {
    if (b === 0x7fffffffn) {
      fp.flags |= OVERFLOW;
      return SINGLE.infinity;
    }
    const power = ROOTS_OF_TWO.reduce(
      (p, root, i) => ((b >> BigInt(23 - i)) & 1n ? (p * root) / ONE : p),
      ONE,
    );
    return nearest(power, (Number(b) >> 24) - BITS);
  },
};
