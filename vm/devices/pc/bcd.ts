/** Up to four decimal digits, one in each nibble. */
export function toBcd(value: number): number {
  let bcd = 0;
  for (let digit = 0; digit < 4; digit++) bcd |= (Math.floor(value / 10 ** digit) % 10) << (4 * digit);
  return bcd;
}

export function fromBcd(bcd: number): number {
  let value = 0;
  for (let digit = 0; digit < 4; digit++) value += ((bcd >> (4 * digit)) & 0xf) * 10 ** digit;
  return value;
}
