import type { Command } from 'commander';
import type { Machine } from '../vm/machine.js';
import type { RunHost } from '../vm/run.js';
import type { Stop } from '../vm/stop.js';
import type { Cancellation } from './cancellation.js';
import type { RunArguments } from './options.js';

export const addDebugOptions = (command: Command): Command => command;
export const debugFields = {};
export function prepareDebugging(options: RunArguments): void {
  void options;
}

/** Runs the guest. */
export async function execute(
  machine: Machine,
  { until, maxInstructions, timeout }: RunArguments,
  host: RunHost,
  signal: AbortSignal,
): Promise<Stop | Cancellation> {
  try {
    return await machine.run({ until, maxInstructions, timeout, host, signal });
  } catch (problem) {
    if (signal.aborted && problem === signal.reason) return problem as Cancellation;
    throw problem;
  }
}
