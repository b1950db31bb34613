/** Runs the guest: plainly, or under the debugger and the tracer, which only those who ask for them load. */
import { internalsOf, type Machine } from '../vm/machine.js';
import type { RunHost } from '../vm/run.js';
import type { InstructionObserver } from '../vm/schedule/scheduler.js';
import type { Stop } from '../vm/stop.js';
import type { Cancellation } from './cancellation.js';
import type { RunLog } from './log.js';
import type { RunArguments } from './options.js';

export type Execution = (host: RunHost, signal: AbortSignal) => Promise<Stop | Cancellation>;

/** Throws the signal's reason if it aborts. The witness sees each instruction once. */
export type Driver = (
  host: RunHost,
  signal: AbortSignal,
  witness: InstructionObserver | undefined,
) => Promise<Stop | Cancellation>;

const plainDriver =
  (machine: Machine, { until, maxInstructions, timeout }: RunArguments): Driver =>
  (host, signal, witness) => {
    internalsOf(machine).system.timekeeper.observer = witness;
    return machine.run({ until, maxInstructions, timeout, host, signal });
  };

/** Throws `InputError` now for a port or a trace that cannot be had. It changes no file. */
export async function prepareExecution(
  machine: Machine,
  options: RunArguments,
  log: RunLog,
): Promise<Execution> {
  const { gdb, trace } = options;
  const startTrace =
    trace === undefined ? undefined : (await import('./trace.js')).prepareTrace(machine, trace, options);
  const drive =
    gdb === undefined
      ? plainDriver(machine, options)
      : await (await import('./gdb.js')).gdbDriver(machine, gdb, options, log);

  return async (host, signal) => {
    const tracing = startTrace?.();
    try {
      return await drive(tracing?.flushingWith(host) ?? host, signal, tracing?.tracer);
    } catch (problem) {
      if (signal.aborted && problem === signal.reason) return problem as Cancellation;
      throw problem;
    } finally {
      tracing?.close();
    }
  };
}
