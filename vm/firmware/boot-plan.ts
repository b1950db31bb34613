import type { MachineConfig } from '../config.js';

export interface GuestSymbol {
  readonly name: string;
  readonly address: bigint;
  readonly size: number;
}

export type EntryRegister = 'rax' | 'rbx' | 'rcx' | 'rdx' | 'rsi' | 'rdi' | 'rbp' | 'rsp';

/** The boot thread's first state: ring 0, interrupts off, and registers not named here zero. */
export interface EntryState {
  readonly rip: bigint;
  readonly registers: Partial<Record<EntryRegister, bigint>>;
  readonly cr0: number;
  readonly cr3: number;
  readonly cr4: number;
  readonly efer: number;
  /** A table in RAM, from which the segment registers are loaded. */
  readonly gdt: { readonly base: number; readonly limit: number };
  readonly codeSelector: number;
  /** For DS, ES, FS, GS and SS. */
  readonly dataSelector: number;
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
