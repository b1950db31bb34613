import type { Cpu } from '../../vm/cpu/cpu.js';
import { printable } from '../../vm/firmware/symbols.js';
import { Access } from '../../vm/memory/access.js';
import type { Stop } from '../../vm/stop.js';
import type { Halt } from '../history/debugger.js';
import { hexByte } from './packets.js';
import { REGISTERS } from './registers.js';
import { formatRegister } from './state-access.js';

/** gdb's own numbers, which are the same on every host. */
const Signal = { INT: 2, TRAP: 5, SEGV: 11, STOP: 17 } as const;

const WATCH_FIELDS: Record<number, string> = {
  [Access.WRITE]: 'watch',
  [Access.READ]: 'rwatch',
  [Access.MODIFY]: 'awatch',
};

/** With these gdb can show a frame, or go on, without asking for more. */
const EXPEDITED = [...REGISTERS.entries()].filter(([, { name }]) => ['rbp', 'rsp', 'rip'].includes(name));

/** 0 means any thread. */
export const threadId = (cpu: Cpu): string => (cpu.index + 1).toString(16);

function signalOf(halt: Halt): number {
  if (halt.reason === 'ended') return halt.stop.reason === 'triple-fault' ? Signal.SEGV : Signal.STOP;
  return halt.reason === 'interrupted' ? Signal.INT : Signal.TRAP;
}

function causeOf(halt: Halt): string {
  if (halt.reason === 'watchpoint')
    return `${WATCH_FIELDS[halt.watchpoint.access]}:${halt.watchpoint.address.toString(16)};`;
  if (halt.reason === 'breakpoint') return 'swbreak:;';
  return halt.reason === 'history-begins' ? 'replaylog:begin;' : '';
}

export function stopReply(halt: Halt): string {
  const registers = EXPEDITED.map(
    ([number, register]) => `${hexByte(number)}:${formatRegister(halt.thread, register)};`,
  );
  return `T${hexByte(signalOf(halt))}${causeOf(halt)}thread:${threadId(halt.thread)};${registers.join('')}`;
}

export const exitReply = (status: number): string => `W${hexByte(status)}`;

/** A guest that leaves by itself is gone. Any other end is worth a look first. */
export const isWorthALook = ({ reason }: Stop): boolean => reason !== 'exit' && reason !== 'power-off';

export function describeEnd(stop: Stop): string {
  const detail = stop.reason === 'triple-fault' ? `: ${printable(stop.chain[0]?.cause ?? '')}` : '';
  return `knc-vm: the run is over (${stop.reason}${detail}). Look around or go back; going on exits.`;
}
