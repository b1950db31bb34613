/** `knc-vm run` and `knc-vm resume`. */
import { causeOf, readFile } from '../snapshots/files.js';
import { MAX_MEMORY } from '../vm/config.js';
import { InputError } from '../vm/errors.js';
import { type HostOptions, Machine } from '../vm/machine.js';
import { Status } from '../vm/stop.js';
import { cancellation, isCancellation } from './cancellation.js';
import { prepareExecution } from './execute.js';
import { explain } from './explain.js';
import { createLog } from './log.js';
import type { MachineArguments, RunArguments } from './options.js';
import { checkNothingIsOverwritten } from './overwrites.js';
import { openSerial, type Serial } from './serial.js';
import { prepareResults } from './results.js';

const MAX_INPUT = 256 * 2 ** 20;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** How long a run that was cut short waits for a stalled reader of its output. */
const GRACE_MILLISECONDS = 2000;

export function runImage(
  path: string,
  { initrd, ...hardware }: MachineArguments,
  options: RunArguments,
): Promise<number> {
  checkOutputs(options, { 'the image': path, '--initrd': initrd });
  return supervise(options, (host) => {
    const image = readFile(path, MAX_MEMORY);
    const ramdisk = initrd === undefined ? undefined : readFile(initrd, MAX_MEMORY);
    try {
      return Machine.fromImage(image, { ...hardware, ...host, initrd: ramdisk });
    } catch (problem) {
      throw problem instanceof InputError
        ? new InputError(`cannot boot ${path}: ${problem.message}`)
        : problem;
    }
  });
}

export async function resume(path: string, options: RunArguments): Promise<number> {
  // Only --save may replace the snapshot, so that a guest can be carried on in place.
  checkOutputs(options, {});
  checkOutputs({ ...options, save: undefined }, { 'the snapshot': path });
  const { readSnapshot } = await import('./snapshot.js');
  return supervise(options, (host) => Machine.fromSnapshot(readSnapshot(path), host));
}

function checkOutputs(options: RunArguments, inputs: Record<string, string | undefined>): void {
  const { input, expect, update, save, stats, serial, trace } = options;
  checkNothingIsOverwritten(
    { ...inputs, '--input': input, '--expect': update ? undefined : expect },
    {
      '--update': update ? expect : undefined,
      '--save': save,
      '--stats': stats,
      '--serial': /^file:(.*)/s.exec(serial)?.[1],
      '--trace': trace,
    },
  );
}

/** All that can be refused is refused before the first instruction, and before any file is changed. */
async function supervise(options: RunArguments, create: (host: HostOptions) => Machine): Promise<number> {
  const log = createLog(options.logLevel);
  const machine = create({ engine: options.engine, log, onOutput: (bytes) => serial.write(bytes) });
  if (options.input !== undefined) machine.type(readFile(options.input, MAX_INPUT));
  const conclude = await prepareResults(machine, options);
  const execute = await prepareExecution(machine, options, log);

  const cancel = new AbortController();
  let outputFailure: InputError | undefined;
  const serial: Serial = openSerial({
    destination: options.serial,
    takesInput: options.input === undefined,
    onQuit: () => cancel.abort(cancellation('signal', 'SIGINT')),
    onFailure(problem) {
      if (problem.code !== 'EPIPE')
        outputFailure ??= new InputError(`cannot write the console: ${causeOf(problem)}`);
      cancel.abort(cancellation('output-closed', 'SIGPIPE'));
    },
  });
  const onSignal = (signal: NodeJS.Signals): void => cancel.abort(cancellation('signal', signal));
  for (const signal of SIGNALS) process.on(signal, onSignal);

  let isCutShort = true;
  let status: number = Status.FAILED;
  try {
    log.info({ ...machine.config, engine: options.engine }, 'starting');
    const [startTime, startCount] = [performance.now(), machine.instructions];
    const stop = await execute(serial.connect(machine), cancel.signal);
    const seconds = (performance.now() - startTime) / 1000;
    const { instructions, cycles } = machine;
    log.info({ stop: stop.reason, instructions, cycles }, 'stopped');
    isCutShort = isCancellation(stop) || stop.reason === 'timeout';
    try {
      if (!isCancellation(stop)) await explain(machine, stop, options);
    } finally {
      const record = {
        stop: stop.reason,
        status: stop.status,
        instructionsRun: instructions - startCount,
        seconds,
      };
      status = conclude(record, isCutShort);
    }
  } finally {
    for (const signal of SIGNALS) process.off(signal, onSignal);
    if (isCutShort) setTimeout(() => process.exit(status), GRACE_MILLISECONDS).unref();
    await serial.close();
  }
  if (outputFailure) throw outputFailure;
  return status;
}
