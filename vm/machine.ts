import { bytesOf, checkBits, checkCount, quoted } from './arguments.js';
import { watchAddress, watchInstructions } from './conditions.js';
import { bootThreadOf, type MachineConfig } from './config.js';
import { Console } from './console.js';
import type { Cpu } from './cpu/cpu.js';
import type { EngineKind } from './cpu/engine/engine.js';
import { InputError } from './errors.js';
import type { GuestSymbol } from './firmware/boot-plan.js';
import { planBoot } from './firmware/boot.js';
import { SymbolTable } from './firmware/symbols.js';
import { hex } from './hex.js';
import { type HostOptions, hostSchema, type MachineOptions, machineSchema } from './machine-options.js';
import { type RunOptions, runSchema } from './machine-options.js';
import { validate } from './options.js';
import { runInSlices } from './run.js';
import { checkSnapshot, type Snapshot } from './snapshot.js';
import { hashMachine } from './state-hash.js';
import { ended, type GuestEnding, interrupted, type Stop } from './stop.js';
import { addressSpacesOf, findSymbol, locate, noSuchSymbol } from './symbol-memory.js';
import { System } from './system.js';
import { Thread } from './thread.js';

export type { HostOptions, MachineOptions, RunOptions };

/**
 * What lies behind a machine, for the debugger, the crash report and snapshot files.
 * @internal
 */
export let internalsOf: (machine: Machine) => {
  readonly system: System;
  readonly console: Console;
  readonly symbols: SymbolTable;
};

/** A virtual machine with a guest in it. */
export class Machine {
  readonly config: MachineConfig;
  /** Numbered core by core. */
  readonly threads: readonly Thread[];
  readonly #system: System;
  readonly #console: Console;
  #symbols: readonly GuestSymbol[] = [];
  #symbolTable: SymbolTable | undefined;
  #isAllHalted = false;
  #isRunning = false;
  #isCallingBack = false;
  #callbackFailure: { readonly problem: unknown } | undefined;

  static {
    internalsOf = (machine) => ({
      system: machine.#system,
      console: machine.#console,
      symbols: (machine.#symbolTable ??= new SymbolTable(machine.#symbols)),
    });
  }

  private constructor(
    config: MachineConfig,
    { engine, onOutput, log }: HostOptions & { engine: EngineKind },
  ) {
    this.config = Object.freeze({ ...config });
    this.#console = new Console((bytes) => onOutput && this.#callBack(() => onOutput(bytes)));
    this.#system = new System(this.config, { engine, log, console: this.#console });
    this.threads = this.#system.threads.map((cpu) => new Thread(cpu, (write) => this.#change(write)));
  }

  /** A machine that is about to run its kernel's first instruction. */
  static fromImage(image: Uint8Array, options: MachineOptions = {}): Machine {
    const { engine, onOutput, log, append, initrd, ...config } = validate(machineSchema, options);
    const plan = planBoot({ image: bytesOf('the image', image), initrd, append, config });
    const machine = new Machine(plan.config, { engine, onOutput, log });
    machine.#symbols = plan.symbols;
    machine.#system.boot(plan);
    return machine;
  }

  static fromSnapshot(snapshot: Snapshot, options: HostOptions = {}): Machine {
    const machine = new Machine(checkSnapshot(snapshot).config, validate(hostSchema, options));
    machine.restore(snapshot);
    return machine;
  }

  get bootThread(): Thread {
    return this.threads[bootThreadOf(this.config)];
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
    return this.#console.pending;
  }

  /** Undefined while the guest can go on. */
  get ending(): GuestEnding | undefined {
    return this.#system.ending ?? (this.#isAllHalted ? { reason: 'all-halted' } : undefined);
  }

  /** A SHA-256 of all that the guest can see: threads, devices, time, RAM and waiting input. */
  stateHash(): string {
    return hashMachine(this.#allButRam(), this.#system.ram.pages());
  }

  /** Runs until the guest ends or an option stops it. The event loop has its turn about every 10 ms. */
  async run(options: RunOptions = {}): Promise<Stop> {
    const { until, untilAddress, ...limits } = validate(runSchema, options);
    const address = untilAddress === undefined ? undefined : this.#addressOf(untilAddress);
    const isAwaiting = (until ?? address) !== undefined;
    const system = this.#system;
    this.#checkIsAtRest('run it again');
    if (system.ending) return ended(system.ending, isAwaiting);

    let met: Stop | undefined;
    const meet = (cpu?: Cpu): void => {
      met ??= { ...interrupted('until'), ...(cpu && { thread: cpu.index }) };
      system.timekeeper.stop();
    };
    const watches = [
      typeof until === 'string' && this.#console.watch(Buffer.from(until), meet),
      typeof until === 'function' &&
        watchInstructions(system, (cpu) => this.#callBack(() => until(this.threads[cpu.index]) && meet(cpu))),
      address !== undefined && watchAddress(system, address, meet),
    ];
    const isConditionMet = (): boolean => (met ?? this.#callbackFailure) !== undefined;
    this.#beginRun(limits.maxInstructions);
    try {
      const outcome = await runInSlices(system, this.#console, { ...limits, isConditionMet });
      const stop =
        outcome === 'ended' || outcome === 'all-halted' ? this.#finish(isAwaiting) : interrupted(outcome);
      return met ?? stop;
    } finally {
      for (const unwatch of watches) if (unwatch) unwatch();
      this.#endRun();
    }
  }

  /** Runs the machine's next instructions at once, on whichever threads have the turn. */
  step(count = 1): Stop {
    const system = this.#system;
    checkCount('the count', count);
    this.#checkIsAtRest('step it');
    if (system.ending) return ended(system.ending, false);
    this.#beginRun(count);
    try {
      const pause = system.timekeeper.run({ instructions: count });
      this.#console.flush();
      return system.ending || pause === 'idle' ? this.#finish(false) : interrupted('max-instructions');
    } finally {
      this.#endRun();
    }
  }

  /** Queues console input, also during a run. Text is sent as UTF-8. */
  type(input: string | Uint8Array): void {
    const bytes = typeof input === 'string' ? Buffer.from(input) : bytesOf('input that is not text', input);
    if (bytes.length === 0) return;
    if (this.#console.diversion) return this.#console.diversion.take(bytes);
    this.#console.type(bytes);
    this.#isAllHalted = false;
    this.#system.inputArrived();
  }

  /** A label that has no size is taken to reach up to the next symbol. */
  symbol(name: string): { readonly address: bigint; readonly size: number } {
    const symbol = findSymbol(this.#symbols, name);
    if (!symbol) throw noSuchSymbol(this.#symbols, name);
    return { address: symbol.address, size: symbol.size };
  }

  /** A copy of a symbol's bytes, through the page tables of the boot thread or else of another that maps it. */
  readSymbol(name: string, length?: number): Buffer {
    const { address, size } = this.symbol(name);
    if (length === undefined && size === 0)
      throw new InputError(`the symbol ${quoted(name)} has no size; say how many bytes you mean`);
    return this.#threadThatMaps(address).read(address, length ?? size);
  }

  writeSymbol(name: string, data: ArrayBufferView): void {
    const { address, size } = this.symbol(name);
    const { length } = bytesOf('the data', data);
    if (size > 0 && length > size)
      throw new InputError(`${length} bytes do not fit the ${size} of the symbol ${quoted(name)}`);
    this.#threadThatMaps(address).write(address, data);
  }

  /** A copy of RAM. */
  readPhysical(address: bigint | number, length: number): Buffer {
    return Buffer.from(this.#system.ram.read(this.#inRam(address, length), length).buffer);
  }

  writePhysical(address: bigint | number, data: ArrayBufferView): void {
    const bytes = bytesOf('the data', data);
    this.#change(() => this.#system.ram.write(this.#inRam(address, bytes.length), bytes));
  }

  /** Copies only the pages written since the last snapshot or restore. */
  snapshot(): Snapshot {
    return { ...this.#allButRam(), ram: this.#system.ram.save() };
  }

  /** Copies only the pages that may differ, and keeps the compiled code that is still valid. */
  restore(snapshot: Snapshot): void {
    const { config, state, ram, console: consoleState, symbols, ending } = checkSnapshot(snapshot);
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

  #allButRam(): Omit<Snapshot, 'ram'> {
    this.#checkIsNotCallingBack();
    const { config, ending } = this;
    return {
      config,
      ending,
      state: this.#system.save(),
      console: this.#console.save(),
      symbols: this.#symbols,
    };
  }

  #addressOf(place: string | bigint | number): bigint {
    return typeof place === 'string' ? this.symbol(place).address : checkBits('the address', place, 64);
  }

  #threadThatMaps(address: bigint): Thread {
    const place = locate(addressSpacesOf(this.#system), address);
    return place ? this.threads[place.cpu.index] : this.bootThread;
  }

  #inRam(address: bigint | number, length: number): number {
    const start = checkBits('the address', address, 64);
    const { memory } = this.config;
    if (start + BigInt(checkCount('the length', length)) > memory)
      throw new InputError(`${length} bytes at ${hex(start)} are not in RAM, which ends at ${hex(memory)}`);
    return Number(start);
  }

  #change(write: () => void): void {
    this.#checkIsNotCallingBack();
    write();
    this.#isAllHalted = false;
    this.#system.timekeeper.hostIntervened();
  }

  /** The caller's code may run in the middle of an instruction, so what it throws waits for the end of that. */
  #callBack(call: () => void): void {
    this.#isCallingBack = true;
    try {
      call();
    } catch (problem) {
      this.#callbackFailure ??= { problem };
      this.#system.timekeeper.stop();
    }
    this.#isCallingBack = false;
  }

  #beginRun(instructions: number | undefined): void {
    this.#isRunning = true;
    if (instructions !== 0) this.#isAllHalted = false;
  }

  #endRun(): void {
    const failure = this.#callbackFailure;
    this.#isRunning = false;
    this.#callbackFailure = undefined;
    if (failure) throw failure.problem;
  }

  /** No thread will run again, so what the guest has left in its console buffers is shown. */
  #finish(wasAwaiting: boolean): Stop {
    this.#system.board.drain();
    this.#console.flush();
    this.#isAllHalted = !this.#system.ending;
    return ended(this.#system.ending ?? { reason: 'all-halted' }, wasAwaiting);
  }

  #checkIsAtRest(action: string): void {
    if (this.#isRunning)
      throw new InputError(`the machine is running; await or abort that run before you ${action}`);
  }

  #checkIsNotCallingBack(): void {
    if (this.#isCallingBack)
      throw new InputError('onOutput and predicates may only read and type; stop the run for anything else');
  }
}
