import { bootThreadOf, type MachineConfig } from '../../vm/config.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import type { EngineKind } from '../../vm/cpu/engine/engine.js';
import { Fault } from '../../vm/cpu/faults.js';
import { CS } from '../../vm/cpu/layout.js';
import { Access, PAGE_SIZE } from '../../vm/memory/access.js';
import type { Ram } from '../../vm/memory/ram.js';
import { System } from '../../vm/system.js';

export const ENGINES = ['interpreter', 'jit'] as const;

/** Where `run` puts code unless told otherwise. */
export const CODE = 0x100000;
/** 64 KiB of data whose pages are already in the TLB, so that compiled code does not leave to fetch them. */
export const DATA = 0x200000;
/** The first RSP. The page below it is in the TLB too. */
export const STACK = 0x300000;
/** Four levels of tables, which map all 16 MiB of RAM with 2 MiB user pages, and the devices below 4 GiB. */
export const PAGE_TABLES = 0x1000;
/** Null, then flat ring-0 segments: 64-bit code, data, 32-bit code. */
export const GDT = 0x8000;

const MEMORY = 16 * 2 ** 20;
const [OPEN_TABLE, OPEN_LARGE_PAGE] = [0x67n, 0xe7n];

const quads = (...values: bigint[]) => new Uint8Array(BigUint64Array.from(values).buffer);
const largePages = (base: number, count: number) =>
  quads(...Array.from({ length: count }, (_, i) => BigInt(base + i * 2 ** 21) | OPEN_LARGE_PAGE));
const table = (index: number) => PAGE_TABLES + index * PAGE_SIZE;

export interface RigOptions extends Partial<MachineConfig> {
  engine: EngineKind;
  compileThreshold?: number;
}

/**
 * A machine whose boot thread is in 64-bit mode at ring 0, with no IDT. Its `jit` engine compiles on first sight.
 * `run` drives that thread alone; `system.timekeeper.run` drives the whole machine.
 */
export class Rig {
  readonly system: System;
  readonly cpu: Cpu;
  readonly ram: Ram;
  /** What the guest has written to the console, and what waits for it there. */
  readonly output: number[] = [];
  readonly input: number[] = [];
  private end: bigint | undefined;
  private runsAlone = false;
  private readonly refuse = () => false;

  constructor({ engine, compileThreshold = 1, ...overrides }: RigOptions) {
    const defaults = {
      machine: 'pc',
      cores: 1,
      threads: 1,
      memory: MEMORY,
      quantum: 100_000,
      qemuExit: false,
    } as const;
    const config = { ...defaults, ...overrides };
    const { input, output } = this;
    const console = {
      write: (byte: number) => void output.push(byte),
      get available() {
        return input.length;
      },
      read: () => input.shift() ?? 0,
    };
    this.system = new System(config, { engine, compileThreshold, console });
    this.cpu = this.system.threads[bootThreadOf(config)];
    this.ram = this.system.ram;
    this.system.boot({
      commandLine: '',
      contents: [
        { address: table(0), bytes: quads(BigInt(table(1)) | OPEN_TABLE) },
        {
          address: table(1),
          bytes: quads(BigInt(table(2)) | OPEN_TABLE, 0n, 0n, BigInt(table(3)) | OPEN_TABLE),
        },
        { address: table(2), bytes: largePages(0, MEMORY / 2 ** 21) },
        { address: table(3), bytes: largePages(3 * 2 ** 30, 512) },
        { address: GDT, bytes: quads(0n, 0x00af9b000000ffffn, 0x00cf93000000ffffn, 0x00cf9b000000ffffn) },
      ],
      entry: {
        rip: BigInt(CODE),
        registers: { rsp: BigInt(STACK) },
        cr0: 0x80010033,
        cr3: PAGE_TABLES,
        cr4: config.machine === 'pc' ? 0x620 : 0x20,
        efer: 0xd01,
        gdt: { base: GDT, limit: 31 },
        codeSelector: 0x08,
        dataSelector: 0x10,
      },
    });
    // Under `run` there is no schedule, so a clock or a device has no earlier thread to wait for.
    const { timekeeper } = this.system;
    const synchronize = timekeeper.synchronize.bind(timekeeper);
    timekeeper.synchronize = (cpu) => this.runsAlone || synchronize(cpu);
    this.warm(DATA, 16);
    this.warm(STACK - PAGE_SIZE, 1);
  }

  /** Instructions that the interpreter has run; a test of compiled code can check that this stays put. */
  get interpreted(): number {
    return this.system.engine.statistics.interpretedInstructions;
  }

  /** Puts pages into the TLB. */
  warm(address: number, pages: number): void {
    for (let page = 0; page < pages; page++) {
      for (const access of [Access.WRITE, Access.READ])
        this.cpu.mmu.translate(0, address + page * PAGE_SIZE, 1, access);
    }
  }

  /**
   * Runs code until control reaches its end, and takes no interrupts. A fault is returned, not delivered.
   * Running the same bytes again reuses their translation.
   */
  run(code: ArrayLike<number>, at = CODE, limit = 1_000_000): Fault | undefined {
    const { cpu, system } = this;
    this.ram.write(at, Uint8Array.from(code));
    system.engine.forgetRewrites();
    cpu.rip = BigInt(at) - (cpu.in64BitMode ? 0n : cpu.segment(CS).base);
    const end = BigInt(at + code.length);
    if (end !== this.end) system.engine.setBreakpoints({ addresses: new Set([end]), admits: this.refuse });
    this.end = end;
    for (let left = limit; cpu.linearRip !== end; left -= Math.max(1, cpu.finishSlice(false))) {
      if (left <= 0) throw new Error(`the code did not reach its end within ${limit} instructions`);
      cpu.beginSlice(left);
      this.runsAlone = true;
      try {
        system.engine.run(cpu);
      } catch (thrown) {
        if (!(thrown instanceof Fault)) throw thrown;
        cpu.mmu.releaseBounceBuffers(false);
        cpu.finishSlice(true);
        return thrown;
      } finally {
        this.runsAlone = false;
      }
    }
    return undefined;
  }
}
