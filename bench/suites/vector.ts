import { cardKernel, nativeMatrixProduct } from '../build.js';
import { kncVmWithStats, native, race, type Sample, type Stats, wholeOutput } from '../measure.js';
import { figure, heading, inSeconds, row } from '../report.js';

const product = (variant: string) => kncVmWithStats('run', cardKernel('matrix', variant));
const nanosecondsEach = ({ seconds, instructions }: Sample & Stats): number => (1e9 * seconds) / instructions;

export function vector(runs: number): void {
  heading('A matrix product with broadcast operands: speed over native 128-bit FMA');
  const single = product('SINGLE');
  const [ours, theirs] = race(runs, [single, native(nativeMatrixProduct())], wholeOutput);
  row('single precision', `${inSeconds(ours)}, native ${inSeconds(theirs)}`, theirs.seconds / ours.seconds, {
    atLeast: 1 / 6,
  });

  heading("Its variants: time per instruction over single precision's");
  for (const variant of ['DOUBLE', 'MASKED', 'SWIZZLED', 'INTEGER']) {
    const [cost, plain] = race(runs, [product(variant), single]).map(nanosecondsEach);
    row(variant.toLowerCase(), `${figure(cost)} and ${figure(plain)} ns`, cost / plain, { atMost: 2 });
  }
}
