/**
 * The exact soft-float that KNC, SSE and the x87 share. Operations take a format, unsigned bit patterns and
 * an environment, in which they collect flags: `add(BINARY32, 0x3f800000n, 0x40000000n, environment)`.
 */
export { exp2, log2, reciprocal, reciprocalSquareRoot } from './approximate.js';
export {
  add,
  addNegated,
  divide,
  fusedMultiplyAdd,
  multiply,
  scale,
  squareRoot,
  subtract,
  type BinaryOperation,
} from './arithmetic.js';
export { compare, maximum, minimum, satisfies, type Relation } from './compare.js';
export {
  INT32,
  INT64,
  UINT32,
  convert,
  fromInteger,
  integerRange,
  roundToIntegral,
  toInteger,
  toIntegerSaturating,
  type IntegerRange,
} from './convert.js';
export { ALL_FLAGS, Flag, FloatEnvironment, Rounding } from './environment.js';
export { invalidOperation, noteDenormals, propagateNan } from './exceptions.js';
export {
  BINARY16,
  BINARY32,
  BINARY64,
  EXTENDED,
  formatOf,
  POINT,
  isNan,
  packInfinity,
  packQuietNan,
  packZero,
  unpack,
  unpackOperand,
  type FloatClass,
  type Format,
  type Unpacked,
} from './format.js';
export { pack, roundAndPack } from './rounding.js';
