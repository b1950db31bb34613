import type { Instruction } from '../decode/instruction.js';
import { ARITHMETIC } from './arithmetic.js';
import { COMPARISONS } from './compare.js';
import { NON_WAITING_CONTROLS, WAITING_CONTROLS } from './control.js';
import { Execution, type SemanticsTable } from './execution.js';
import { SHORTCUTS } from './fast/shortcuts.js';
import { Stack } from './fast/stack.js';
import type { X87Host } from './host.js';
import { operandsOf, type Operands } from './operands.js';
import { TRANSCENDENTALS } from './transcendental.js';
import { TRANSFERS } from './transfer.js';

export type { X87Host };

const NUMERIC: SemanticsTable = { ...TRANSFERS, ...ARITHMETIC, ...COMPARISONS, ...TRANSCENDENTALS };

/** The opcode bytes are D8 to DF, which no prefix resembles. */
const ESCAPE = 0xd8;

function opcodeOf({ bytes }: Instruction): number {
  const start = bytes.findIndex((byte) => (byte & ~7) === ESCAPE);
  return (bytes[start] << 8) | bytes[start + 1];
}

/** An x87 instruction either reads its memory operand or writes it, never both. */
export function writesMemoryOperand({ mnemonic }: Instruction): boolean {
  return /^f(n?st|ist|bstp|nsave)/.test(mnemonic);
}

function fetch(host: X87Host, { memory, bytes }: Operands): void {
  if (!memory) return;
  const contents = host.readOperand(memory, memory.size);
  for (let i = 0; i < memory.size; i++) bytes[i] = contents[i];
}

/**
 * What an x87 instruction does, or undefined for any other. The caller checks CR0 and the CPU's features.
 * Shortcuts change only the speed.
 */
export function x87Operation(
  instruction: Instruction,
  useShortcuts = true,
): ((host: X87Host) => void) | undefined {
  const { mnemonic, address } = instruction;
  const control = WAITING_CONTROLS[mnemonic] ?? NON_WAITING_CONTROLS[mnemonic];
  const semantics = NUMERIC[mnemonic];
  if (!control && !semantics) return undefined;
  const operands = operandsOf(instruction);
  const loads = !writesMemoryOperand(instruction);
  if (control) {
    const waits = mnemonic in WAITING_CONTROLS;
    return (host) => {
      if (waits && host.x87.exceptionPending) host.mathFault();
      if (loads) fetch(host, operands);
      control(host, operands);
    };
  }
  const shortcut = useShortcuts ? SHORTCUTS[mnemonic] : undefined;
  const stack = new Stack(operands);
  const opcode = opcodeOf(instruction);
  return (host) => {
    const state = host.x87;
    if (state.exceptionPending) host.mathFault();
    if (loads) fetch(host, operands);
    if (!shortcut?.(stack.open(host), host)) {
      const fpu = new Execution(host, operands);
      semantics(fpu);
      fpu.commit();
    }
    state.lastOpcode = opcode;
    state.lastInstructionPointer = address;
    if (operands.memory) state.lastDataPointer = host.operandOffset(operands.memory);
  };
}
