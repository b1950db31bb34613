/** A thread's callers, by its frame pointers. The stack is the guest's, so nothing on it is trusted. */
import type { Cpu } from '../../vm/cpu/cpu.js';
import { decode, MAX_INSTRUCTION_LENGTH } from '../../vm/cpu/decode/decoder.js';
import type { Instruction, Operand } from '../../vm/cpu/decode/instruction.js';
import { CS, RBP, RSP, SS } from '../../vm/cpu/layout.js';
import { peek } from '../../vm/cpu/peek.js';
import type { SymbolTable } from '../../vm/firmware/symbols.js';
import { bitnessOf, linearOf } from './place.js';

/** The lengths of the usual calls, the commonest first. */
const CALL_LENGTHS = [5, 2, 3, 6, 7, 4];
/** How far into a function the frame pointer's set-up is looked for. */
const LONGEST_PROLOGUE = 512n;

const isRegister = (operand: Operand | undefined, index: number): boolean =>
  operand?.kind === 'register' && operand.file === 'general' && operand.index === index;

function instructionAt(cpu: Cpu, address: bigint): Instruction | undefined {
  const decoded = decode(peek(cpu, address, MAX_INSTRUCTION_LENGTH), address, bitnessOf(cpu));
  return typeof decoded === 'string' ? undefined : decoded;
}

const followsCall = (cpu: Cpu, address: bigint): boolean =>
  CALL_LENGTHS.some((length) => {
    const before = instructionAt(cpu, BigInt.asUintN(64, address - BigInt(length)));
    return before?.mnemonic === 'call' && before.length === length;
  });

/** How far above the stack pointer the return address is, unless the function has a frame of its own by now. */
function framelessDepth(cpu: Cpu, symbols: SymbolTable, wordSize: bigint): bigint | undefined {
  const here = cpu.linearRip;
  const start = symbols.at(here)?.address;
  if (start === undefined || instructionAt(cpu, here)?.mnemonic === 'ret') return 0n;
  let depth = 0n;
  for (let at = start; at < here;) {
    const instruction = instructionAt(cpu, at);
    if (!instruction || at - start > LONGEST_PROLOGUE) return undefined;
    const { mnemonic, operands, length } = instruction;
    const [target, source] = operands;
    if (mnemonic === 'enter' || (isRegister(target, RBP) && isRegister(source, RSP))) return undefined;
    if (mnemonic === 'push') depth += wordSize;
    if (mnemonic === 'pop') depth -= wordSize;
    if (isRegister(target, RSP) && source?.kind === 'immediate') {
      const amount = BigInt.asIntN(8 * source.size, source.value);
      depth += mnemonic === 'sub' ? amount : mnemonic === 'add' ? -amount : 0n;
    }
    at += BigInt(length);
  }
  return depth;
}

/** Return addresses, the innermost first. It ends at the first word that follows no call. */
function* returnAddresses(cpu: Cpu, symbols: SymbolTable): Generator<bigint> {
  const bits = bitnessOf(cpu);
  const wordSize = BigInt(bits / 8);
  const wordAt = (offset: bigint): bigint | undefined => {
    const bytes = peek(cpu, linearOf(cpu, SS, BigInt.asUintN(bits, offset)), bits / 8);
    return bytes.length < bits / 8 ? undefined : bytes.reduceRight((sum, b) => (sum << 8n) | BigInt(b), 0n);
  };
  const checked = new Set<bigint>();
  const returnAddressAt = (offset: bigint): bigint | undefined => {
    const word = wordAt(offset);
    if (word === undefined) return undefined;
    const address = linearOf(cpu, CS, word);
    if (!checked.has(address) && !followsCall(cpu, address)) return undefined;
    checked.add(address);
    return address;
  };

  const depth = framelessDepth(cpu, symbols, wordSize);
  const skipped = depth === undefined ? undefined : returnAddressAt(cpu.general[RSP] + depth);
  if (skipped !== undefined) yield skipped;

  // A handler may have a stack of its own, so frames need not rise.
  const seen = new Set<bigint>();
  let frame: bigint | undefined = BigInt.asUintN(bits, cpu.general[RBP]);
  for (; frame && !seen.has(frame); frame = wordAt(frame)) {
    seen.add(frame);
    const address = returnAddressAt(frame + wordSize);
    if (address === undefined) return;
    yield address;
  }
}

export function callersOf(cpu: Cpu, symbols: SymbolTable, most: number): bigint[] {
  const callers = [];
  for (const address of returnAddresses(cpu, symbols)) if (callers.push(address) === most) break;
  return callers;
}
