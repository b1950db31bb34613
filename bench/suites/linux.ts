import { debianLinux, scratchFile } from '../build.js';
import { kncVm, qemu, race } from '../measure.js';
import { heading, inSeconds, row } from '../report.js';

const INIT_SCRIPT = 'sha256sum /bin/busybox';
const digestIn = (output: string): string | undefined => /\b[\da-f]{64}\b/.exec(output)?.[0];

/** The arguments that boot Linux on one thread, run a script and power off. */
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
  kncVm(...boot, '--until', 'Run /init', '--save', snapshot)();
  const [resumed] = race(runs, [kncVm('resume', snapshot, '--max-instructions', '1e6')]);
  row('resume, over the boot', inSeconds(resumed), resumed.seconds / ours.seconds, { atMost: 1 / 5 });
}
