/** gdb's `monitor` command. */
import type { Cpu } from '../../vm/cpu/cpu.js';
import { physicalAddress } from '../../vm/cpu/peek.js';
import { printable, type SymbolTable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';
import { internalsOf } from '../../vm/machine.js';
import { instructionAt } from '../trace/instruction-text.js';
import type { Debugger } from '../history/debugger.js';
import { Refusal } from './encoding.js';

const DEFAULT_COUNT = 10;
const MOST_INSTRUCTIONS = 10_000;

const HELP = [
  `monitor disas [WHERE [COUNT]]  disassemble, Knights Corner code too (default: $pc ${DEFAULT_COUNT})`,
  'monitor physical WHERE         the physical address',
  'monitor when                   the instruction count, the cycle, and how far history reaches',
  'WHERE is $pc, an address, SYMBOL or SYMBOL+OFFSET.',
];

function locate(where: string, cpu: Cpu, symbols: SymbolTable): bigint {
  const [name, offset = '0', ...rest] = where.split('+');
  const number = (text: string): bigint | undefined =>
    /^(0x[\da-f]+|\d+)$/i.test(text) ? BigInt(text) : undefined;
  const base = name === '$pc' ? cpu.linearRip : (number(name) ?? symbols.byName(name)?.address);
  const distance = number(offset);
  if (base === undefined || distance === undefined || rest.length > 0)
    throw new Refusal(`${where} is neither an address nor a symbol of the kernel`);
  return BigInt.asUintN(64, base + distance);
}

function disassemble(cpu: Cpu, symbols: SymbolTable, where = '$pc', count = `${DEFAULT_COUNT}`): string[] {
  if (!/^\d+$/.test(count) || Number(count) < 1 || Number(count) > MOST_INSTRUCTIONS)
    throw new Refusal(`the count must be from 1 to ${MOST_INSTRUCTIONS}, not ${count}`);
  const lines = [];
  for (let address = locate(where, cpu, symbols); lines.length < Number(count);) {
    const instruction = instructionAt(cpu, address, symbols);
    if (!instruction) return [...lines, `no RAM is mapped at ${hex(address)}`];
    const name = symbols.describe(address);
    const place = `${address === cpu.linearRip ? '=>' : '  '} ${hex(address)}${name ? ` <${name}>` : ''}`;
    lines.push(`${place}:\t${instruction.text}`);
    address += BigInt(instruction.length);
  }
  return lines;
}

function describePhysical(cpu: Cpu, address: bigint): string {
  const physical = physicalAddress(cpu, address);
  return `${hex(address)} is ${physical === undefined ? 'not mapped' : `at physical ${hex(physical)}`}`;
}

function describeTime({ machine, timeline }: Debugger): string[] {
  const { oldest, count, size } = timeline.checkpoints;
  return [
    `instruction ${machine.instructions}, cycle ${machine.cycles}`,
    `history: instructions ${oldest.position} to ${timeline.frontier}, ` +
      `in ${count} checkpoint${count === 1 ? '' : 's'} of ${(size / 2 ** 20).toFixed(1)} MiB`,
  ];
}

/** The lines of the answer. `cpu` lends its mode and its page tables. */
export function monitor(target: Debugger, cpu: Cpu, command: string): string[] {
  const [name, ...args] = command.trim().split(/[\s,]+/);
  const { symbols } = internalsOf(target.machine);
  try {
    if (/^disas(m|semble)?$/.test(name) && args.length <= 2) return disassemble(cpu, symbols, ...args);
    if (name === 'physical' && args.length === 1)
      return [describePhysical(cpu, locate(args[0], cpu, symbols))];
    if (name === 'when' && args.length === 0) return describeTime(target);
    return name === 'help' || name === '' ? HELP : [`there is no command '${printable(command)}'`, ...HELP];
  } catch (problem) {
    if (problem instanceof Refusal) return [printable(problem.message)];
    throw problem;
  }
}
