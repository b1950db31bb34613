import type { Lifts } from '../lifter.js';
import { arithmeticLifts } from './arithmetic.js';
import { bitLifts } from './bits.js';
import { decimalLifts } from './decimal.js';
import { divideLifts } from './divide.js';
import { exchangeLifts } from './exchange.js';
import { miscellaneousLifts } from './miscellaneous.js';
import { moveLifts } from './moves.js';
import { multiplyLifts } from './multiply.js';
import { shiftLifts } from './shifts.js';
import { stackLifts } from './stack.js';

/**
 * Where the architecture leaves a flag or a result undefined, it follows from the operands' values alone: never
 * from whether the compiler happens to know one as a constant.
 */
export const integerLifts: Lifts = {
  ...moveLifts,
  ...exchangeLifts,
  ...stackLifts,
  ...arithmeticLifts,
  ...multiplyLifts,
  ...divideLifts,
  ...decimalLifts,
  ...shiftLifts,
  ...bitLifts,
  ...miscellaneousLifts,
};
