import { BINARY32, BINARY64, exactValue, unpack, type Format, type Unpacked } from '../float/format.js';
import type { Execution } from './execution.js';

export type Source = (fpu: Execution) => Unpacked;

export function shortFormat(size: number): Format {
  return size === 4 ? BINARY32 : BINARY64;
}

function readBits(image: DataView): bigint {
  if (image.byteLength === 8) return image.getBigUint64(0, true);
  return BigInt(image.byteLength === 4 ? image.getUint32(0, true) : image.getUint16(0, true));
}

export function integerValue(integer: bigint): Unpacked {
  return exactValue(integer < 0n, integer < 0n ? -integer : integer);
}

/** A binary32 or binary64 in memory, or else the source register. */
export const floatSource: Source = (fpu) => {
  const { memory, image, source } = fpu.operands;
  return memory ? unpack(shortFormat(memory.size), readBits(image)) : fpu.value(source);
};

export const integerSource: Source = ({ operands: { image } }) =>
  integerValue(BigInt.asIntN(image.byteLength * 8, readBits(image)));
