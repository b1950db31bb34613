import { internalsOf, type Machine } from '../vm/machine.js';

export interface RunRecord {
  readonly stop: string;
  readonly status: number;
  /** Instructions of this run alone, without those before a snapshot. */
  readonly instructionsRun: number;
  readonly seconds: number;
}

/** The JSON of `--stats`. From `seconds` on, the fields depend on the host or the engine. */
export function formatStats(machine: Machine, { stop, status, instructionsRun, seconds }: RunRecord): string {
  const { engine, counters } = internalsOf(machine).system;
  const { statistics } = engine;
  const compiled = Math.max(0, instructionsRun - statistics.interpretedInstructions);
  const stats = {
    stop,
    status,
    instructions: machine.instructions,
    cycles: machine.cycles,
    stateHash: machine.stateHash(),
    seconds: Number(seconds.toFixed(6)),
    compiledShare: statistics.compiledRegions && compiled / instructionsRun,
    exactFloat: counters.exactFloat,
    engine: statistics,
  };
  return `${JSON.stringify(stats, undefined, 2)}\n`;
}
