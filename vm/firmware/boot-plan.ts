import type { MachineConfig } from '../config.js';
import type { EntryState } from '../cpu/system/reset.js';

export interface GuestSymbol {
  readonly name: string;
  readonly address: bigint;
  readonly size: number;
}

/** All that the firmware does, as data: nothing is touched until the whole image is known to be good. */
export interface BootPlan {
  readonly config: MachineConfig;
  /** Copied, in order, into RAM that is all zero. */
  readonly contents: readonly { readonly address: number; readonly bytes: Uint8Array }[];
  readonly entry: EntryState;
  /** With what the firmware added to the user's text. */
  readonly commandLine: string;
  /** Sorted by address. */
  readonly symbols: readonly GuestSymbol[];
}

export interface BootRequest {
  readonly image: Uint8Array;
  readonly initrd?: Uint8Array;
  readonly append?: string;
  /** The image chooses the machine unless one is named. */
  readonly config: Omit<MachineConfig, 'machine'> & Partial<Pick<MachineConfig, 'machine'>>;
}
