import type { MachineConfig } from '../../config.js';
import type { EntryState } from '../../cpu/system/reset.js';
import type { RamLayout } from '../ram-layout.js';
import type { Rsdp } from '../tables/acpi.js';

/** What every boot protocol works with. */
export interface Boot {
  readonly config: MachineConfig;
  readonly ram: RamLayout;
  readonly image: Uint8Array;
  readonly initrd: Uint8Array | undefined;
  readonly append: string;
}

/** A kernel that is in RAM. */
export interface Kernel {
  readonly commandLine: string;
  /** How far it was moved from where its symbols say. */
  readonly bias?: bigint;
  /** Adds the protocol's boot data, once the firmware's tables have their places. Only `pc` has an RSDP. */
  handOver(rsdp: Rsdp | undefined): EntryState;
}
