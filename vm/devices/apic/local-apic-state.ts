import type { MachineKind } from '../../config.js';
import { PHYSICAL_ADDRESS_BITS } from '../../memory/page-walk.js';
import type { StateOf, Zod } from '../../state.js';
import { unsigned, upTo } from '../stateful.js';
import { MASKED } from './message.js';
import { stoppedTimer, timerSchema } from './timer.js';
import { highestVector, noVectors, VECTOR_SET_WORDS } from './vector-set.js';

/** The widths of the fields that name a thread. Each lies at the top of its register. */
export interface ApicLayout {
  readonly idBits: number;
  /** Of the ICR's destination and of the logical ID. */
  readonly destinationBits: number;
}

export const APIC_LAYOUTS: Record<MachineKind, ApicLayout> = {
  pc: { idBits: 8, destinationBits: 8 },
  knc: { idBits: 9, destinationBits: 16 },
};

/** The local vector table, in the order of its registers. */
export const LVT_ENTRIES = ['timer', 'thermal', 'counter', 'lint0', 'lint1', 'error'] as const;
export type LvtEntry = (typeof LVT_ENTRIES)[number];

export const LVT_WRITABLE: Record<LvtEntry, number> = {
  timer: 0x3_00ff,
  thermal: 0x1_07ff,
  counter: 0x1_07ff,
  lint0: 0x1_a7ff,
  lint1: 0x1_a7ff,
  error: 0x1_00ff,
};

export const SOFTWARE_ENABLED = 1 << 8;
export const PRIORITY_CLASS = 0xf0;
export const FLAT_MODEL = 0xf;
export const APIC_PAGE = 0x1000;
export const PHYSICAL_ADDRESS_LIMIT = 2 ** PHYSICAL_ADDRESS_BITS;

export const localApicSchema = (z: Zod) => {
  const word = unsigned(z, 32);
  const vectors = z.array(word).length(VECTOR_SET_WORDS);
  return z.strictObject({
    baseAddress: upTo(z, PHYSICAL_ADDRESS_LIMIT - APIC_PAGE).multipleOf(APIC_PAGE),
    hardwareEnabled: z.boolean(),
    bootProcessor: z.boolean(),
    id: unsigned(z, 9),
    /** The level on the LINT0 pin. */
    lint0: z.boolean(),
    taskPriority: unsigned(z, 8),
    logicalId: unsigned(z, 16),
    destinationModel: unsigned(z, 4),
    spuriousVector: unsigned(z, 10),
    inService: vectors,
    levelTriggered: vectors,
    requested: vectors,
    /** An ExtINT message came, and its vector is still to be fetched from the PIC. */
    externalRequested: z.boolean(),
    errorStatus: unsigned(z, 8),
    /** Errors that the next write to the ESR will show. */
    newErrors: unsigned(z, 8),
    command: word,
    destination: unsigned(z, 16),
    lvt: z
      .record(z.enum(LVT_ENTRIES), word)
      .refine((lvt) => LVT_ENTRIES.every((entry) => !(lvt[entry] & ~LVT_WRITABLE[entry])), {
        error: 'an entry has reserved bits set',
      }),
    timer: timerSchema(z),
  });
};

export type LocalApicState = StateOf<typeof localApicSchema>;

/** What INIT resets: everything but the base MSR, the ID and the pin. */
export const registersAfterInit = () => ({
  taskPriority: 0,
  logicalId: 0,
  destinationModel: FLAT_MODEL,
  spuriousVector: 0xff,
  inService: noVectors(),
  levelTriggered: noVectors(),
  requested: noVectors(),
  externalRequested: false,
  errorStatus: 0,
  newErrors: 0,
  command: 0,
  destination: 0,
  lvt: { timer: MASKED, thermal: MASKED, counter: MASKED, lint0: MASKED, lint1: MASKED, error: MASKED },
  timer: stoppedTimer(),
});

export const isSoftwareEnabled = (state: LocalApicState): boolean =>
  (state.spuriousVector & SOFTWARE_ENABLED) !== 0;

export const processorPriority = (state: LocalApicState): number =>
  Math.max(state.taskPriority, highestVector(state.inService) & PRIORITY_CLASS);
