import type { Instruction } from '../decode/instruction.js';
import { ARITHMETIC } from './arithmetic.js';
import { COMPARISONS } from './compare.js';
import { NON_WAITING_CONTROLS, WAITING_CONTROLS } from './control.js';
import { Execution, type Operands, type SemanticsTable } from './execution.js';
import type { X87Host } from './host.js';
import { TRANSCENDENTALS } from './transcendental.js';
import { TRANSFERS } from './transfer.js';

export type { X87Host };

const NUMERIC: SemanticsTable = { ...TRANSFERS, ...ARITHMETIC, ...COMPARISONS, ...TRANSCENDENTALS };

/** The opcode bytes are D8 to DF, which no prefix resembles. */
const ESCAPE = 0xd8;

function operandsOf({ operands }: Instruction): Operands {
  const registers = operands.filter((operand) => operand.kind === 'register').map(({ index }) => index);
  return {
    memory: operands.find((operand) => operand.kind === 'memory'),
    destination: registers.length === 2 ? registers[0] : 0,
    source: registers.at(-1) ?? 1,
  };
}

function opcodeOf({ bytes }: Instruction): number {
  const start = bytes.findIndex((byte) => (byte & ~7) === ESCAPE);
  return (bytes[start] << 8) | bytes[start + 1];
}

/** What an x87 instruction does, or undefined for any other. The caller checks CR0 and the CPU's features. */
export function x87Operation(instruction: Instruction): ((host: X87Host) => void) | undefined {
  const { mnemonic, address } = instruction;
  const semantics = NUMERIC[mnemonic] ?? WAITING_CONTROLS[mnemonic] ?? NON_WAITING_CONTROLS[mnemonic];
  if (!semantics) return undefined;
  const operands = operandsOf(instruction);
  if (!(mnemonic in NUMERIC)) {
    const waits = mnemonic in WAITING_CONTROLS;
    return (host) => {
      if (waits && host.x87.exceptionPending) host.mathFault();
      semantics(new Execution(host, operands));
    };
  }
  const opcode = opcodeOf(instruction);
  return (host) => {
    const state = host.x87;
    if (state.exceptionPending) host.mathFault();
    const fpu = new Execution(host, operands);
    semantics(fpu);
    fpu.commit();
    state.lastOpcode = opcode;
    state.lastInstructionPointer = address;
    if (operands.memory) state.lastDataPointer = host.operandOffset(operands.memory);
  };
}
