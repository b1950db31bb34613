export { type DiffOptions, diffSnapshots } from './snapshots/diff/diff.js';
export { readSnapshot, writeSnapshot } from './snapshots/snapshot-file.js';
export { InputError } from './vm/errors.js';
export type { HostOptions, MachineOptions, RunOptions } from './vm/machine-options.js';
export { Machine } from './vm/machine.js';
export type { RegisterName } from './vm/register-names.js';
export type { Snapshot } from './vm/snapshot.js';
export type { Stop } from './vm/stop.js';
export type { Thread } from './vm/thread.js';
