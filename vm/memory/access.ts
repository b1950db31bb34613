/** The bits that describe an access to a linear address. */
export const Access = {
  READ: 1,
  WRITE: 2,
  MODIFY: 3,
  EXECUTE: 4,
  /** Made with the rights of ring 3. */
  USER: 8,
  /** Through SS, so that a bad address raises #SS. */
  STACK: 16,
  /** It reaches the whole cache line around the address, as a gather does, but a fault names the address. */
  WHOLE_LINE: 32,
} as const;

export const LINE_SIZE = 64;
export const PAGE_SHIFT = 12;
export const PAGE_SIZE = 1 << PAGE_SHIFT;
export const PAGE_MASK = PAGE_SIZE - 1;
