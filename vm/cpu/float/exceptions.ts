import { Flag, type FloatEnvironment } from './environment.js';
import { isNan, packQuietNan, type Format, type Unpacked } from './format.js';

/** Raises the invalid flag and gives the default NaN. */
export function invalidOperation(format: Format, environment: FloatEnvironment): bigint {
  environment.flags |= Flag.invalid;
  return format.defaultNan;
}

function outranks(nan: Unpacked, other: Unpacked): boolean {
  return nan.significand === other.significand ? !nan.negative : nan.significand > other.significand;
}

/** The result of an operation of which at least one operand `isNan`. */
export function propagateNan(format: Format, environment: FloatEnvironment, ...operands: Unpacked[]): bigint {
  const nans = operands.filter(isNan);
  let chosen = nans[0];
  for (const nan of nans) {
    if (nan.kind === 'unsupported') return invalidOperation(format, environment);
    if (nan.kind === 'signalingNan') environment.flags |= Flag.invalid;
    if (environment.nanRule === 'larger' && outranks(nan, chosen)) chosen = nan;
  }
  return packQuietNan(format, chosen);
}

/** NaNs, invalid operations and division by zero all take precedence over this flag. */
export function noteDenormals(environment: FloatEnvironment, a: Unpacked, b: Unpacked = a): void {
  if (a.denormal || b.denormal) environment.flags |= Flag.denormal;
}
