import { Flag } from '../../vm/cpu/architecture.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { hex } from '../../vm/hex.js';
import { padHex } from './place.js';

const GENERAL_NAMES = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];
const SEGMENT_NAMES = ['es', 'cs', 'ss', 'ds', 'fs', 'gs'];
const NAMED_FLAGS = ['CF', 'PF', 'AF', 'ZF', 'SF', 'TF', 'IF', 'DF', 'OF', 'NT', 'RF', 'VM', 'AC'] as const;
const PER_ROW = 4;

function generalRows(cpu: Cpu): string[] {
  const [prefix, bits, count] = cpu.in64BitMode ? ['r', 64, 16] : ['e', 32, 8];
  const cells = Array.from({ length: count }, (_, index) => {
    const name = `${prefix}${GENERAL_NAMES[index] ?? index}`;
    return `${name.padEnd(3)} ${padHex(BigInt.asUintN(bits, cpu.general[index]), bits / 4)}`;
  });
  return Array.from({ length: count / PER_ROW }, (_, row) =>
    cells.slice(row * PER_ROW, (row + 1) * PER_ROW).join('  '),
  );
}

export function describeRegisters(cpu: Cpu): string[] {
  const { flags, cr0, cr2, cr3, cr4, efer, gdtr, idtr, tr } = cpu;
  const setFlags = NAMED_FLAGS.filter((name) => flags & Flag[name]).join(' ');
  const selectors = SEGMENT_NAMES.map((name, index) => `${name} ${hex(cpu.selector(index))}`);
  const controls = Object.entries({ cr0, cr2, cr3, cr4, efer }).map(([name, bits]) => `${name} ${hex(bits)}`);
  const tables = Object.entries({ gdt: gdtr, idt: idtr }).map(
    ([name, { base, limit }]) => `${name} ${hex(base)} limit ${hex(limit)}`,
  );
  return [
    ...generalRows(cpu),
    [`${cpu.in64BitMode ? 'rip' : 'eip'} ${hex(cpu.rip)}`, `flags ${hex(flags)} [${setFlags}]`].join('  '),
    [...selectors, `tr ${hex(tr.selector)}`].join('  '),
    controls.join('  '),
    tables.join('  '),
  ];
}
