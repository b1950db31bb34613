/** What CR0 and CR4 must say before the x87, MMX or SSE may be used. */
import { Cr0, Cr4 } from '../../architecture.js';
import type { Cpu } from '../../cpu.js';
import { Fault, Vector } from '../../faults.js';
import type { Builder } from '../../ir/builder.js';
import type { Value } from '../../ir/value.js';
import { CR0, CR4 } from '../../layout.js';

const switchedOff = (b: Builder): Value => b.and(b.get(CR0), Cr0.EM | Cr0.TS);
const sseSwitchedOff = (b: Builder): Value => b.or(switchedOff(b), b.and(b.not(b.get(CR4)), Cr4.OSFXSR));
const waitTraps = (b: Builder): Value => b.equal(b.and(b.get(CR0), Cr0.MP | Cr0.TS), Cr0.MP | Cr0.TS);

function refuseX87({ cr0 }: Cpu): never {
  throw new Fault(Vector.NM, `the floating-point unit is off while CR0.${cr0 & Cr0.TS ? 'TS' : 'EM'} is set`);
}

function refuseMmx(cpu: Cpu): never {
  if (cpu.cr0 & Cr0.EM) throw new Fault(Vector.UD, 'MMX and SSE are undefined while CR0.EM is set');
  refuseX87(cpu);
}

function refuseSse(cpu: Cpu): never {
  if (!(cpu.cr4 & Cr4.OSFXSR)) throw new Fault(Vector.UD, 'SSE is undefined until CR4.OSFXSR is set');
  refuseMmx(cpu);
}

export const requireX87 = (b: Builder): void => b.callIf(b.invariant(switchedOff), refuseX87);
export const requireWait = (b: Builder): void => b.callIf(b.invariant(waitTraps), refuseX87);
export const requireMmx = (b: Builder): void => b.callIf(b.invariant(switchedOff), refuseMmx);
export const requireSse = (b: Builder): void => b.callIf(b.invariant(sseSwitchedOff), refuseSse);
