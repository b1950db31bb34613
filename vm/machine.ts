import * as z from 'zod/mini';
import type { MachineConfig, MachineKind } from './config.js';
import { Console } from './console.js';
import type { EngineKind } from './cpu/engine/engine.js';
import { InputError } from './errors.js';
import type { GuestSymbol } from './firmware/boot-plan.js';
import { planBoot } from './firmware/boot.js';
import { SymbolTable } from './firmware/symbols.js';
import type { Log } from './log.js';
import { engineField, hardwareFields, limitFields, someText, text, validate } from './options.js';
import { type RunHost, runInSlices } from './run.js';
import type { Snapshot } from './snapshot.js';
import { hashState } from './state-hash.js';
import { ended, type GuestEnding, interrupted, type Stop } from './stop.js';
import { System } from './system.js';

/** How a machine is run and heard. The guest cannot tell. */
export interface HostOptions {
  readonly engine?: EngineKind;
  /** Gets every byte that the guest prints, in order. */
  readonly onOutput?: (bytes: Uint8Array) => void;
  /** A pino logger will do. */
  readonly log?: Log;
}

export interface MachineOptions extends HostOptions {
  /** The image chooses unless one is named. */
  readonly machine?: MachineKind;
  readonly cores?: number;
  /** Hardware threads a core. */
  readonly threads?: number;
  /** Bytes, or a size such as `512M`. */
  readonly memory?: number | string;
  readonly quantum?: number;
  readonly qemuExit?: boolean;
  readonly append?: string;
  readonly initrd?: Uint8Array;
}

export interface RunOptions {
  /** Console text. The run stops right after the instruction that completes it. */
  readonly until?: string;
  /** Summed over all threads. */
  readonly maxInstructions?: number;
  /** Seconds of host time. */
  readonly timeout?: number;
  /** Rejects the run with the signal's reason. The machine can go on afterwards. */
  readonly signal?: AbortSignal;
  readonly host?: RunHost;
}

const hostFields = {
  engine: engineField,
  onOutput: z.optional(
    z.custom<HostOptions['onOutput']>((value) => typeof value === 'function', 'a function'),
  ),
  log: z.optional(z.custom<Log>((value) => typeof value === 'object', 'a logger')),
};
const hostSchema = z.strictObject(hostFields);
const machineSchema = z.strictObject({
  ...hostFields,
  ...hardwareFields,
  append: z.optional(text),
  initrd: z.optional(z.custom<Uint8Array>((value) => value instanceof Uint8Array, 'bytes')),
});
const runSchema = z.strictObject({
  ...limitFields,
  until: z.optional(someText),
  signal: z.optional(z.custom<AbortSignal>((value) => value instanceof AbortSignal, 'an AbortSignal')),
  host: z.optional(z.custom<RunHost>((value) => typeof value === 'object', 'an object')),
});

/** What lies behind a machine, for the debugger, the crash report and snapshot files. The package does not export it. */
export let internalsOf: (machine: Machine) => {
  readonly system: System;
  readonly console: Console;
  readonly symbols: SymbolTable;
};

/** A virtual machine with a guest in it. */
export class Machine {
  readonly #system: System;
  readonly #console: Console;
  #symbols: readonly GuestSymbol[] = [];
  #symbolTable: SymbolTable | undefined;
  #isAllHalted = false;
  #isRunning = false;

  static {
    internalsOf = (machine) => ({
      system: machine.#system,
      console: machine.#console,
      symbols: (machine.#symbolTable ??= new SymbolTable(machine.#symbols)),
    });
  }

  private constructor(
    readonly config: MachineConfig,
    { engine, onOutput = () => undefined, log }: HostOptions & { engine: EngineKind },
  ) {
    this.#console = new Console(onOutput);
    this.#system = new System(config, { engine, log, console: this.#console });
  }

  /** A machine that is about to run its kernel's first instruction. */
  static fromImage(image: Uint8Array, options: MachineOptions = {}): Machine {
    const { engine, onOutput, log, append, initrd, ...config } = validate(machineSchema, options);
    const plan = planBoot({ image, initrd, append, config });
    const machine = new Machine(plan.config, { engine, onOutput, log });
    machine.#symbols = plan.symbols;
    machine.#system.boot(plan);
    return machine;
  }

  static fromSnapshot(snapshot: Snapshot, options: HostOptions = {}): Machine {
    const machine = new Machine(snapshot.config, validate(hostSchema, options));
    machine.restore(snapshot);
    return machine;
  }

  /** Since power-on, summed over all threads. */
  get instructions(): number {
    return this.#system.instructions;
  }

  /** Virtual time since power-on. */
  get cycles(): number {
    return this.#system.timekeeper.cycles;
  }

  /** What the guest has printed; after much output, the last MiB. */
  get output(): string {
    return this.#console.output.toString();
  }

  /** How many typed bytes the guest has yet to read. */
  get pendingInput(): number {
    return this.#console.available;
  }

  /** Undefined while the guest can go on. */
  get ending(): GuestEnding | undefined {
    return this.#system.ending ?? (this.#isAllHalted ? { reason: 'all-halted' } : undefined);
  }

  /** A SHA-256 of all that the guest can see: threads, devices, time, RAM and waiting input. */
  stateHash(): string {
    const input = Buffer.concat(this.#console.save().input);
    return hashState({ config: this.config, ...this.#system.save(), input }, this.#system.ram.pages());
  }

  /** Runs until the guest ends or an option stops it. The event loop has its turn about every 10 ms. */
  async run(options: RunOptions = {}): Promise<Stop> {
    const { until, ...limits } = validate(runSchema, options);
    const system = this.#system;
    this.#checkIsAtRest('run it again');
    if (system.ending) return ended(system.ending, until !== undefined);

    let isMet = false;
    const meet = (): void => {
      isMet = true;
      system.timekeeper.stop();
    };
    const unwatch = until === undefined ? undefined : this.#console.watch(Buffer.from(until), meet);
    this.#isRunning = true;
    if (limits.maxInstructions !== 0) this.#isAllHalted = false;
    try {
      const outcome = await runInSlices(system, this.#console, { ...limits, isConditionMet: () => isMet });
      if (outcome !== 'ended' && outcome !== 'all-halted') return interrupted(outcome);
      const ending = this.#finish();
      return isMet ? interrupted('until') : ended(ending, until !== undefined);
    } finally {
      this.#isRunning = false;
      unwatch?.();
    }
  }

  /** Queues console input, also during a run. Text is sent as UTF-8. */
  type(input: string | Uint8Array): void {
    if (input.length === 0) return;
    this.#console.type(typeof input === 'string' ? Buffer.from(input) : input);
    this.#isAllHalted = false;
    this.#system.inputArrived();
  }

  /** Copies only the pages written since the last snapshot or restore. */
  snapshot(): Snapshot {
    const system = this.#system;
    return {
      config: this.config,
      state: system.save(),
      ram: system.ram.save(),
      console: this.#console.save(),
      symbols: this.#symbols,
      ending: this.ending,
    };
  }

  /** Copies only the pages that may differ, and keeps the compiled code that is still valid. */
  restore({ config, state, ram, console: consoleState, symbols, ending }: Snapshot): void {
    this.#checkIsAtRest('restore a snapshot');
    for (const key of Object.keys(this.config) as (keyof MachineConfig)[]) {
      if (config[key] === this.config[key]) continue;
      throw new InputError(
        `the snapshot has ${key} ${config[key]} and this machine ${this.config[key]}; use Machine.fromSnapshot`,
      );
    }
    this.#system.restore(state, ram);
    this.#console.restore(consoleState);
    if (symbols !== this.#symbols) this.#symbolTable = undefined;
    this.#symbols = symbols;
    this.#isAllHalted = ending?.reason === 'all-halted';
    if (ending?.reason !== 'all-halted') this.#system.ending = ending;
  }

  /** No thread will run again, so what the guest has left in its console buffers is shown. */
  #finish(): GuestEnding {
    this.#system.board.drain();
    this.#console.flush();
    this.#isAllHalted = !this.#system.ending;
    return this.#system.ending ?? { reason: 'all-halted' };
  }

  #checkIsAtRest(action: string): void {
    if (this.#isRunning)
      throw new InputError(`the machine is running; await or abort that run before you ${action}`);
  }
}
