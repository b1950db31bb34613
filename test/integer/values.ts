/** Inputs that find mistakes in integer arithmetic. */
import type { Bitness } from '../../vm/cpu/decode/decoder.js';
import type { RegisterOperand } from '../../vm/cpu/decode/instruction.js';
import { VISIBLE_FLAGS } from '../support/host/case.js';
import type { Random } from '../support/random.js';

/** A value of `size` bytes: as often as not one near zero, the sign bit or another power of two. */
export function tellingValue(random: Random, size: number): bigint {
  const bits = 8 * size;
  const near = (value: bigint) => value + BigInt(random.below(3) - 1);
  const makers = [
    () => near(0n),
    () => near(1n << BigInt(bits - 1)),
    () => near(1n << BigInt(random.below(bits))),
    () => BigInt(random.below(70)),
    () => BigInt.asIntN(1 + random.below(bits), random.u64()),
    () => random.u64(),
    () => random.u64(),
  ];
  return BigInt.asUintN(bits, random.pick(makers)());
}

export function randomBytes(random: Random, length: number): Uint8Array {
  const words = new Uint32Array(length / 4);
  for (let i = 0; i < words.length; i++) words[i] = random.u32();
  return new Uint8Array(words.buffer);
}

/** A random state that is being shaped for an instruction. */
export class Input {
  readonly registers = new BigUint64Array(16);
  readonly memory: Uint8Array;
  flags: number;

  constructor(
    random: Random,
    readonly bitness: Bitness,
    readonly memoryAddress: number,
    memorySize: number,
  ) {
    for (let index = 0; index < (bitness === 64 ? 16 : 8); index++)
      this.set({ index, size: 8 }, random.u64());
    this.memory = randomBytes(random, memorySize);
    this.flags = random.u32() & VISIBLE_FLAGS;
  }

  get({ index, size, highByte }: RegisterPart): bigint {
    return BigInt.asUintN(8 * size, this.registers[index] >> (highByte ? 8n : 0n));
  }

  /** Keeps the rest of the register. */
  set(part: RegisterPart, value: bigint): void {
    const change = (this.get(part) ^ BigInt.asUintN(8 * part.size, value)) << (part.highByte ? 8n : 0n);
    this.registers[part.index] = BigInt.asUintN(
      this.bitness === 64 ? 64 : 32,
      this.registers[part.index] ^ change,
    );
  }

  /** `at` is an offset in the window. */
  store(at: number, size: number, value: bigint): void {
    this.memory.set(new Uint8Array(BigUint64Array.of(value, value >> 64n).buffer, 0, size), at);
  }
}

type RegisterPart = Pick<RegisterOperand, 'index' | 'size'> & { readonly highByte?: boolean };
