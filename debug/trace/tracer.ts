import { type DestinationStream, type Logger, pino } from 'pino';
import type { Cpu } from '../../vm/cpu/cpu.js';
import type { SymbolTable } from '../../vm/firmware/symbols.js';
import { hex } from '../../vm/hex.js';
import { internalsOf, type Machine } from '../../vm/machine.js';
import type { InstructionObserver } from '../../vm/schedule/scheduler.js';
import { ChangedRegisters } from './changed-registers.js';
import { instructionAt } from './instruction-text.js';

export interface TraceLimits {
  /** By index. All, if absent. */
  readonly threads?: ReadonlySet<number>;
  /** Instructions are numbered from 0 at power-on, over all threads. `to` is the first that is left out. */
  readonly from: number;
  readonly to: number;
}

interface TraceLine {
  readonly instruction: number;
  readonly cycle: number;
  readonly thread: number;
  readonly address: string;
  readonly symbol: string | undefined;
  readonly text: string | undefined;
  changed?: Record<string, string>;
  faulted?: true;
}

/** Writes a JSON line for each instruction within the limits. All others run at full speed. */
export class Tracer implements InstructionObserver {
  private readonly log: Logger;
  private readonly symbols: SymbolTable;
  private readonly registers = new ChangedRegisters();
  private line!: TraceLine;
  private faulted = 0;

  constructor(
    private readonly machine: Machine,
    private readonly limits: TraceLimits,
    destination: DestinationStream,
  ) {
    this.symbols = internalsOf(machine).symbols;
    // Without the host's name and time, equal runs give equal traces.
    this.log = pino(
      { level: 'trace', base: undefined, timestamp: false, formatters: { level: (level) => ({ level }) } },
      destination,
    );
  }

  unseen(cpu: Cpu): number {
    const { threads, from, to } = this.limits;
    if (threads?.has(cpu.index) === false) return Infinity;
    const { instructions } = this.machine;
    return instructions >= to ? Infinity : Math.max(0, from - instructions);
  }

  before(cpu: Cpu): void {
    const address = cpu.linearRip;
    this.line = {
      instruction: this.machine.instructions,
      cycle: cpu.now,
      thread: cpu.index,
      address: hex(address),
      symbol: this.symbols.describe(address),
      text: instructionAt(cpu, address, this.symbols)?.text,
    };
    this.faulted = cpu.faulted;
    this.registers.remember(cpu);
  }

  after(cpu: Cpu): void {
    this.line.changed = this.registers.of(cpu);
    if (cpu.faulted > this.faulted) this.line.faulted = true;
    this.log.trace(this.line);
  }
}
