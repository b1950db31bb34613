/** The signed 32-bit halves of a 64-bit bigint. A typed array takes it apart several times faster than arithmetic. */
const wide = new BigUint64Array(1);
const halves = new Int32Array(wide.buffer);

export function lowHalf(value: bigint): number {
  wide[0] = value;
  return halves[0];
}

export function highHalf(value: bigint): number {
  wide[0] = value;
  return halves[1];
}

/** Unsigned. */
export function fromHalves(high: number, low: number): bigint {
  halves[0] = low;
  halves[1] = high;
  return wide[0];
}
