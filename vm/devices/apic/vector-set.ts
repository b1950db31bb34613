/** The IRR, ISR and TMR hold one bit for each vector, in eight words. */
export type VectorSet = number[];

export const VECTOR_SET_WORDS = 8;

export const noVectors = (): VectorSet => [0, 0, 0, 0, 0, 0, 0, 0];

export const hasVector = (set: VectorSet, vector: number): boolean =>
  (set[vector >> 5] & (1 << vector)) !== 0;

export function setVector(set: VectorSet, vector: number, present: boolean): void {
  const word = set[vector >> 5];
  set[vector >> 5] = (present ? word | (1 << vector) : word & ~(1 << vector)) >>> 0;
}

/** Zero for an empty set: vector 0 is never accepted, and has the lowest priority. */
export function highestVector(set: VectorSet): number {
  for (let word = VECTOR_SET_WORDS - 1; word >= 0; word--) {
    if (set[word] !== 0) return word * 32 + 31 - Math.clz32(set[word]);
  }
  return 0;
}
