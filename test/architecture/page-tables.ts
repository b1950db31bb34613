import { writeCr0, writeCr3, writeCr4 } from '../../vm/cpu/system/control-registers.js';
import type { Guest, Options } from './guest.js';
import { CR0, CR4, EFER } from './manual.js';

export const [P, W, U, A, D, PS, G] = [1n, 2n, 4n, 0x20n, 0x40n, 0x80n, 0x100n];
export const NX = 1n << 63n;
export const OPEN = P | W | U;

export const FORMATS = ['32-bit', 'pae', '4-level'] as const;
export type Format = (typeof FORMATS)[number];

/** The page under test, the frame behind it, and a second frame. */
export const [PAGE, FRAME, OTHER_FRAME] = [0x4000_0000, 0x40_0000, 0x80_0000];
export const ROOT = 0x20000;
const [POINTERS, LOW_DIRECTORY, DIRECTORY, TABLE] = [0x21000, 0x22000, 0x23000, 0x24000];

/** Where the entries that lead to `PAGE` lie, and what each names. The first 2 MiB have others. */
const PATHS: Record<Format, Record<string, [address: number, next: number]>> = {
  '32-bit': { pde: [ROOT + 0x400, TABLE], pte: [TABLE, FRAME] },
  pae: { pdpte: [ROOT + 8, DIRECTORY], pde: [DIRECTORY, TABLE], pte: [TABLE, FRAME] },
  '4-level': {
    pml4e: [ROOT, POINTERS],
    pdpte: [POINTERS + 8, DIRECTORY],
    pde: [DIRECTORY, TABLE],
    pte: [TABLE, FRAME],
  },
};

/** The levels with rights that concern `PAGE` alone. */
export const levelsOf = (format: Format) => (format === '4-level' ? ['pdpte', 'pde', 'pte'] : ['pde', 'pte']);
export const entryAddress = (format: Format, level: string) => PATHS[format][level][0];
export const entrySize = (format: Format) => (format === '32-bit' ? 4 : 8);

export interface PagingOptions extends Options {
  /** By level, the bits to flip in an entry that allows everything. */
  flip?: Record<string, bigint>;
  large?: boolean;
  nxe?: boolean;
  wp?: boolean;
}

export function paged(
  guest: (options: Options) => Guest,
  format: Format,
  { flip = {}, large = false, nxe = true, wp = true, ...options }: PagingOptions = {},
): Guest {
  const g = guest({ mode: format === '4-level' ? 'long' : 'protected', ...options });
  if (format === '32-bit') {
    g.write(ROOT, 4, BigInt(LOW_DIRECTORY) | OPEN);
    for (let page = 0; page < 0x30; page++) g.write(LOW_DIRECTORY + 4 * page, 4, BigInt(page << 12) | OPEN);
  } else {
    g.write(format === 'pae' ? ROOT : POINTERS, 8, BigInt(LOW_DIRECTORY) | (format === 'pae' ? P : OPEN));
    g.write(LOW_DIRECTORY, 8, PS | OPEN);
  }
  for (const [level, [address, next]] of Object.entries(PATHS[format])) {
    const rights = format === 'pae' && level === 'pdpte' ? P : OPEN;
    const entry = large && level === 'pde' ? BigInt(FRAME) | PS : BigInt(next);
    g.write(address, entrySize(format), (entry | rights) ^ (flip[level] ?? 0n));
  }
  if (format === '4-level' && !nxe) g.setMsr(0xc0000080, EFER.LME);
  if (format !== '4-level' && nxe) g.setMsr(0xc0000080, EFER.NXE);
  writeCr4(g.cpu, BigInt(g.cpu.cr4 | (format !== '32-bit' ? CR4.PAE : large ? CR4.PSE : 0)));
  writeCr3(g.cpu, BigInt(ROOT));
  writeCr0(g.cpu, BigInt(CR0.PG + CR0.PE + (wp ? CR0.WP : 0)));
  return g.set({ rbx: PAGE });
}
