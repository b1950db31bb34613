/** Tells the user why a run ended, unless it ended as asked. */
import { hex } from '../vm/hex.js';
import { internalsOf, type Machine } from '../vm/machine.js';
import type { Stop } from '../vm/stop.js';
import { say } from './messages.js';
import type { RunArguments } from './options.js';

export async function explain(machine: Machine, stop: Stop, { until, timeout }: RunArguments): Promise<void> {
  const early = until === undefined ? '' : ` before the guest printed '${until}'`;
  switch (stop.reason) {
    case 'triple-fault':
      return say(describeCrash(machine, stop));
    case 'timeout':
      return say(`timed out after ${timeout} s${early}`);
    case 'all-halted':
      return say(`every thread halted for good${early}, and none wrote the exit register`);
    case 'halt':
      return say(`the guest reported that it halted${early}`);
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

function describeCrash(machine: Machine, { thread, chain }: Stop & { reason: 'triple-fault' }): string {
  const { system, symbols } = internalsOf(machine);
  const address = system.threads[thread].linearRip;
  return `triple fault on thread ${thread} at ${symbols.describe(address) ?? hex(address)}: ${chain[0]?.cause}`;
}
