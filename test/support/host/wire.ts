/** Cases and outcomes as bytes, in the layout of run-cases.c. */
import { Vector } from '../../../vm/cpu/faults.js';
import { type Case, DATA, FXSAVE_SIZE, type Outcome, VISIBLE_FLAGS } from './case.js';

const REGISTERS_SIZE = 16 * 8;
const [FLAGS, VECTOR, STOP] = [0, 6, 7].map((field) => REGISTERS_SIZE + 4 * field);
const HEADER_SIZE = STOP + 4;

const bytesOf = (array: ArrayBufferView) => new Uint8Array(array.buffer, array.byteOffset, array.byteLength);

export const outcomeSize = ({ fxsave, memory }: Case) =>
  HEADER_SIZE + (fxsave ? FXSAVE_SIZE : 0) + memory.length;

/** The code comes last. The rest is the outcome of a case that runs to its end and changes nothing. */
export function packCase({ registers, flags, memory, fxsave, code, bitness, memoryAddress }: Case): Buffer {
  const fields = Uint32Array.of(
    flags,
    bitness ?? 64,
    code.length,
    memoryAddress ?? DATA,
    memory.length,
    fxsave ? 1 : 0,
    Vector.BP,
    code.length + 1,
  );
  return Buffer.concat([bytesOf(registers), bytesOf(fields), ...(fxsave ? [fxsave] : []), memory, code]);
}

export function unpackOutcome(input: Case, bytes: Buffer): Outcome {
  const registers = new BigUint64Array(16);
  bytes.copy(bytesOf(registers), 0, 0, REGISTERS_SIZE);
  const vector = bytes.readUInt32LE(VECTOR);
  // The code is followed by INT3.
  const completed = vector === Vector.BP;
  const end = outcomeSize(input);
  return {
    registers,
    flags: bytes.readUInt32LE(FLAGS) & VISIBLE_FLAGS,
    memory: bytesOf(bytes.subarray(end - input.memory.length, end)),
    fxsave: input.fxsave && bytesOf(bytes.subarray(HEADER_SIZE, HEADER_SIZE + FXSAVE_SIZE)),
    vector: completed ? undefined : vector,
    stop: bytes.readUInt32LE(STOP) - Number(completed),
  };
}
