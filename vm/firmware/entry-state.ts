import type { MachineKind } from '../config.js';
import type { EntryState } from '../cpu/system/reset.js';
import { ByteWriter, KIB, PAGE_SIZE } from './bytes.js';
import type { PageTables } from './page-tables.js';
import type { RamLayout } from './ram-layout.js';

const CR0 = { PE: 0x1, MP: 0x2, ET: 0x10, NE: 0x20, PG: 0x8000_0000 };
const CR4 = { PAE: 0x20, OSFXSR: 0x200, OSXMMEXCPT: 0x400 };
const EFER = { LME: 0x100, LMA: 0x400 };

/** The high halves of flat ring-0 descriptors, marked as accessed. */
const DESCRIPTOR = { code32: 0x00cf_9b00, code64: 0x00af_9b00, data: 0x00cf_9300 };
const FLAT_LOW_HALF = 0x0000_ffff;
/** The selectors that Linux's boot protocol asks for. */
const SELECTORS = { codeSelector: 0x10, dataSelector: 0x18 };

const STACK_SIZE = 64 * KIB;
/** `cli; hlt; jmp` back, the same in every mode. */
export const HALT_FOR_GOOD = [0xfa, 0xf4, 0xeb, 0xfc];

type Registers = Partial<Record<keyof EntryState['registers'], number>>;

/** 32-bit protected mode, with paging off. */
export function enterProtectedMode(ram: RamLayout, eip: number, registers: Registers): EntryState {
  const common = prepare(ram, DESCRIPTOR.code32, registers);
  return { ...common, rip: BigInt(eip), cr0: CR0.PE + CR0.ET, cr3: 0, cr4: 0, efer: 0 };
}

export function enterLongMode(
  ram: RamLayout,
  machine: MachineKind,
  tables: PageTables,
  rip: bigint,
  registers: Registers,
): EntryState {
  return {
    ...prepare(ram, DESCRIPTOR.code64, registers),
    rip,
    cr0: CR0.PE + CR0.MP + CR0.ET + CR0.NE + CR0.PG,
    cr3: tables.install(ram),
    // The card has no SSE, and faults on these bits.
    cr4: CR4.PAE + (machine === 'pc' ? CR4.OSFXSR + CR4.OSXMMEXCPT : 0),
    efer: EFER.LME + EFER.LMA,
  };
}

/** The stack is as a call leaves it, so the entry may be a C function. If that returns, the thread halts. */
function prepare(ram: RamLayout, code: number, registers: Registers) {
  const stackPointer = STACK_SIZE - (code === DESCRIPTOR.code64 ? 8 : 4);
  const stack = ram.addLater('the boot stack', STACK_SIZE, ram.bootData(PAGE_SIZE), () =>
    new ByteWriter().at(stackPointer).u32(halt).finish(),
  );
  const descriptors = new ByteWriter().u64(0);
  for (const highHalf of [DESCRIPTOR.code32, code, DESCRIPTOR.data]) descriptors.u32(FLAT_LOW_HALF, highHalf);
  const gdt = { base: ram.add('the GDT', descriptors.finish()), limit: descriptors.length - 1 };
  const halt = ram.add('the halt loop', Uint8Array.from(HALT_FOR_GOOD));
  const values = Object.entries({ ...registers, rsp: stack + stackPointer });
  return {
    ...SELECTORS,
    gdt,
    registers: Object.fromEntries(values.map(([name, value]) => [name, BigInt(value)])),
  };
}
