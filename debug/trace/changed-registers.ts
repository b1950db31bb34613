import { GENERAL_NAMES, SEGMENT_NAMES } from '../../vm/cpu/cpu-state-schema.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { FS, GS, VECTOR_SIZE } from '../../vm/cpu/layout.js';
import { readCr8 } from '../../vm/cpu/system/control-registers.js';
import { STACK_DEPTH, X87_STATE_SIZE, X87State } from '../../vm/cpu/x87/state.js';
import { hex } from '../../vm/hex.js';

type Reader<State> = readonly [name: string, read: (state: State) => bigint | number];

const MASK_COUNT = 8;
const VECTOR_COUNT = 32;

const SCALARS: readonly Reader<Cpu>[] = [
  ...GENERAL_NAMES.map((name, i): Reader<Cpu> => [name, (cpu) => cpu.general[i]]),
  ['rflags', (cpu) => cpu.flags],
  ...SEGMENT_NAMES.map((name, i): Reader<Cpu> => [name, (cpu) => cpu.selector(i)]),
  ['fs_base', (cpu) => cpu.segment(FS).base],
  ['gs_base', (cpu) => cpu.segment(GS).base],
  ['k_gs_base', (cpu) => cpu.kernelGsBase],
  ...(['cr0', 'cr2', 'cr3', 'cr4', 'efer', 'mxcsr'] as const).map((name): Reader<Cpu> => [
    name,
    (cpu) => cpu[name],
  ]),
  ['cr8', readCr8],
  ...Array.from({ length: MASK_COUNT }, (_, i): Reader<Cpu> => [`k${i}`, (cpu) => cpu.mask(i)]),
];

const X87: readonly Reader<X87State>[] = [
  ...Array.from({ length: STACK_DEPTH }, (_, i): Reader<X87State> => [`st${i}`, (x87) => x87.st(i)]),
  ['fctrl', (x87) => x87.control],
  ['fstat', (x87) => x87.status],
  ['ftag', (x87) => x87.tagWord],
];

const bytesOf = ({ view }: X87State): Uint8Array =>
  new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

/** Tells what an instruction did to a thread's registers. */
export class ChangedRegisters {
  private scalars: readonly (bigint | number)[] = [];
  private readonly vectors = Buffer.alloc(VECTOR_COUNT * VECTOR_SIZE);
  private readonly x87 = new X87State(new DataView(new ArrayBuffer(X87_STATE_SIZE)));

  remember(cpu: Cpu): void {
    this.scalars = SCALARS.map(([, read]) => read(cpu));
    this.vectors.set(cpu.vectors);
    bytesOf(this.x87).set(bytesOf(cpu.x87));
  }

  /** The new values, in hexadecimal, of those that differ from what was remembered. */
  of(cpu: Cpu): Record<string, string> {
    const changed: Record<string, string> = {};
    SCALARS.forEach(([name, read], i) => {
      const value = read(cpu);
      if (value !== this.scalars[i]) changed[name] = hex(value);
    });
    if (Buffer.compare(bytesOf(this.x87), bytesOf(cpu.x87)))
      for (const [name, read] of X87)
        if (read(cpu.x87) !== read(this.x87)) changed[name] = hex(read(cpu.x87));
    if (this.vectors.equals(cpu.vectors)) return changed;
    for (let i = 0; i < VECTOR_COUNT; i++) {
      const [start, end] = [i * VECTOR_SIZE, (i + 1) * VECTOR_SIZE];
      if (this.vectors.compare(cpu.vectors, start, end, start, end))
        changed[`zmm${i}`] = `0x${Buffer.from(cpu.vectors.subarray(start, end)).reverse().toString('hex')}`;
    }
    return changed;
  }
}
