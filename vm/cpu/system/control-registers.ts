/** Checked writes to CR0 to CR8 and to EFER. */
import type { MachineKind } from '../../config.js';
import { hex } from '../../hex.js';
import { isValidPdpte, NO_PDPTES, PHYSICAL_ADDRESS_BITS, readPdptes } from '../../memory/page-walk.js';
import { Attribute, Cr0, Cr4, Efer } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { CS } from '../layout.js';
import { SystemType, typeOf } from './descriptors.js';

const union = (bits: Record<string, number>): number => Object.values(bits).reduce((all, bit) => all + bit);

export const CR0_BITS = union(Cr0);
export const EFER_BITS = union(Efer);
export const CR4_BITS: Record<MachineKind, number> = {
  knc: union(Cr4) & ~(Cr4.PGE | Cr4.OSFXSR | Cr4.OSXMMEXCPT),
  pc: union(Cr4),
};
const MACHINE_STATUS = Cr0.PE | Cr0.MP | Cr0.EM | Cr0.TS;
const RELOADS_PDPTES = Cr0.PG | Cr0.CD | Cr0.NW;
const PHYSICAL_LIMIT = 1n << BigInt(PHYSICAL_ADDRESS_BITS);
const PRIORITY_SHIFT = 4;

const refusal = (register: string, value: bigint, why: string): Fault =>
  new Fault(Vector.GP, `${register} cannot be ${hex(value)}: ${why}`);

function requireOnly(register: string, value: bigint, allowed: number): void {
  const reserved = value & ~BigInt(allowed);
  if (reserved) throw refusal(register, value, `this processor reserves ${hex(reserved)}`);
}

/** The PDPTEs that go with these control registers. */
function pdptesFor(cpu: Cpu, cr0: number, root: number, cr4: number): readonly bigint[] {
  if (!(cr0 & Cr0.PG && cr4 & Cr4.PAE) || cpu.efer & Efer.LME) return NO_PDPTES;
  const pdptes = readPdptes(cpu.platform.ram, root);
  if (pdptes.every(isValidPdpte)) return pdptes;
  throw new Fault(Vector.GP, `a PDPTE at ${hex(root)} has reserved bits set, as R/W and U/S are under PAE`);
}

function translationChanged(cpu: Cpu): void {
  cpu.pagingChanged();
  cpu.mmu.flush(true);
}

function whyNotCr0(cpu: Cpu, cr0: number): string | undefined {
  if (cr0 & Cr0.NW && !(cr0 & Cr0.CD)) return 'NW needs CD';
  if (!(cr0 & Cr0.PG)) return cpu.in64BitMode ? '64-bit code cannot turn paging off' : undefined;
  if (!(cr0 & Cr0.PE)) return 'PG needs PE';
  if (cpu.longMode || !(cpu.efer & Efer.LME)) return undefined;
  if (!(cpu.cr4 & Cr4.PAE)) return 'long mode needs CR4.PAE';
  if (cpu.segment(CS).attributes & Attribute.LONG) return 'long mode cannot begin while CS has its L bit set';
  return typeOf(cpu.tr.attributes) === SystemType.BUSY_TSS_16
    ? 'long mode cannot use a 16-bit TSS'
    : undefined;
}

export function writeCr0(cpu: Cpu, value: bigint): void {
  requireOnly('CR0', value, 0xffff_ffff);
  const cr0 = (Number(value) & CR0_BITS) | Cr0.ET;
  const why = whyNotCr0(cpu, cr0);
  if (why) throw refusal('CR0', value, why);
  const changed = cr0 ^ cpu.cr0;
  const longMode = cr0 & Cr0.PG && cpu.efer & Efer.LME;
  if (changed & RELOADS_PDPTES) cpu.pdptes = pdptesFor(cpu, cr0, cpu.cr3, cpu.cr4);
  cpu.cr0 = cr0;
  cpu.efer = longMode ? cpu.efer | Efer.LMA : cpu.efer & ~Efer.LMA;
  if (changed & (RELOADS_PDPTES | Cr0.WP)) translationChanged(cpu);
  cpu.modeChanged();
}

/** LMSW, which cannot leave protected mode. */
export function writeMachineStatus(cpu: Cpu, value: bigint): void {
  const kept = cpu.cr0 & (~MACHINE_STATUS | Cr0.PE);
  writeCr0(cpu, BigInt((kept | (Number(value) & MACHINE_STATUS)) >>> 0));
}

export function writeCr3(cpu: Cpu, value: bigint): void {
  if (value >= PHYSICAL_LIMIT) throw refusal('CR3', value, `addresses have ${PHYSICAL_ADDRESS_BITS} bits`);
  const root = Number(value);
  cpu.pdptes = pdptesFor(cpu, cpu.cr0, root, cpu.cr4);
  cpu.cr3 = root;
  cpu.pagingChanged();
  cpu.mmu.flush(false);
}

export function writeCr4(cpu: Cpu, value: bigint): void {
  requireOnly('CR4', value, CR4_BITS[cpu.machine]);
  const cr4 = Number(value);
  if (cpu.longMode && !(cr4 & Cr4.PAE)) throw refusal('CR4', value, 'long mode needs PAE');
  const affectsPaging = (cr4 ^ cpu.cr4) & (Cr4.PSE | Cr4.PAE | Cr4.PGE);
  if (affectsPaging) cpu.pdptes = pdptesFor(cpu, cpu.cr0, cpu.cr3, cr4);
  cpu.cr4 = cr4;
  if (affectsPaging) translationChanged(cpu);
}

export const readCr8 = (cpu: Cpu): bigint => BigInt(cpu.apic.taskPriority >> PRIORITY_SHIFT);

export function writeCr8(cpu: Cpu, value: bigint): void {
  requireOnly('CR8', value, 0xf);
  cpu.apic.taskPriority = Number(value) << PRIORITY_SHIFT;
  cpu.deviceAccessed();
}

export function writeEfer(cpu: Cpu, value: bigint): void {
  requireOnly('EFER', value, EFER_BITS);
  const efer = (Number(value) & ~Efer.LMA) | (cpu.efer & Efer.LMA);
  const changed = efer ^ cpu.efer;
  if (changed & Efer.LME && cpu.cr0 & Cr0.PG) throw refusal('EFER', value, 'LME is fixed while paging is on');
  cpu.efer = efer;
  if (changed & Efer.NXE) translationChanged(cpu);
}
