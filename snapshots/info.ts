/** A snapshot in words. */
import { apicIdOf, CLOCK_HZ } from '../vm/config.js';
import { printable } from '../vm/firmware/symbols.js';
import { hex } from '../vm/hex.js';
import { internalsOf, Machine } from '../vm/machine.js';
import { PAGE_SIZE } from '../vm/memory/access.js';
import { formatSize } from '../vm/options.js';
import type { Snapshot } from '../vm/snapshot.js';
import { type GuestEnding, statusOf } from '../vm/stop.js';
import { FORMAT_VERSION } from './container.js';

export function describeEnding(ending: GuestEnding | undefined, inDetail: boolean): string {
  if (!ending) return 'not ended';
  const summary = `${statusOf(ending)} (${ending.reason})`;
  if (!inDetail || ending.reason !== 'triple-fault') return summary;
  return `${summary} on thread ${ending.thread}: ${printable(ending.chain[0].cause)}`;
}

const totalLength = (parts: readonly Uint8Array[]): number =>
  parts.reduce((sum, part) => sum + part.length, 0);

/** The lines of `knc-vm snapshot info`. */
export function describeSnapshot(snapshot: Snapshot): string[] {
  const { config, console, ram, symbols } = snapshot;
  const machine = Machine.fromSnapshot(snapshot, { engine: 'interpreter' });
  const { system, symbols: table } = internalsOf(machine);
  const pages = [...ram.pages()].length;
  const facts = {
    'format version': FORMAT_VERSION,
    machine: `${config.machine}${config.qemuExit ? ', with --qemu-exit' : ''}`,
    cores: config.cores,
    'threads a core': config.threads,
    memory: `${formatSize(config.memory)}, of which ${(pages * PAGE_SIZE) / 1024}K are not zero`,
    quantum: config.quantum,
    status: describeEnding(snapshot.ending, true),
    instructions: machine.instructions,
    cycles: `${machine.cycles} (${(machine.cycles / CLOCK_HZ).toFixed(6)} s)`,
    'state hash': machine.stateHash(),
    console: `${console.output.dropped + totalLength(console.output.blocks)} bytes printed, ${machine.pendingInput} to be read`,
    symbols: symbols.length,
  };
  const row = (name: string, value: unknown): string => `${`${name}:`.padEnd(16)}${value}`;
  const threads = system.threads.map(({ index, activity, linearRip }) => {
    const name = table.describe(linearRip);
    const place = activity === 'awaiting-startup' ? '' : ` at ${hex(linearRip)}${name ? ` (${name})` : ''}`;
    return row(`thread ${index}`, `APIC ID ${apicIdOf(config, index)}, ${activity}${place}`);
  });
  return [...Object.entries(facts).map(([name, value]) => row(name, value)), ...threads];
}
