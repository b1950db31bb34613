import type { MachineKind } from '../config.js';
import { cureFor } from './decode/cures.js';
import { HINT_FORMS, type Instruction } from './decode/instruction.js';

interface InstructionSet {
  /** CPUID features, by their names in iced-x86. */
  readonly features: readonly string[];
  /** Forms that are present although their feature is not, and the reverse. */
  readonly plus: RegExp;
  readonly minus?: RegExp;
}

/** A Pentium extended to 64 bits, with the vector unit. PAUSE is a NOP with a stray prefix even there. */
// prettier-ignore
const COMMON_FEATURES = [
  'INTEL8086', 'INTEL186', 'INTEL286', 'INTEL386', 'INTEL486', 'X64', 'FPU', 'FPU287', 'FPU387',
  'CPUID', 'CX8', 'FXSR', 'MSR', 'PAUSE', 'RDPMC', 'SYSCALL', 'TSC', 'KNC',
];
const BASELINE_FEATURES = [
  'CLFSH',
  'CMOV',
  'CMPXCHG16B',
  'MMX',
  'MULTIBYTENOP',
  'PREFETCHW',
  'SEP',
  'SSE',
  'SSE2',
];

const PORT_IO = /^(In|Out)(s[bwd])?_/;

const INSTRUCTION_SETS: Record<MachineKind, InstructionSet> = {
  knc: { features: COMMON_FEATURES, plus: /^(Nop_rm|Ldmxcsr|Stmxcsr)/, minus: PORT_IO },
  pc: { features: [...COMMON_FEATURES, ...BASELINE_FEATURES], plus: HINT_FORMS },
};

/** The answer depends on the form alone. */
const KNOWN_FORMS: Record<MachineKind, Map<string, boolean>> = { knc: new Map(), pc: new Map() };

/** Whether the machine runs the instruction. If not, it raises #UD. */
export function hasInstruction(machine: MachineKind, { form, features }: Instruction): boolean {
  let present = KNOWN_FORMS[machine].get(form);
  if (present === undefined) {
    const set = INSTRUCTION_SETS[machine];
    const byFeature = features.every((feature) => set.features.includes(feature));
    present = set.plus.test(form) || (byFeature && !set.minus?.test(form));
    KNOWN_FORMS[machine].set(form, present);
  }
  return present;
}

/** One sentence for a crash report: what the machine lacks, and the cure. Undefined if it has the instruction. */
export function missingInstructionAdvice(machine: MachineKind, instruction: Instruction): string | undefined {
  if (hasInstruction(machine, instruction)) return undefined;
  const { mnemonic, form, features } = instruction;
  const name = HINT_FORMS.test(form) ? form.split('_')[0].toLowerCase() : mnemonic;
  if (hasInstruction('pc', instruction)) {
    return `Knights Corner lacks ${name.toUpperCase()}: ${cureFor(name)}, or run with --machine pc.`;
  }
  const lacking = machine === 'pc' ? 'Knights Corner and the pc machine lack' : 'Knights Corner lacks';
  const cure = form.startsWith('EVEX_')
    ? "the card's vector instructions are encoded differently, so assemble with knc-vm as"
    : 'build for plain x86-64 (-march=x86-64), or check CPUID first';
  return `${lacking} ${name.toUpperCase()} (${features.join(', ')}): ${cure}.`;
}
