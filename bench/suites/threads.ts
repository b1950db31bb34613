import { cardKernel } from '../build.js';
import { kncVmWithStats, race, type Sample, type Stats, wholeOutput } from '../measure.js';
import { figure, heading, row } from '../report.js';

const mips = ({ instructions, seconds }: Sample & Stats): number => instructions / seconds / 1e6;

export function threads(runs: number): void {
  const kernel = cardKernel('shared-work');
  const run = (...options: string[]) => kncVmWithStats('run', kernel, ...options);

  heading('The same work on more threads: cost per instruction over that on 4');
  const contenders = [run(), run('--cores', '61'), run('--cores', '61', '--append', 'workers=4')];
  const [four, all, mostlyHalted] = race(runs, contenders, wholeOutput).map(mips);
  row('244 threads', `${figure(all)} and ${figure(four)} MIPS`, four / all, { atMost: 1.5 });
  row('4, and 240 halted', `${figure(mostlyHalted)} and ${figure(four)} MIPS`, four / mostlyHalted);

  heading("--quantum 1: speed over the default's");
  for (const cores of [1, 4]) {
    const size = ['--cores', String(cores)];
    const exactly = run(...size, '--quantum', '1', '--max-instructions', '1e8');
    const [exact, usual] = race(runs, [exactly, run(...size)]).map(mips);
    row(`${4 * cores} threads`, `${figure(exact)} and ${figure(usual)} MIPS`, exact / usual, {
      atLeast: 1 / 50,
    });
  }
}
