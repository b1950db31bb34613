import type { MachineConfig } from './config.js';
import type { ConsoleState } from './console.js';
import type { GuestSymbol } from './firmware/boot-plan.js';
import type { RamImage } from './memory/ram-image.js';
import type { GuestEnding } from './stop.js';
import type { SystemState } from './system.js';

/** A machine at one moment. It never changes, and may be restored any number of times, into any machine like it. */
export interface Snapshot {
  readonly config: MachineConfig;
  readonly state: SystemState;
  readonly ram: RamImage;
  readonly console: ConsoleState;
  readonly symbols: readonly GuestSymbol[];
  readonly ending: GuestEnding | undefined;
}
