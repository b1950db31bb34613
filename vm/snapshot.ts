import type { MachineConfig } from './config.js';
import type { ConsoleState } from './console.js';
import { InputError } from './errors.js';
import type { GuestSymbol } from './firmware/boot-plan.js';
import { RamImage } from './memory/ram-image.js';
import type { GuestEnding } from './stop.js';
import type { SystemState } from './system.js';

/** A machine at one moment. It never changes, and may be restored any number of times, into any machine like it. */
export interface Snapshot {
  readonly config: MachineConfig;
  readonly ending: GuestEnding | undefined;
  /** @internal */
  readonly state: SystemState;
  /** @internal */
  readonly ram: RamImage;
  /** @internal */
  readonly console: ConsoleState;
  /** @internal */
  readonly symbols: readonly GuestSymbol[];
}

/** @internal */
export function checkSnapshot(value: Snapshot): Snapshot {
  if (value?.ram instanceof RamImage) return value;
  throw new InputError('that is no snapshot; get one from machine.snapshot() or readSnapshot(path)');
}
