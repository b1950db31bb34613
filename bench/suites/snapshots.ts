/** Unlike the other suites, this one times calls of the library within one process. */
import { readFileSync, statSync } from 'node:fs';
import { Machine, writeSnapshot } from '../../index.js';
import { PAGE_SIZE } from '../../vm/memory/access.js';
import { inProject, scratchFile } from '../build.js';
import { median } from '../measure.js';
import { figure, heading, row } from '../report.js';

const MIB = 2 ** 20;
const RAM_SIZE = 512 * MIB;
const DIRTY_PAGES = 100;
/** Calls this short need more samples than whole processes do. */
const SAMPLES_PER_RUN = 15;
/** Above the kernel and its stacks. */
const FREE_RAM = 64 * MIB;

/** The median time of `action` in milliseconds, without that of `prepare`. */
function timeOf(samples: number, action: () => void, prepare?: () => void): number {
  const times = Array.from({ length: samples }, () => {
    prepare?.();
    const start = performance.now();
    action();
    return performance.now() - start;
  });
  return median(times, (time) => time);
}

async function finishedHello(memory: number): Promise<Machine> {
  const machine = Machine.fromImage(readFileSync(inProject('images/hello.elf')), { memory });
  const { status } = await machine.run();
  if (status !== 0) throw new Error(`hello.elf gave status ${status}`);
  return machine;
}

async function restoring(runs: number): Promise<void> {
  heading(`Restoring in memory: 512 MiB, 4 threads, ${DIRTY_PAGES} dirty pages`);
  const machine = await finishedHello(RAM_SIZE);
  const [snapshot, hash] = [machine.snapshot(), machine.stateHash()];
  const scribble = new Uint8Array(PAGE_SIZE).fill(0xa5);
  const dirty = (): void => {
    for (let page = 0; page < DIRTY_PAGES; page++) machine.writePhysical(FREE_RAM + page * MIB, scribble);
  };
  const restore = timeOf(runs * SAMPLES_PER_RUN, () => machine.restore(snapshot), dirty);
  if (machine.stateHash() !== hash) throw new Error('the restored machine differs');

  // Both buffers are filled first, so that the copy pays for no page faults.
  const [from, to] = [1, 2].map((byte) => new Uint8Array(RAM_SIZE).fill(byte));
  const copy = timeOf(runs, () => to.set(from));
  row('copying RAM, over restore', `${figure(copy)} and ${figure(restore)} ms`, copy / restore, {
    atLeast: 50,
  });
}

async function saving(runs: number): Promise<void> {
  const path = scratchFile('saved.snap');
  const filler = readFileSync(process.execPath).subarray(0, 16 * MIB);
  const measure = async (memory: number, data: Uint8Array) => {
    const machine = await finishedHello(memory);
    const time = timeOf(
      runs * (data.length ? 1 : SAMPLES_PER_RUN),
      () => writeSnapshot(path, machine.snapshot()),
      () => machine.writePhysical(FREE_RAM, data),
    );
    return { time, size: statSync(path).size / 1024 };
  };

  // Ten times the default is more than a machine can have.
  heading('Saving with --memory 3500M, over 350M');
  for (const [name, data] of [
    ['hello.elf', new Uint8Array()],
    ['16 MiB more', filler],
  ] as const) {
    const [small, large] = [await measure(350 * MIB, data), await measure(3500 * MIB, data)];
    row(`${name}, size`, `${figure(large.size)} and ${figure(small.size)} KiB`, large.size / small.size);
    row(`${name}, time`, `${figure(large.time)} and ${figure(small.time)} ms`, large.time / small.time);
  }
}

export async function snapshots(runs: number): Promise<void> {
  await restoring(runs);
  await saving(runs);
}
