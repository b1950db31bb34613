import { cardKernel, inProject } from '../build.js';
import { peakMemory } from '../measure.js';
import { figure, heading, row } from '../report.js';
import { bootArguments } from './linux.js';

/** Ten times as many instructions as the boot has. */
const LONG_SCRIPT = 'for i in $(seq 130); do sha256sum /bin/busybox; ls -lR /sys/class > /dev/null; done';

export function memory(): void {
  heading('Peak memory in MiB, guest RAM included');
  const linux = peakMemory(...bootArguments());
  row('hello.elf, 4 cores', '', peakMemory('run', inProject('images/hello.elf'), '--cores', '4'), {
    atMost: 200,
  });
  row('Linux', '', linux, { atMost: 500 });

  heading('Peak memory of a run ten times as long, over the short one');
  const compare = (name: string, long: number, short: number): void =>
    row(name, `${figure(long)} and ${figure(short)} MiB`, long / short);
  compare('Linux', peakMemory(...bootArguments(LONG_SCRIPT)), linux);
  const rewriting = ['run', cardKernel('rewriting'), '--max-instructions'];
  compare('a guest rewriting its code', peakMemory(...rewriting, '6e9'), peakMemory(...rewriting, '6e8'));
}
