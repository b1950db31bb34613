/** `--trace`. */
import { Tracer } from '../debug/trace/tracer.js';
import { checkWritable } from '../snapshots/files.js';
import { InputError } from '../vm/errors.js';
import type { Machine } from '../vm/machine.js';
import type { RunHost } from '../vm/run.js';
import type { RunArguments } from './options.js';
import { TraceFile } from './trace-file.js';

interface Tracing {
  readonly tracer: Tracer;
  /** Keeps the file up to date whenever the machine pauses, as at a breakpoint. */
  flushingWith(host: RunHost): RunHost;
  close(): void;
}

function chosenThreads(machine: Machine, list: RunArguments['traceThreads']): Set<number> | undefined {
  if (!list) return undefined;
  const all = [...machine.threads.keys()];
  const highest = Math.max(...list.map(([, last]) => last));
  if (highest >= all.length)
    throw new InputError(`--trace-threads names thread ${highest}, but the last is ${all.length - 1}`);
  return new Set(all.filter((index) => list.some(([first, last]) => first <= index && index <= last)));
}

/** Gives what opens the file and starts. */
export function prepareTrace(machine: Machine, path: string, options: RunArguments): () => Tracing {
  const threads = chosenThreads(machine, options.traceThreads);
  checkWritable(path);
  return () => {
    const file = new TraceFile(path);
    return {
      tracer: new Tracer(machine, { threads, from: 0, to: Infinity, ...options.traceRange }, file),
      flushingWith: (host) => ({
        ...host,
        betweenSlices: (signal) => (file.flush(), host.betweenSlices?.(signal)),
      }),
      close: () => file.close(),
    };
  };
}
