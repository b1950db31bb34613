/** FXSAVE, FXRSTOR, LDMXCSR and STMXCSR, which both machines have. */
import { hex } from '../../../hex.js';
import { Access } from '../../../memory/access.js';
import type { Cpu } from '../../cpu.js';
import { Fault, Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import { MXCSR } from '../../layout.js';
import {
  fxrstor,
  fxsave,
  FXSAVE_SIZE,
  type FxsaveForm,
  isValidMxcsr,
  MXCSR_RULES,
  mxcsrOf,
} from '../../save-area.js';
import { asMemory, type Lift, type Lifter, type Lifts } from '../lifter.js';
import { requireMmx, requireSse, requireX87 } from './availability.js';

const IMAGE_ALIGNMENT = 16;

function refuseMxcsr({ machine }: Cpu, mxcsr: bigint | number): never {
  const { allowed, required } = MXCSR_RULES[machine];
  const rule = `only the bits ${hex(allowed)} may be set${required ? `, and ${hex(required)} must be` : ''}`;
  throw new Fault(Vector.GP, `MXCSR cannot be ${hex(mxcsr)}: ${rule}`);
}

type ImageTransfer = (form: FxsaveForm, rights: number) => ScalarHelper;

const save: ImageTransfer = (form, rights) => (cpu, address) => {
  cpu.mmu.check(address, FXSAVE_SIZE, rights | Access.WRITE);
  cpu.mmu.writeView(address, (image) => fxsave(cpu, image, form), rights);
};

const restore: ImageTransfer = (form, rights) => (cpu, address) => {
  const image = cpu.mmu.readView(address, FXSAVE_SIZE, rights);
  if (!isValidMxcsr(cpu.machine, mxcsrOf(image))) refuseMxcsr(cpu, mxcsrOf(image));
  fxrstor(cpu, image, form);
};

function withImage(transfer: ImageTransfer, access: number, widePointers: boolean): Lift {
  return (b, operand) => {
    requireX87(b);
    const memory = asMemory(operand);
    const address = b.linear(memory.segment, b.offsetOf(memory), FXSAVE_SIZE, access);
    b.requireAlignment(address, IMAGE_ALIGNMENT);
    const form = { widePointers, xmmCount: b.mode.bitness === 64 ? 16 : 8 };
    b.callIf(1, transfer(form, b.rights(memory.segment)), address);
  };
}

/** The card has no CR4.OSFXSR. */
const requireMxcsr = (b: Lifter): void => (b.machine === 'knc' ? requireMmx(b) : requireSse(b));

export const savedStateLifts: Lifts = {
  fxsave: withImage(save, Access.WRITE, false),
  fxsave64: withImage(save, Access.WRITE, true),
  fxrstor: withImage(restore, Access.READ, false),
  fxrstor64: withImage(restore, Access.READ, true),
  ldmxcsr: (b, source) => {
    requireMxcsr(b);
    const mxcsr = b.value(source);
    const { allowed, required } = MXCSR_RULES[b.machine];
    b.callIf(b.notEqual(b.and(mxcsr, ~allowed | required), required), refuseMxcsr, mxcsr);
    b.set(MXCSR, mxcsr);
  },
  stmxcsr: (b, destination) => {
    requireMxcsr(b);
    b.assign(destination, b.get(MXCSR));
  },
};
