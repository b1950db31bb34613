import type { MachineConfig } from '../config.js';
import type { InterruptController, InterruptPins } from '../cpu/interrupt-pins.js';
import type { Log } from '../log.js';
import type { Mapping, PhysicalMemory } from '../memory/bus.js';
import type { Persistent } from '../state.js';

/** Virtual time. Devices never see it run backwards, whichever thread calls them. */
export interface Clock {
  /** Cycles since power-on. */
  readonly now: number;
}

/** An interrupt wire. Driving it to the level that it already has does nothing. */
export type Line = (level: boolean) => void;

export interface Device<State = unknown> extends Persistent<State> {
  /** Its key in a snapshot. */
  readonly name: string;
}

/**
 * A device that acts by itself. The deadline follows from its state, so there are no alarms to save.
 * The scheduler asks again after each device access, expiry, console input and restore.
 */
export interface Timed {
  /** The cycle at which to call `expire`, perhaps a past one. Infinity when nothing could wake a thread. */
  deadline(): number;
  /** Must move the deadline past the clock's `now`. */
  expire(): void;
  /**
   * Asked while every thread is halted. False means that expiring would change nothing until a thread
   * runs again: time may jump past the deadline, and the deadline does not keep the machine alive.
   */
  worthWaitingFor?(): boolean;
}

/** The host's end of the console, shared by the UART and the card's own consoles. */
export interface ConsolePort {
  write(byte: number): void;
  /** How many input bytes are waiting. They stay there until a device has room for them. */
  readonly available: number;
  /** Takes one waiting byte. */
  read(): number;
}

/** How a guest ends its run through a device. */
export type GuestEnd =
  | { readonly reason: 'exit'; readonly status: number }
  | { readonly reason: 'power-off' }
  | { readonly reason: 'reset' }
  /** The guest told the host that it crashed. */
  | { readonly reason: 'panic'; readonly detail: string };

/** What a board is plugged into. */
export interface BoardContext {
  readonly config: MachineConfig;
  readonly clock: Clock;
  readonly ram: PhysicalMemory;
  /** By thread index. */
  readonly threads: readonly InterruptPins[];
  readonly console: ConsolePort;
  readonly log: Log;
  /** Ends the run after the current instruction. */
  end(how: GuestEnd): void;
}

/** A machine's devices and their wiring. */
export interface Board {
  /** Everything with state, the local APICs included. */
  readonly devices: readonly Device[];
  readonly timed: readonly Timed[];
  /** By thread index. */
  readonly apics: readonly InterruptController[];
  /** Only addresses outside RAM. The first mapping that holds an address answers; the list may be a getter. */
  readonly memoryMap: readonly Mapping[];
  readonly portMap: readonly Mapping[];
  /** Plays the host's part in the boot, once, after the image is in RAM. */
  powerOn(commandLine: string): void;
  /** Bytes were added to the console's input. */
  inputArrived(): void;
  /** Shows console text that the guest left in memory. Called when no thread will ever run again. */
  drain(): void;
}
