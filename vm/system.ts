import { bootThreadOf, type MachineConfig, threadCount } from './config.js';
import { ramBase } from './cpu/arena-layout.js';
import { threadState } from './cpu/cpu-state.js';
import { Cpu } from './cpu/cpu.js';
import { Engine, type EngineOptions } from './cpu/engine/engine.js';
import type { Fault } from './cpu/faults.js';
import type { InterruptController } from './cpu/interrupt-pins.js';
import type { Platform } from './cpu/platform.js';
import { enter, powerOn } from './cpu/system/reset.js';
import { createBoard } from './devices/boards.js';
import type { Board, ConsolePort } from './devices/device.js';
import type { BootPlan } from './firmware/boot-plan.js';
import { type Log, silentLog } from './log.js';
import { Arena } from './memory/arena.js';
import { Bus } from './memory/bus.js';
import type { RamImage } from './memory/ram-image.js';
import { Ram } from './memory/ram.js';
import { Scheduler, type SchedulerState } from './schedule/scheduler.js';
import type { Persistent, StateOf, Zod } from './state.js';
import type { Ending } from './stop.js';

export interface SystemOptions extends EngineOptions {
  readonly console: ConsolePort;
  readonly log?: Log;
}

export type ThreadState = StateOf<ReturnType<typeof threadState>['schema']>;

/** Everything but RAM, as named plain data. */
export interface SystemState {
  readonly threads: readonly ThreadState[];
  readonly devices: Readonly<Record<string, unknown>>;
  readonly scheduler: SchedulerState;
}

/** The hardware, wired together: RAM, threads, devices, and the engine and scheduler that drive them. */
export class System implements Platform {
  readonly arena: Arena;
  readonly ram: Ram;
  readonly memory: Bus;
  readonly ports: Bus;
  readonly log: Log;
  readonly engine: Engine;
  readonly timekeeper: Scheduler;
  readonly threads: readonly Cpu[];
  readonly board: Board;
  readonly counters = { exactFloat: 0 };
  /** Set when the guest ends, which also stops the scheduler. */
  ending: Ending | undefined;
  private readonly threadStates: readonly Persistent<ThreadState>[];

  constructor(
    readonly config: MachineConfig,
    options: SystemOptions,
  ) {
    const count = threadCount(config);
    const log = (this.log = options.log ?? silentLog);
    this.arena = new Arena(ramBase(count) + config.memory);
    this.ram = new Ram(this.arena, ramBase(count), config.memory, {
      guardedWrite: (address, length) => this.engine.invalidate(address, length),
      close: (frame) => this.threads.forEach(({ mmu }) => mmu.close(frame)),
    });
    this.memory = new Bus('memory', () => this.board.memoryMap, log);
    this.ports = new Bus('port', () => this.board.portMap, log);
    this.engine = new Engine(this.arena, this.ram, config.machine, options);
    this.timekeeper = new Scheduler(config, this.engine);
    this.engine.poll = () => this.timekeeper.poll();
    this.threads = Array.from({ length: count }, (_, index) => new Cpu(this, index));
    this.board = createBoard({
      config,
      clock: this.timekeeper,
      ram: this.ram,
      threads: this.threads,
      console: options.console,
      log,
      end: (how) => this.end(how),
    });
    this.timekeeper.connect(this.threads, this.board.timed);
    this.threadStates = this.threads.map(threadState);
    for (const cpu of this.threads) powerOn(cpu);
  }

  /** Instructions since power-on, summed over all threads. */
  get instructions(): number {
    return this.threads.reduce((sum, cpu) => sum + cpu.issued, 0);
  }

  boot({ contents, entry, commandLine }: Pick<BootPlan, 'contents' | 'entry' | 'commandLine'>): void {
    const cpu = this.threads[bootThreadOf(this.config)];
    for (const { address, bytes } of contents) this.ram.write(address, bytes);
    this.board.powerOn(commandLine);
    enter(cpu, entry);
    this.timekeeper.attend(cpu);
    this.timekeeper.hostIntervened();
  }

  /** To be called after bytes were added to the console's input. */
  inputArrived(): void {
    this.board.inputArrived();
    this.timekeeper.hostIntervened();
  }

  /** Accepts the states that `restore` can take. */
  schema(z: Zod) {
    const devices = Object.fromEntries(this.board.devices.map((device) => [device.name, device.schema(z)]));
    return z.strictObject({
      threads: z.array(this.threadStates[0].schema(z)).length(this.threads.length),
      devices: z.strictObject(devices),
      scheduler: this.timekeeper.schema(z),
    });
  }

  save(): SystemState {
    return {
      threads: this.threadStates.map((thread) => thread.save()),
      devices: Object.fromEntries(this.board.devices.map((device) => [device.name, device.save()])),
      scheduler: this.timekeeper.save(),
    };
  }

  restore(state: SystemState, ram: RamImage): void {
    this.ending = undefined;
    this.ram.restore(ram);
    for (const device of this.board.devices) device.restore(state.devices[device.name]);
    this.threadStates.forEach((thread, i) => thread.restore(state.threads[i]));
    this.timekeeper.restore(state.scheduler);
  }

  apicOf(thread: number): InterruptController {
    return this.board.apics[thread];
  }

  arithmeticFlags(block: number): number {
    return this.engine.arithmeticFlags(block);
  }

  tripleFault(cpu: Cpu, chain: readonly Fault[]): void {
    this.end({ reason: 'triple-fault', thread: cpu.index, chain });
  }

  private end(how: Ending): void {
    // The exit register gets a 64-bit store in halves, and the second may correct the first.
    if (!this.ending || (this.ending.reason === 'exit' && how.reason === 'exit')) this.ending = how;
    this.timekeeper.stop();
  }
}
