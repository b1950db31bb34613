/** The exception flags, in the order of MXCSR and the x87 status word. */
export const Flag = {
  invalid: 1,
  denormal: 2,
  divideByZero: 4,
  overflow: 8,
  underflow: 16,
  inexact: 32,
} as const;

export const ALL_FLAGS = 0x3f;

/** The rounding modes, coded as in MXCSR and the x87 control word. */
export const Rounding = { nearest: 0, down: 1, up: 2, towardZero: 3 } as const;

/** Which of several NaN operands becomes the result: `first` for SSE and KNC, `larger` for the x87. */
export type NanRule = 'first' | 'larger';

/** The modes under which operations run, and the flags that they have raised. */
export class FloatEnvironment {
  rounding: number = Rounding.nearest;
  denormalsAreZero = false;
  flushToZero = false;
  /** The significant bits of an extended result: 24, 53 or 64. */
  precision = 64;
  nanRule: NanRule = 'first';
  /** The exceptions that trap. Only overflow and underflow change what an operation does. */
  unmasked = 0;
  /** Sticky: operations only set bits. */
  flags = 0;
  /** Whether the latest rounding increased the magnitude, which the x87 reports in C1. */
  roundedUp = false;

  /** Takes MXCSR's modes, with no flag raised yet. `traps` says whether its exception masks count. */
  static fromMxcsr(mxcsr: number, traps = false): FloatEnvironment {
    const environment = new FloatEnvironment();
    environment.denormalsAreZero = (mxcsr & (1 << 6)) !== 0;
    environment.unmasked = traps ? ~(mxcsr >> 7) & ALL_FLAGS : 0;
    environment.rounding = (mxcsr >> 13) & 3;
    environment.flushToZero = (mxcsr & (1 << 15)) !== 0;
    return environment;
  }
}
