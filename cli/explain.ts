/** Tells the user why a run ended, unless it ended as asked. */
import { printable } from '../vm/firmware/symbols.js';
import { internalsOf, type Machine } from '../vm/machine.js';
import type { Stop } from '../vm/stop.js';
import { say } from './messages.js';
import type { RunArguments } from './options.js';

export async function explain(machine: Machine, stop: Stop, { until, timeout }: RunArguments): Promise<void> {
  const early = until === undefined ? '' : ` before the guest printed '${until}'`;
  switch (stop.reason) {
    case 'triple-fault':
      return reportCrash(machine, stop);
    case 'timeout':
      return reportThreads(machine, `timed out after ${timeout} s${early}`);
    case 'all-halted':
      return reportThreads(machine, `every thread halted for good${early}, and none wrote the exit register`);
    case 'panic':
      return say(`the guest reported a crash: ${stop.detail}`);
    case 'reset':
      return say(`the guest asked for a reset${early}`);
    case 'max-instructions':
      if (early) say(`--max-instructions was reached${early}`);
      return;
    case 'exit':
    case 'power-off':
      if (early) say(`the run ended${early}`);
  }
}

async function reportCrash(machine: Machine, { thread, chain }: Stop & { reason: 'triple-fault' }) {
  const { crashReport } = await import('../debug/report/crash.js');
  const { system, symbols } = internalsOf(machine);
  const [headline, ...details] = crashReport(system.threads[thread], symbols, chain);
  report(headline, details);
}

async function reportThreads(machine: Machine, headline: string): Promise<void> {
  const { threadList } = await import('../debug/report/threads.js');
  const { system, symbols } = internalsOf(machine);
  report(headline, threadList(system.threads, symbols));
}

function report(headline: string, details: readonly string[]): void {
  say(headline);
  process.stderr.write(details.map((line) => `${printable(line)}\n`).join(''));
}
