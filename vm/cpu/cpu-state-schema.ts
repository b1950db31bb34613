/** A hardware thread in a snapshot. Later releases must read this: add fields with defaults, and change none. */
import { MAX_THREADS, type MachineKind } from '../config.js';
import { isValidPdpte, NO_PDPTES, PHYSICAL_ADDRESS_BITS } from '../memory/page-walk.js';
import { isValidTlbImage } from '../memory/tlb-image.js';
import type { Zod } from '../state.js';
import { Attribute, Cr0, Cr4, Efer, Flag } from './architecture.js';
import { ACTIVITIES, SHADOWS } from './cpu.js';
import { CODE_SLOTS, DATA_SLOTS } from './fast-tlb.js';
import { isValidVectorArea } from './save-area.js';
import { CR0_BITS, CR4_BITS, EFER_BITS } from './system/control-registers.js';
import { ALL_COUNTERS, COUNTER_COUNT, COUNTER_RANGE } from './system/counters.js';
import { DEFINED_FLAGS } from './system/flags.js';
import { isStorable } from './system/msrs.js';

/** In the order of their numbers. */
// prettier-ignore
export const GENERAL_NAMES = [
  'rax', 'rcx', 'rdx', 'rbx', 'rsp', 'rbp', 'rsi', 'rdi', 'r8', 'r9', 'r10', 'r11', 'r12', 'r13', 'r14', 'r15',
] as const;
export const SEGMENT_NAMES = ['es', 'cs', 'ss', 'ds', 'fs', 'gs'] as const;

const ATTRIBUTE_BITS = 0xf0ff;

/** An object with a field for each name. */
export function byName<Name extends string, Item>(
  names: readonly Name[],
  item: (index: number) => Item,
): Record<Name, Item> {
  const fields: Partial<Record<Name, Item>> = {};
  names.forEach((name, index) => (fields[name] = item(index)));
  return fields as Record<Name, Item>;
}

function fields(z: Zod, machine: MachineKind) {
  const below = (limit: number) => z.int().min(0).lt(limit);
  const onlyBits = (allowed: number) =>
    below(2 ** 32).refine((value) => !(value & ~allowed), 'reserved bits are set');
  const [word, doubleword, count] = [below(2 ** 16), below(2 ** 32), z.int().min(0)];
  const quadword = z
    .bigint()
    .min(0n)
    .lt(2n ** 64n);
  const bytes = (isValid: (bytes: Uint8Array) => boolean) =>
    z.custom<Uint8Array>(
      (value) => value instanceof Uint8Array && isValid(value),
      'no thread could have saved these bytes',
    );
  const segment = z.strictObject({
    selector: word,
    base: quadword,
    limit: doubleword,
    attributes: onlyBits(ATTRIBUTE_BITS),
  });
  const table = z.strictObject({ base: quadword, limit: word });

  return z.strictObject({
    ...byName(GENERAL_NAMES, () => quadword),
    rip: quadword,
    rflags: onlyBits(DEFINED_FLAGS | Flag.ALWAYS_ONE),
    privilege: below(4),
    ...byName(SEGMENT_NAMES, () => segment),
    ldtr: segment,
    tr: segment,
    gdtr: table,
    idtr: table,
    cr0: onlyBits(CR0_BITS),
    cr2: quadword,
    cr3: below(2 ** PHYSICAL_ADDRESS_BITS),
    /** Zeros unless PAE paging is in use. */
    pdptes: z.array(quadword.refine(isValidPdpte, 'reserved bits are set')).length(NO_PDPTES.length),
    cr4: onlyBits(CR4_BITS[machine]),
    efer: onlyBits(EFER_BITS),
    kernelGsBase: quadword,
    tscOffset: quadword,
    /** By number in hexadecimal. Those that still have their first value are left out. */
    msrs: z
      .record(z.string().regex(/^0x[0-9a-f]{1,8}$/), quadword)
      .refine(
        (msrs) => Object.entries(msrs).every(([msr, value]) => isStorable(machine, Number(msr), value)),
        'an MSR does not exist or cannot have its value',
      ),
    debug: z.strictObject({
      addresses: z.array(quadword).length(4),
      dr6: doubleword,
      dr7: doubleword,
      pendingTraps: word,
    }),
    counters: z.strictObject({
      counts: z.array(below(COUNTER_RANGE)).length(COUNTER_COUNT),
      selects: z.array(doubleword).length(COUNTER_COUNT),
      enabled: onlyBits(ALL_COUNTERS),
      overflowed: onlyBits(ALL_COUNTERS),
      filtered: onlyBits(ALL_COUNTERS),
      filterOpen: z.boolean(),
      countedCycles: count,
      countedInstructions: count,
      haltedAt: count,
    }),
    vectorArea: bytes((area) => isValidVectorArea(machine, area)),
    codeTlb: bytes((image) => isValidTlbImage(image, CODE_SLOTS)),
    dataTlb: bytes((image) => isValidTlbImage(image, DATA_SLOTS)),

    activity: z.enum(ACTIVITIES),
    /** 0 unless the thread is delayed. */
    delayEnd: count,
    time: count,
    stride: z.int().min(2).max(MAX_THREADS),
    issued: count,
    faulted: count,
    shadow: z.enum(SHADOWS),
    nmiPending: z.boolean(),
    nmiBlocked: z.boolean(),
    initPending: z.boolean(),
    startupVector: below(256).nullable(),
  });
}

export type CpuState = ReturnType<typeof fields>['_output'];

/** The engines take for granted what the instructions that change the mode enforce. */
function hasPossibleMode({ cr0, cr4, efer, rflags, privilege, cs, rip }: CpuState): boolean {
  const longMode = (efer & Efer.LMA) !== 0;
  if (longMode !== Boolean(cr0 & Cr0.PG && efer & Efer.LME) || (longMode && !(cr4 & Cr4.PAE))) return false;
  if (!(cr0 & Cr0.PE) && (cr0 & Cr0.PG || privilege !== 0)) return false;
  if (rflags & Flag.VM && (longMode || privilege !== 3)) return false;
  return (longMode && (cs.attributes & Attribute.LONG) !== 0) || rip < 2n ** 32n;
}

export const cpuSchema = (machine: MachineKind) => (z: Zod) =>
  fields(z, machine)
    .refine(hasPossibleMode, 'the control registers, RFLAGS, RIP and the privilege contradict each other')
    .refine(({ issued, faulted }) => faulted <= issued, 'more instructions faulted than were issued');
