import type { MachineConfig } from '../config.js';
import type { Log } from '../log.js';
import type { Arena } from '../memory/arena.js';
import type { Bus } from '../memory/bus.js';
import type { Ram } from '../memory/ram.js';
import type { Cpu } from './cpu.js';
import type { Fault } from './faults.js';
import type { InterruptController } from './interrupt-pins.js';

/** What a thread asks of the scheduler. */
export interface Timekeeper {
  /** Moves the devices' clock up to the thread's time, unless another thread is earlier. */
  synchronize(cpu: Cpu): boolean;
  /** Something has happened that may change when the thread next runs. */
  attend(cpu: Cpu): void;
  /** The devices' deadlines may have changed. */
  devicesChanged(): void;
  /** The thread spins, and lets the others go first. */
  giveWay(cpu: Cpu): void;
}

/** The machine around a thread. */
export interface Platform {
  readonly config: MachineConfig;
  readonly arena: Arena;
  readonly ram: Ram;
  readonly memory: Bus;
  readonly ports: Bus;
  readonly log: Log;
  readonly timekeeper: Timekeeper;
  /** For `--stats`: how often floating point took the exact path. */
  readonly counters: { exactFloat: number };
  /** By index. */
  readonly threads: readonly Cpu[];
  apicOf(thread: number): InterruptController;
  /** Evaluates the lazy flags in a thread's block. */
  arithmeticFlags(block: number): number;
  /** Ends the run. `chain` starts with the first fault; the thread's registers are as they were then. */
  tripleFault(cpu: Cpu, chain: readonly Fault[]): void;
}
