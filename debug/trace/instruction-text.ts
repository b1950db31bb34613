import type { Cpu } from '../../vm/cpu/cpu.js';
import { MAX_INSTRUCTION_LENGTH } from '../../vm/cpu/decode/decoder.js';
import { formatInstruction, type FormattedInstruction } from '../../vm/cpu/decode/format.js';
import { MODE } from '../../vm/cpu/layout.js';
import { unpackMode } from '../../vm/cpu/mode.js';
import { peek } from '../../vm/cpu/peek.js';
import type { SymbolTable } from '../../vm/firmware/symbols.js';

/** What the thread, in its present mode, would find at a linear address. Undefined where no RAM is mapped. */
export function instructionAt(
  cpu: Cpu,
  address: bigint,
  symbols: SymbolTable,
): FormattedInstruction | undefined {
  const bytes = peek(cpu, address, MAX_INSTRUCTION_LENGTH);
  if (bytes.length === 0) return undefined;
  const { bitness } = unpackMode(cpu.slot(MODE), 0);
  const codeBase = cpu.linearRip - cpu.rip;
  const offset = BigInt.asUintN(bitness === 64 ? 64 : 32, address - codeBase);
  return formatInstruction(bytes, offset, bitness, (target) => symbols.describe(target + codeBase));
}
