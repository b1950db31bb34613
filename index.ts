export { InputError } from './vm/errors.js';
export { type HostOptions, Machine, type MachineOptions, type RunOptions } from './vm/machine.js';
export type { Snapshot } from './vm/snapshot.js';
export type { Stop } from './vm/stop.js';
