import { writeFileSync } from 'node:fs';
import { debianLinux, scratchFile } from '../build.js';
import { kncVm, qemu, race } from '../measure.js';
import { heading, inSeconds, row } from '../report.js';

const INIT_SCRIPT = 'sha256sum /bin/busybox';
const digestIn = (output: string): string | undefined => /\b[\da-f]{64}\b/.exec(output)?.[0];

/** The arguments that boot Linux on one thread, and run a script and power off, or with none start a shell. */
export function bootArguments(script = INIT_SCRIPT): string[] {
  const { kernel, initrd } = debianLinux();
  return ['run', kernel, '--initrd', initrd, '--append', `console=ttyS0 -- ${script}`, '--threads', '1'];
}

export function linux(runs: number): void {
  heading("Debian's Linux, whole process");
  const boot = bootArguments();
  const [, kernel, , initrd, , commandLine] = boot;
  const peer = qemu(0, '-kernel', kernel, '-initrd', initrd, '-append', commandLine);
  const [ours, theirs] = race(runs, [kncVm(...boot), peer], digestIn);
  row(
    "boot, over QEMU's time",
    `${inSeconds(ours)}, QEMU ${inSeconds(theirs)}`,
    ours.seconds / theirs.seconds,
    {
      atMost: 4,
    },
  );

  const snapshot = scratchFile('linux.snap');
  const keys = scratchFile('keys');
  writeFileSync(keys, 'echo answer $((6 * 7))\n');
  kncVm(...bootArguments(''), '--until', '/ # ', '--save', snapshot)();
  const [resumed] = race(runs, [kncVm('resume', snapshot, '--input', keys, '--until', 'answer 42')]);
  row('resume and type, over boot', inSeconds(resumed), resumed.seconds / ours.seconds, { atMost: 1 / 5 });
}
