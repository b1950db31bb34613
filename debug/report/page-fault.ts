import type { Cpu } from '../../vm/cpu/cpu.js';
import type { Fault } from '../../vm/cpu/faults.js';
import { RSP, SS } from '../../vm/cpu/layout.js';
import { physicalAddress } from '../../vm/cpu/peek.js';
import { hex } from '../../vm/hex.js';
import { Access, PAGE_SIZE } from '../../vm/memory/access.js';
import { Rights, type WalkEntry } from '../../vm/memory/page-walk.js';
import { linearOf, padHex } from './place.js';

export type PageFault = Fault & { readonly address: bigint };

const ErrorCode = { PRESENT: 1, WRITE: 2, USER: 4, FETCH: 16 } as const;
/** A store this far below the stack pointer is still a push, an interrupt frame or the red zone. */
const BELOW_STACK = 128n;
const LARGEST_FRAME = BigInt(4 * PAGE_SIZE);

export const isPageFault = (fault: Fault): fault is PageFault => fault.address !== undefined;

const accessOf = ({ errorCode }: Fault): number =>
  (errorCode & ErrorCode.FETCH ? Access.EXECUTE : errorCode & ErrorCode.WRITE ? Access.WRITE : Access.READ) |
  (errorCode & ErrorCode.USER ? Access.USER : 0);

function describeRights(cpu: Cpu, { level, low, high }: WalkEntry): string {
  if (!(low & Rights.PRESENT)) return '';
  if (level === 'PDPTE' && cpu.paging.format === 'pae') return 'present';
  const rights = [
    low & Rights.WRITABLE ? 'writable' : 'read-only',
    low & Rights.USER ? 'user' : 'supervisor',
    level !== 'PTE' && low & Rights.LARGE && 'large',
    high < 0 && 'no-execute',
  ];
  return rights.filter(Boolean).join(', ');
}

/** One line for each entry that the processor read. */
export function describeWalk(cpu: Cpu, fault: PageFault): string[] {
  const walk = cpu.mmu.inspect(fault.address, accessOf(fault));
  const entrySize = cpu.paging.format === '32-bit' ? 4 : 8;
  const rows = walk.entries.map(({ level, address }) => {
    const index = (address % (level === 'PDPTE' && cpu.paging.format === 'pae' ? 32 : PAGE_SIZE)) / entrySize;
    return `${level.padEnd(5)} ${String(index).padStart(4)} at ${hex(address)}`;
  });
  const width = Math.max(...rows.map((row) => row.length));
  return walk.entries.map((entry, depth) => {
    const value = (entrySize === 8 ? padHex(entry.high >>> 0, 8) : '') + padHex(entry.low >>> 0, 8);
    const notes = [
      entry.address < cpu.platform.ram.size ? describeRights(cpu, entry) : 'outside RAM',
      walk.failure !== undefined && depth === walk.failedEntry && `<- ${walk.failure}`,
    ];
    return [rows[depth].padEnd(width), value, ...notes].filter(Boolean).join('  ');
  });
}

/** A write at the top of the stack found no page, and a little higher there is one. */
export function isStackOverflow(cpu: Cpu, { address, errorCode }: PageFault): boolean {
  if (errorCode & ErrorCode.PRESENT || !(errorCode & ErrorCode.WRITE)) return false;
  const top = linearOf(cpu, SS, cpu.general[RSP]);
  const isMapped = (at: bigint): boolean => physicalAddress(cpu, at) !== undefined;
  // Above a stack pointer that is still mapped, the access has left the stack at its other end.
  const end = isMapped(top) ? top : top + LARGEST_FRAME;
  if (address < top - BELOW_STACK || address >= end) return false;
  for (let at = address; at <= address + LARGEST_FRAME; at += BigInt(PAGE_SIZE))
    if (isMapped(at)) return true;
  return false;
}
