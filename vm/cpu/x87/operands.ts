import type { Instruction, MemoryOperand } from '../decode/instruction.js';

export interface Operands {
  /** Stack indices. A lone register is the source; with none, these are ST(0) and ST(1). */
  readonly destination: number;
  readonly source: number;
  readonly memory: MemoryOperand | undefined;
  /** The memory operand's contents on their way in or out, and a view of them. */
  readonly bytes: Uint8Array;
  readonly image: DataView;
}

const NO_BYTES = new ArrayBuffer(0);

export function operandsOf({ operands }: Instruction): Operands {
  const registers = operands.filter((operand) => operand.kind === 'register').map(({ index }) => index);
  const memory = operands.find((operand) => operand.kind === 'memory');
  const buffer = memory ? new ArrayBuffer(memory.size) : NO_BYTES;
  return {
    destination: registers.length === 2 ? registers[0] : 0,
    source: registers.at(-1) ?? 1,
    memory,
    bytes: new Uint8Array(buffer),
    image: new DataView(buffer),
  };
}
