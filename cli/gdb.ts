/** `--gdb`. */
import { GdbServer, LOOPBACK } from '../debug/gdb/server.js';
import { Debugger } from '../debug/history/debugger.js';
import type { Machine } from '../vm/machine.js';
import { LONGEST_TIMER } from '../vm/run.js';
import { interrupted } from '../vm/stop.js';
import { cancellation } from './cancellation.js';
import type { Driver } from './execute.js';
import type { RunLog } from './log.js';
import { say } from './messages.js';
import type { RunArguments } from './options.js';

/** gdb no longer knows k1om files. Unless told before it reads one, it takes their pointers to have 32 bits. */
const gdbCommand = (port: number): string =>
  `gdb -iex 'set architecture i386:x86-64' -ex 'target remote ${LOOPBACK}:${port}' KERNEL`;

/** Takes the port at once. The timeout also counts while the guest waits or stands still. */
export async function gdbDriver(
  machine: Machine,
  wantedPort: number,
  { until, maxInstructions, timeout = Infinity }: RunArguments,
  log: RunLog,
): Promise<Driver> {
  const server = new GdbServer();
  const port = await server.listen(wantedPort);

  return async (host, signal, witness) => {
    const target = new Debugger(machine, { run: { until, maxInstructions, host }, witness });
    log.isMuted = () => target.timeline.isReplaying;
    const timedOut = interrupted('timeout');
    const end = new AbortController();
    const cancel = (): void => end.abort(signal.reason);
    const timer =
      timeout * 1000 < LONGEST_TIMER ? setTimeout(() => end.abort(timedOut), timeout * 1000) : undefined;
    signal.addEventListener('abort', cancel);
    say(`waiting for ${gdbCommand(port)}`);
    try {
      signal.throwIfAborted();
      const outcome = await server.serve(target, end.signal);
      return outcome === 'killed' ? cancellation('signal', 'SIGKILL') : outcome;
    } catch (problem) {
      if (problem === timedOut) return timedOut;
      throw problem;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', cancel);
      server.close();
      target.timeline.close();
    }
  };
}
