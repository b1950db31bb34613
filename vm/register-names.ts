export const MASK_NAMES = ['k0', 'k1', 'k2', 'k3', 'k4', 'k5', 'k6', 'k7'] as const;
export const STACK_NAMES = ['st0', 'st1', 'st2', 'st3', 'st4', 'st5', 'st6', 'st7'] as const;
export const VECTOR_COUNT = 32;

export type RegisterName =
  | `r${'ax' | 'bx' | 'cx' | 'dx' | 'si' | 'di' | 'bp' | 'sp' | 8 | 9 | 10 | 11 | 12 | 13 | 14 | 15}`
  | `${'c' | 'd' | 'e' | 'f' | 'g' | 's'}s`
  | `${'fs' | 'gs'}.base`
  | `cr${0 | 2 | 3 | 4}`
  | (typeof MASK_NAMES | typeof STACK_NAMES)[number]
  | 'rip'
  | 'rflags'
  | 'efer'
  | 'mxcsr'
  | 'fcw'
  | 'fsw';
