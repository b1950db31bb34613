import type { MachineKind } from '../../config.js';
import type { Arena } from '../../memory/arena.js';
import type { Ram } from '../../memory/ram.js';
import { COUNTERS } from '../arena-layout.js';
import type { Cpu } from '../cpu.js';
import type { Executor } from '../execution.js';
import { CALL_AREA_SIZE, CALL_INPUTS, CALL_OUTPUTS } from '../layout.js';
import { CodeCache } from './code-cache.js';
import { Compiler } from './compiler.js';
import {
  INTERPRETED_COUNTER,
  type InterpreterExports,
  type InterpreterHost,
  interpreterModule,
} from './interpreter.js';
import { Lockstep } from './lockstep.js';
import { Exit } from './record.js';
import { LONGEST_RUN } from './region-order.js';
import { type Breakpoints, linearAddress, modeOf, Translator } from './translator.js';

export type EngineKind = 'jit' | 'interpreter';

export interface EngineOptions {
  readonly engine: EngineKind;
  /** How often an instruction runs before it is compiled. At 1, for tests, code is compiled on first sight. */
  readonly compileThreshold?: number;
}

export interface EngineStatistics {
  readonly interpretedInstructions: number;
  readonly translatedInstructions: number;
  readonly compiledRegions: number;
  readonly compileMilliseconds: number;
  /** How often compiled code was left, and why. */
  readonly exits: Record<keyof typeof Exit, number>;
}

interface CallAreas {
  readonly inputs: DataView;
  readonly outputs: DataView;
}

/** About where the time lost to interpreting equals the cost of compiling. */
const COMPILE_THRESHOLD = 500;
const NEVER = 2 ** 31 - 1;
const SLOW_CALLS_BETWEEN_POLLS = 256;

/** Runs threads on the interpreter and, for the `jit` engine, on compiled regions. */
export class Engine implements Executor {
  /** Called now and then while code takes slow paths, so that the host can end a slice that takes too long. */
  poll: (cpu: Cpu) => void = () => undefined;
  private readonly exports: InterpreterExports;
  private readonly cache: CodeCache;
  private readonly translator: Translator;
  private readonly compiler: Compiler | undefined;
  /** By thread. */
  private readonly callAreas: (CallAreas | undefined)[] = [];
  private lockstep: Lockstep | undefined;
  private cpu!: Cpu;
  private slowCalls = 0;

  constructor(
    private readonly arena: Arena,
    ram: Ram,
    machine: MachineKind,
    { engine, compileThreshold = COMPILE_THRESHOLD }: EngineOptions,
  ) {
    const module = interpreterModule(
      engine === 'interpreter' ? NEVER : compileThreshold === 1 ? 0 : LONGEST_RUN,
    );
    const instance = new WebAssembly.Instance(module, { host: { ...this.host(), memory: arena.memory } });
    this.exports = instance.exports as unknown as InterpreterExports;
    this.cache = new CodeCache(arena, ram, this.exports.table, compileThreshold);
    this.translator = new Translator(this.cache, ram, machine);
    if (engine === 'jit') this.compiler = new Compiler(arena, this.cache, this.translator, compileThreshold);
  }

  run(cpu: Cpu): void {
    this.cpu = cpu;
    this.exports.run(cpu.block);
  }

  runInLockstep(turns: readonly Cpu[], limit: number): number {
    // The interpreter is the reference, so it takes every turn the plain way.
    if (!this.compiler) return 0;
    return (this.lockstep ??= new Lockstep(this.arena)).run(turns, limit);
  }

  arithmeticFlags(block: number): number {
    return this.exports.flags(block);
  }

  /** Guest bytes within one frame are about to change. */
  invalidate(address: number, length: number): void {
    this.cache.invalidate(address, length);
  }

  /** After the host has loaded other code, which is no sign that the guest will change it. */
  forgetRewrites(): void {
    this.cache.forgetRewrites();
  }

  /** Between slices only. `addresses` must not change afterwards, and `admits` should stay the same. */
  setBreakpoints(breakpoints: Breakpoints | undefined): void {
    const { records } = this.cache;
    const before = this.translator.breakpoints;
    this.translator.breakpoints = breakpoints;
    const isSameGate = before?.admits === breakpoints?.admits;
    const changed = new Set(
      [...(before?.addresses ?? []), ...(breakpoints?.addresses ?? [])].filter(
        (address) => !isSameGate || before?.addresses.has(address) !== breakpoints?.addresses.has(address),
      ),
    );
    if (changed.size === 0) return;
    this.cache.dropWhere((record) =>
      changed.has(linearAddress(records.wide(record, 'rip'), modeOf(records.wide(record, 'mode')))),
    );
  }

  get statistics(): EngineStatistics {
    const counter = (index: number): number =>
      Number(this.arena.view.getBigUint64(COUNTERS + 8 * index, true));
    const exits = Object.entries(Exit).map(([reason, index]) => [reason, counter(index)]);
    return {
      interpretedInstructions: counter(INTERPRETED_COUNTER),
      translatedInstructions: this.translator.translated,
      compiledRegions: this.compiler?.regions ?? 0,
      compileMilliseconds: Math.round(this.compiler?.milliseconds ?? 0),
      exits: Object.fromEntries(exits) as EngineStatistics['exits'],
    };
  }

  private host(): InterpreterHost {
    return {
      miss: () => this.translator.miss(this.slowly()),
      hot: (record, previous) => this.compiler?.consider(this.slowly(), record, previous),
      call: (helper) => {
        const cpu = this.slowly();
        const { inputs, outputs } = (this.callAreas[cpu.index] ??= this.openCallAreas(cpu));
        this.cache.writer.helpers[helper](cpu, inputs, outputs);
      },
      gate: (gate) => Number(this.cache.writer.gates[gate](this.slowly())),
      translate: (high, low, size, access) => this.slowly().mmu.translate(high, low, size, access),
      flush: () => this.cpu.mmu.releaseBounceBuffers(true),
    };
  }

  private slowly(): Cpu {
    if (++this.slowCalls === SLOW_CALLS_BETWEEN_POLLS) {
      this.slowCalls = 0;
      this.poll(this.cpu);
    }
    return this.cpu;
  }

  private openCallAreas(cpu: Cpu): CallAreas {
    const area = (offset: number): DataView =>
      new DataView(this.arena.memory.buffer, cpu.block + offset, CALL_AREA_SIZE);
    return { inputs: area(CALL_INPUTS), outputs: area(CALL_OUTPUTS) };
  }
}
