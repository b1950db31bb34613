/** Builds the benchmark's guests with the host's gcc. */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const inProject = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));

export const KNC_VM = inProject('bin/knc-vm.js');

const FREESTANDING =
  '-O2 -ffreestanding -nostdlib -static -fno-pie -no-pie -fno-stack-protector -mno-red-zone';
const LINKING = '-Wl,--build-id=none,--no-warn-rwx-segments,-z,noexecstack';

export function scratchFile(name: string): string {
  mkdirSync(inProject('.cache/bench'), { recursive: true });
  return inProject(`.cache/bench/${name}`);
}

function gcc(name: string, flags: string, ...rest: string[]): string {
  execFileSync('gcc', [...flags.split(' '), ...rest, '-o', scratchFile(name)], { stdio: 'inherit' });
  return scratchFile(name);
}

export const scalarWorkloads = (): string[] =>
  readdirSync(inProject('bench/scalar/workloads')).map((file) => file.replace(/\.c$/, ''));

/** A PVH kernel, which QEMU boots too. */
export function scalarKernel(workload: string): string {
  const files = ['link.ld', 'start.S', 'finish.c', `workloads/${workload}.c`];
  const paths = files.map((file) => inProject(`bench/scalar/${file}`));
  return gcc(`${workload}.elf`, `${FREESTANDING} ${LINKING} -fno-math-errno -T`, ...paths);
}

/** A kernel for `knc`, on the runtime of images/. */
export function cardKernel(source: string, variant = 'PLAIN'): string {
  const runtime = inProject('images/runtime');
  const sources = readdirSync(runtime).filter((file) => /\.[cS]$/.test(file));
  const kernel = gcc(
    `${source}-${variant}.elf`,
    `${FREESTANDING} ${LINKING} -Wa,--rewrite-x87 -mno-sse -mno-mmx -fcf-protection=none -D${variant}`,
    ...['-ffunction-sections', '-Wl,-n,--gc-sections', `-B${inProject('bin/gcc')}`, `-I${runtime}`],
    ...['-T', ...['link.ld', ...sources].map((file) => join(runtime, file))],
    inProject(`bench/card/${source}.c`),
  );
  execFileSync(process.execPath, [KNC_VM, 'as', '--mark-k1om', kernel]);
  return kernel;
}

export const nativeMatrixProduct = (): string =>
  gcc('matrix-native', '-O2 -mavx -mfma', inProject('bench/card/matrix-native.c'));

/** Debian's kernel and a busybox initramfs, downloaded once. */
export function debianLinux(): { kernel: string; initrd: string } {
  const directory = inProject('.cache/linux');
  const files = { kernel: join(directory, 'vmlinuz'), initrd: join(directory, 'initrd') };
  if (!existsSync(files.kernel)) execFileSync(inProject('scripts/debian-linux.sh'), [directory]);
  return files;
}
