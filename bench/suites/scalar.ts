import { scalarKernel, scalarWorkloads } from '../build.js';
import { kncVm, kncVmWithStats, qemu, race, wholeOutput } from '../measure.js';
import { figure, heading, inSeconds, row } from '../report.js';

/** QEMU's exit port turns 0 into 1. */
const against = (runs: number, kernel: string) =>
  race(runs, [kncVm('run', kernel, '--threads', '1'), qemu(1, '-kernel', kernel)], wholeOutput);

export function scalar(runs: number): void {
  heading("gcc -O2 kernels, whole process: speed over QEMU's");
  const speeds = scalarWorkloads()
    .filter((workload) => workload !== 'empty')
    .map((workload) => {
      const [ours, theirs] = against(runs, scalarKernel(workload));
      const speed = theirs.seconds / ours.seconds;
      row(workload, `${inSeconds(ours)}, QEMU ${inSeconds(theirs)}`, speed, { atLeast: 0.6 });
      return speed;
    });
  const mean = speeds.reduce((product, speed) => product * speed) ** (1 / speeds.length);
  row('geometric mean', '', mean, { atLeast: 1.5 });
}

export function startUp(runs: number): void {
  heading("A kernel that exits at once, whole process: time over QEMU's");
  const [ours, theirs] = against(5 * runs, scalarKernel('empty'));
  row('start-up', `${inSeconds(ours)}, QEMU ${inSeconds(theirs)}`, ours.seconds / theirs.seconds, {
    atMost: 2.5,
  });
}

export function engines(runs: number): void {
  heading('The compiler against the interpreter, on the hashing kernel');
  const run = ['run', scalarKernel('hashing')];
  const results = race(runs, [
    kncVmWithStats(...run),
    kncVmWithStats(...run, '--engine', 'interpreter', '--max-instructions', '1e8'),
  ]);
  const [compiled, interpreted] = results.map(({ instructions, seconds }) => instructions / seconds / 1e6);
  row('speed ratio', `${figure(compiled)} and ${figure(interpreted)} MIPS`, compiled / interpreted, {
    atLeast: 10,
  });
  row('compiled instructions, %', '', 100 * results[0].compiledShare, { atLeast: 95 });
}
