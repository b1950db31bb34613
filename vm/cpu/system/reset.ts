/** Reset, INIT, and the two ways in which a thread starts: a start-up IPI, and the firmware's hand-over. */
import type { MachineKind } from '../../config.js';
import { PAGE_SIZE } from '../../memory/access.js';
import { NO_PDPTES } from '../../memory/page-walk.js';
import { Attribute, Cr0 } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { CS, DS, ES, FS, GS, RDX, SS } from '../layout.js';
import { COUNTERS_AFTER_RESET } from './counters.js';
import { SIGNATURES } from './cpuid.js';
import { DEBUG_AFTER_RESET } from './debug-registers.js';
import { codeAttributes, dataAttributes, parseDescriptor, SystemType } from './descriptors.js';
import { enterCode, REAL_MODE_LIMIT } from './segments.js';

const REGISTER_NAMES = ['rax', 'rcx', 'rdx', 'rbx', 'rsp', 'rbp', 'rsi', 'rdi'] as const;

/** What firmware hands over: ring 0, interrupts off, segments from a table in RAM, and other registers zero. */
export interface EntryState {
  readonly rip: bigint;
  readonly registers: Partial<Record<(typeof REGISTER_NAMES)[number], bigint>>;
  readonly cr0: number;
  readonly cr3: number;
  readonly cr4: number;
  readonly efer: number;
  readonly gdt: { readonly base: number; readonly limit: number };
  readonly codeSelector: number;
  /** For DS, ES, FS, GS and SS. */
  readonly dataSelector: number;
}

const MXCSR_AFTER_RESET: Record<MachineKind, number> = { knc: 0x20_0000, pc: 0x1f80 };
const CACHES_OFF = Cr0.CD | Cr0.NW;
const DATA_SEGMENTS = [ES, SS, DS, FS, GS];

const segmentAt = (selector: number, base: number, attributes: number) => ({
  selector,
  base: BigInt(base),
  limit: REAL_MODE_LIMIT,
  attributes,
});

/** INIT. It leaves the x87, the vector unit, the TSC and most MSRs alone. */
export function initialize(cpu: Cpu): void {
  cpu.general.fill(0n);
  cpu.general[RDX] = BigInt(SIGNATURES[cpu.machine]);
  cpu.flags = 0;
  cpu.cr0 = (cpu.cr0 & CACHES_OFF) | Cr0.ET;
  cpu.cr2 = 0n;
  cpu.cr3 = cpu.cr4 = cpu.efer = 0;
  cpu.pdptes = NO_PDPTES;
  cpu.gdtr = cpu.idtr = { base: 0n, limit: REAL_MODE_LIMIT };
  cpu.ldtr = segmentAt(0, 0, Attribute.PRESENT | SystemType.LDT);
  cpu.tr = segmentAt(0, 0, Attribute.PRESENT | SystemType.BUSY_TSS);
  for (const index of DATA_SEGMENTS) cpu.setSegment(index, segmentAt(0, 0, dataAttributes(0)));
  enterCode(cpu, segmentAt(0xf000, 0xffff_0000, codeAttributes(0)), 0xfff0n, 0);
  cpu.pagingChanged();
  cpu.mmu.flush(true);
  cpu.debug.restore(DEBUG_AFTER_RESET);
  cpu.activity = 'awaiting-startup';
  cpu.shadow = 'none';
  cpu.initPending = cpu.nmiPending = cpu.nmiBlocked = false;
}

export function powerOn(cpu: Cpu): void {
  cpu.counters.restore(COUNTERS_AFTER_RESET);
  cpu.cr0 = CACHES_OFF;
  initialize(cpu);
  cpu.startupVector = undefined;
  cpu.msrs.clear();
  cpu.tscOffset = cpu.kernelGsBase = 0n;
  cpu.x87.powerOn();
  cpu.vectors.fill(0);
  for (let index = 0; index < 8; index++) cpu.setMask(index, 0);
  cpu.mxcsr = MXCSR_AFTER_RESET[cpu.machine];
}

/** A start-up IPI names the page at which real mode begins. */
export function startUp(cpu: Cpu, page: number): void {
  const base = page * PAGE_SIZE;
  enterCode(cpu, segmentAt(base >> 4, base, codeAttributes(0)), 0n, 0);
  cpu.startupVector = undefined;
  cpu.nmiPending = false;
  cpu.activity = 'running';
}

/** For a thread that has just been powered on. */
export function enter(cpu: Cpu, entry: EntryState): void {
  const { gdt } = entry;
  const segmentOf = (selector: number) =>
    parseDescriptor(selector, new DataView(cpu.platform.ram.read(gdt.base + selector, 8).buffer));
  cpu.general.set(REGISTER_NAMES.map((name) => entry.registers[name] ?? 0n));
  cpu.cr0 = entry.cr0;
  cpu.cr3 = entry.cr3;
  cpu.cr4 = entry.cr4;
  cpu.efer = entry.efer;
  cpu.pagingChanged();
  cpu.mmu.flush(true);
  cpu.gdtr = { base: BigInt(gdt.base), limit: gdt.limit };
  // Until the kernel has an IDT, a fault should end the run at once and not wander through low memory.
  cpu.idtr = { base: 0n, limit: 0 };
  for (const index of DATA_SEGMENTS) cpu.setSegment(index, segmentOf(entry.dataSelector));
  cpu.setSegment(CS, segmentOf(entry.codeSelector));
  cpu.rip = entry.rip;
  cpu.modeChanged();
  cpu.x87.initialize();
  cpu.activity = 'running';
}
