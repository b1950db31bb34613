/** The report on a triple fault. The thread's registers are still those of the first fault. */
import { apicIdOf } from '../../vm/config.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { MAX_INSTRUCTION_LENGTH } from '../../vm/cpu/decode/decoder.js';
import { formatInstruction } from '../../vm/cpu/decode/format.js';
import { type Fault, Vector } from '../../vm/cpu/faults.js';
import { CS } from '../../vm/cpu/layout.js';
import { peek, physicalAddress } from '../../vm/cpu/peek.js';
import type { SymbolTable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';
import { PAGE_SHIFT } from '../../vm/memory/access.js';
import { callersOf } from './backtrace.js';
import { describeWalk, isPageFault, isStackOverflow } from './page-fault.js';
import { bitnessOf, describeMode, linearOf, nameOf, padHex } from './place.js';
import { describeRegisters } from './registers.js';

const EXCEPTIONS: Record<keyof typeof Vector, string> = {
  DE: 'divide error',
  DB: 'debug exception',
  NMI: 'non-maskable interrupt',
  BP: 'breakpoint',
  OF: 'overflow',
  BR: 'bound range exceeded',
  UD: 'invalid opcode',
  NM: 'device not available',
  DF: 'double fault',
  TS: 'invalid TSS',
  NP: 'segment not present',
  SS: 'stack fault',
  GP: 'general protection',
  PF: 'page fault',
  MF: 'x87 error',
  AC: 'alignment check',
  XM: 'SIMD floating-point error',
};
const MNEMONICS = new Map(Object.entries(Vector).map(([name, vector]) => [vector as number, name]));

const MOST_FRAMES = 65536;
/** Of a longer backtrace, the middle is left out. */
const [INNER_LINES, OUTER_LINES] = [10, 5];

const section = (title: string, lines: string[]): string[] => [
  '',
  title,
  ...lines.map((line) => `  ${line}`),
];

const mnemonicOf = ({ vector }: Fault): string => MNEMONICS.get(vector) ?? String(vector);

function describeChain(chain: readonly Fault[]): string[] {
  return chain.map((fault, i) => {
    const mnemonic = mnemonicOf(fault);
    const name = `#${mnemonic} ${EXCEPTIONS[mnemonic as keyof typeof Vector]}`;
    const code = fault.errorCode ? ` (error code ${hex(fault.errorCode)})` : '';
    const when = i === 0 || fault.vector === Vector.DF ? '' : `, delivering #${mnemonicOf(chain[i - 1])}`;
    return `${i + 1}. ${name}${code}${when}: ${fault.cause}`;
  });
}

function advise(cpu: Cpu, chain: readonly Fault[]): string[] {
  const advice = [];
  if (chain.filter(isPageFault).some((fault) => isStackOverflow(cpu, fault))) {
    advice.push('The stack has overflowed into an unmapped page, where no handler can run either.');
  }
  if (cpu.idtr.limit === 0) advice.push('No IDT is loaded, so any exception is fatal.');
  return advice;
}

function describeInstruction(cpu: Cpu, symbols: SymbolTable): string {
  const bytes = peek(cpu, cpu.linearRip, MAX_INSTRUCTION_LENGTH);
  if (bytes.length === 0) {
    const physical = physicalAddress(cpu, cpu.linearRip);
    return physical === undefined ? 'no page is mapped there' : `physical ${hex(physical)} is outside RAM`;
  }
  const symbolize = (offset: bigint): string | undefined => nameOf(symbols, linearOf(cpu, CS, offset));
  const { text, length } = formatInstruction(bytes, cpu.rip, bitnessOf(cpu), symbolize);
  const shown = text === '(bad)' ? bytes : bytes.subarray(0, length);
  return `${Array.from(shown, (byte) => padHex(byte, 2)).join(' ')}    ${text}`;
}

/** One walk for each page that faulted. */
function describeWalks(cpu: Cpu, chain: readonly Fault[]): string[] {
  const faults = chain.filter(isPageFault);
  const pages = faults.map(({ address }) => address >> BigInt(PAGE_SHIFT));
  return faults
    .filter((_, i) => pages.indexOf(pages[i]) === i)
    .flatMap((fault) => section(`Page walk for ${hex(fault.address)}`, describeWalk(cpu, fault)));
}

function describeBacktrace(cpu: Cpu, symbols: SymbolTable): string[] {
  const callers = callersOf(cpu, symbols, MOST_FRAMES);
  const runs: { address: bigint; count: number }[] = [];
  for (const address of callers) {
    const last = runs.at(-1);
    if (last?.address === address) last.count++;
    else runs.push({ address, count: 1 });
  }
  const omitted = runs.slice(INNER_LINES, -OUTER_LINES);
  const line = (address: bigint, inside: bigint, count = 1): string =>
    [hex(address), nameOf(symbols, address, inside), count > 1 && `(${count} times)`]
      .filter(Boolean)
      .join('  ');
  const linesOf = (part: typeof runs): string[] =>
    part.map(({ address, count }) => line(address, address - 1n, count));
  const shortened = (): string[] => [
    ...linesOf(runs.slice(0, INNER_LINES)),
    `... ${omitted.reduce((sum, { count }) => sum + count, 0)} more frames`,
    ...linesOf(runs.slice(-OUTER_LINES)),
  ];
  return [
    line(cpu.linearRip, cpu.linearRip),
    ...(omitted.length > 1 ? shortened() : linesOf(runs)),
    ...(callers.length === MOST_FRAMES ? ['... and deeper'] : []),
  ];
}

/** A headline, and the lines below it. */
export function crashReport(cpu: Cpu, symbols: SymbolTable, chain: readonly Fault[]): string[] {
  const { config } = cpu.platform;
  const thread = `core ${Math.floor(cpu.index / config.threads)} thread ${cpu.index % config.threads}`;
  const name = nameOf(symbols, cpu.linearRip);
  const place = name === undefined ? hex(cpu.linearRip) : `${name} (${hex(cpu.linearRip)})`;
  return [
    `triple fault on ${thread} (APIC ID ${apicIdOf(config, cpu.index)}) in ${describeMode(cpu)}`,
    ...section('Faults', [...describeChain(chain), ...advise(cpu, chain)]),
    ...section(`Instruction at ${place}`, [describeInstruction(cpu, symbols)]),
    ...describeWalks(cpu, chain),
    ...section('Backtrace', describeBacktrace(cpu, symbols)),
    ...section('Registers', describeRegisters(cpu)),
  ];
}
