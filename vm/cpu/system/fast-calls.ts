/** SYSCALL, SYSENTER and their returns, which load flat segments without reading a descriptor. */
import { fromHalves, highHalf, lowHalf } from '../../halves.js';
import { hex } from '../../hex.js';
import { Attribute, Cr0, Efer, Flag, isCanonical } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { Fault, Vector } from '../faults.js';
import { RCX, RDX, RSP, SS } from '../layout.js';
import { codeAttributes, dataAttributes, isNull, RPL } from './descriptors.js';
import { DEFINED_FLAGS } from './flags.js';
import { Msr, storedMsr } from './msrs.js';
import { enterCode } from './segments.js';

const R11 = 11;

const flatSegment = (selector: number, attributes: number) => ({
  selector: selector & 0xffff,
  base: 0n,
  limit: 0xffff_ffff,
  attributes: attributes | Attribute.GRANULAR,
});

function enterFlat(cpu: Cpu, code: number, stack: number, rip: bigint, long: boolean): void {
  const privilege = code & RPL;
  cpu.setSegment(SS, flatSegment(stack, dataAttributes(privilege) | Attribute.BIG));
  const attributes = codeAttributes(privilege) | (long ? Attribute.LONG : Attribute.BIG);
  enterCode(cpu, flatSegment(code, attributes), long ? rip : BigInt.asUintN(32, rip), privilege);
}

function requireCanonical(address: bigint, register: string): void {
  if (!isCanonical(address))
    throw new Fault(Vector.GP, `${register} is ${hex(address)}, which is not canonical`);
}

/** STAR's upper half: SYSCALL's selector, then SYSRET's. */
function starSelectors(cpu: Cpu): number {
  if (!(cpu.efer & Efer.SCE)) throw new Fault(Vector.UD, 'SYSCALL and SYSRET need EFER.SCE');
  return highHalf(storedMsr(cpu, Msr.STAR));
}

/** These two are single-stepped by the TF that they leave, not by the one that they find. */
function setFlags(cpu: Cpu, flags: number): void {
  cpu.flags = flags;
  cpu.debug.stepping = (flags & Flag.TF) !== 0;
}

export function syscall(cpu: Cpu, next: bigint): void {
  const selector = starSelectors(cpu);
  const { flags } = cpu;
  cpu.general[RCX] = next;
  cpu.general[R11] = fromHalves(0, flags);
  setFlags(cpu, flags & ~lowHalf(storedMsr(cpu, Msr.SFMASK)));
  enterFlat(cpu, selector & ~RPL, selector + 8, storedMsr(cpu, Msr.LSTAR), true);
}

export function sysret(cpu: Cpu, long: boolean): void {
  const selector = (starSelectors(cpu) >>> 16) | RPL;
  if (cpu.privilege !== 0) throw new Fault(Vector.GP, 'SYSRET needs ring 0');
  const rip = cpu.general[RCX];
  if (long) requireCanonical(rip, 'RCX');
  setFlags(cpu, lowHalf(cpu.general[R11]) & DEFINED_FLAGS & ~(Flag.RF | Flag.VM));
  enterFlat(cpu, selector + (long ? 16 : 0), selector + 8, rip, long);
}

function sysenterSelector(cpu: Cpu): number {
  const selector = Number(storedMsr(cpu, Msr.SYSENTER_CS) & 0xffffn);
  if (cpu.cr0 & Cr0.PE && !isNull(selector)) return selector;
  throw new Fault(Vector.GP, 'SYSENTER and SYSEXIT need protected mode and a selector in SYSENTER_CS');
}

export function sysenter(cpu: Cpu): void {
  const selector = sysenterSelector(cpu) & ~RPL;
  cpu.controlFlags &= ~(Flag.VM | Flag.IF);
  cpu.general[RSP] = BigInt.asUintN(cpu.longMode ? 64 : 32, storedMsr(cpu, Msr.SYSENTER_ESP));
  enterFlat(cpu, selector, selector + 8, storedMsr(cpu, Msr.SYSENTER_EIP), cpu.longMode);
}

export function sysexit(cpu: Cpu, long: boolean): void {
  const selector = (sysenterSelector(cpu) + (long ? 32 : 16)) | RPL;
  if (long) {
    requireCanonical(cpu.general[RCX], 'RCX');
    requireCanonical(cpu.general[RDX], 'RDX');
  }
  cpu.general[RSP] = BigInt.asUintN(long ? 64 : 32, cpu.general[RCX]);
  enterFlat(cpu, selector, selector + 8, cpu.general[RDX], long);
}
