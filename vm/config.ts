export type MachineKind = 'knc' | 'pc';

/** Everything that decides how a machine behaves, apart from its image. A snapshot records it. */
export interface MachineConfig {
  readonly machine: MachineKind;
  readonly cores: number;
  /** Hardware threads a core. */
  readonly threads: number;
  /** Bytes of RAM, a multiple of 4 KiB. */
  readonly memory: number;
  /** Cycles that may pass before the threads are brought level again. */
  readonly quantum: number;
  /** Turns a value x written to the exit register into the status 2x + 1, as QEMU does. */
  readonly qemuExit: boolean;
}

export const CLOCK_HZ = 1_100_000_000;
export const MAX_CORES = 62;
export const MAX_THREADS = 4;
export const MIN_MEMORY = 2 * 2 ** 20;
/** RAM shares one 4 GiB WebAssembly memory with the threads' state and the code cache. */
export const MAX_MEMORY = 3584 * 2 ** 20;

type Topology = Pick<MachineConfig, 'machine' | 'cores' | 'threads'>;

export const threadCount = (config: Topology): number => config.cores * config.threads;

/** Threads are numbered core by core. The card leaves room for four IDs in each core; a PC packs them. */
export function apicIdOf(config: Topology, thread: number): number {
  const idsPerCore = config.machine === 'knc' || config.threads === 3 ? MAX_THREADS : config.threads;
  return Math.floor(thread / config.threads) * idsPerCore + (thread % config.threads);
}

/** The card boots on the first thread of its last core. */
export const bootThreadOf = (config: Topology): number =>
  config.machine === 'knc' ? (config.cores - 1) * config.threads : 0;
