/** Who may change which bits of RFLAGS. */
import { ARITHMETIC_FLAGS, Flag } from '../architecture.js';
import type { Cpu } from '../cpu.js';

export const IOPL_SHIFT = 12;
/** How far VIF lies above IF. */
export const VIF_SHIFT = 10;

/** What POPF changes in any ring. */
export const UNPRIVILEGED_FLAGS = ARITHMETIC_FLAGS | Flag.TF | Flag.DF | Flag.NT | Flag.AC | Flag.ID;
export const DEFINED_FLAGS =
  UNPRIVILEGED_FLAGS | Flag.IF | Flag.IOPL | Flag.RF | Flag.VM | Flag.VIF | Flag.VIP;

/** Whether IOPL lets the program use ports and change IF. */
export const hasIoPrivilege = (cpu: Cpu): boolean =>
  cpu.privilege <= (cpu.controlFlags & Flag.IOPL) >> IOPL_SHIFT;
