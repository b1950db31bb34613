import { decode } from '../../vm/cpu/decode/decoder.js';
import type { Instruction, MemoryOperand } from '../../vm/cpu/decode/instruction.js';
import { x87Operation, type X87Host } from '../../vm/cpu/x87/index.js';
import { X87State, X87_STATE_SIZE } from '../../vm/cpu/x87/state.js';
import { CODE_ADDRESS } from './frame.js';

export class MathFault extends Error {}

export function instructionAt(hex: string, address = CODE_ADDRESS): Instruction | undefined {
  const instruction = decode(Buffer.from(hex, 'hex'), address, 64);
  return typeof instruction === 'string' ? undefined : instruction;
}

const operations = new Map<string, ReturnType<typeof x87Operation>>();

/** A CPU in which every memory operand is `memory`. */
export class FakeHost implements X87Host {
  readonly bytes = new Uint8Array(X87_STATE_SIZE);
  readonly x87 = new X87State(new DataView(this.bytes.buffer));
  memory: Buffer = Buffer.alloc(112);
  memoryAddress = 0x1234_1000n;
  protectedMode = true;
  flags = 0;
  ax = 0;

  constructor() {
    this.x87.initialize();
  }

  readOperand(_: MemoryOperand, length: number): Uint8Array {
    return this.memory.subarray(0, length);
  }

  writeOperand(_: MemoryOperand, bytes: Uint8Array): void {
    this.memory.set(bytes);
  }

  operandOffset(): bigint {
    return this.memoryAddress;
  }

  setAx(value: number): void {
    this.ax = value;
  }

  mathFault(): void {
    throw new MathFault();
  }

  run(...encodings: string[]): void {
    for (const hex of encodings) {
      if (!operations.has(hex)) operations.set(hex, x87Operation(instructionAt(hex) as Instruction));
      const operation = operations.get(hex);
      if (!operation) throw new Error(`${hex} is not an x87 instruction`);
      operation(this);
    }
  }
}
