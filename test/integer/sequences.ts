/** Runs of instructions, across which the compiler folds flags and constants. */
import { ARITHMETIC_FLAGS, Flag } from '../../vm/cpu/architecture.js';
import type { Instruction } from '../../vm/cpu/decode/instruction.js';
import { DATA } from '../support/host/case.js';
import { Random } from '../support/random.js';
import { encode, flagUse, type Form, FORMS, isBranch, isShift, isString, withField } from './forms.js';
import { type Program, seedOf } from './program.js';
import { Input, tellingValue } from './values.js';

const INPUTS = 10;
const WINDOW_SIZE = 128;
/** These touch memory, may fault, or have results that are undefined for some inputs. */
const UNFIT = /^(Div|Idiv|Xlat|Sh[lr]d_rm16|Bswap_r16|Nop|Reservednop|Std)|moffs|_m\d+/;

const REGISTER_FORMS = FORMS.filter(
  (form) =>
    form.bitnesses.includes(64) &&
    !(form.usesStack || isBranch(form) || isString(form) || UNFIT.test(form.name)),
);
const named = (pattern: RegExp, forms = REGISTER_FORMS) => forms.filter(({ name }) => pattern.test(name));

const [SET_CONDITION, ABSOLUTE_ADDRESS] = [
  [0x0f, 0x90],
  [0x04, 0x25],
];
/** What a taken branch skips: LEA EBX, [RBX + 1]. */
const SKIPPED = [0x8d, 0x5b, 0x01];
/** By condition code, without its lowest bit. */
const { CF, PF, ZF, SF, OF } = Flag;
const FLAGS_TESTED = [OF, CF, ZF, CF | ZF, SF, PF, SF | OF, SF | OF | ZF];

/** Code in which no instruction reads an undefined flag. */
class Sequence {
  private readonly code: number[] = [];
  private undefinedFlags = 0;
  private observed = 0;

  constructor(private readonly random: Random) {}

  /** Leaves the instruction out if it would read an undefined flag. */
  add(form: Form): void {
    const instruction = encode(this.random, form, { bitness: 64, accepts: isPositionIndependent });
    const use = flagUse(instruction, 64);
    if (use.read & this.undefinedFlags) return;
    if (isBranch(form)) {
      this.code.push(...withField(instruction, 64, 'immediate', BigInt(SKIPPED.length)).bytes, ...SKIPPED);
    } else this.code.push(...instruction.bytes);
    const mayKeepFlags = isShift(form) && form.name.endsWith('_CL');
    this.undefinedFlags = (this.undefinedFlags & ~(mayKeepFlags ? 0 : use.modified)) | use.undefined;
  }

  /** Stores those of the conditions that are defined. */
  observe(conditions: readonly number[]): void {
    for (const condition of conditions) {
      if (FLAGS_TESTED[condition >> 1] & this.undefinedFlags) continue;
      const address = new Uint8Array(Uint32Array.of(DATA + this.observed++).buffer);
      this.code.push(SET_CONDITION[0], SET_CONDITION[1] + condition, ...ABSOLUTE_ADDRESS, ...address);
    }
  }

  finish(name: string): Program {
    const { random, undefinedFlags } = this;
    const code = Uint8Array.from(this.code);
    const trials = Array.from({ length: INPUTS }, () => {
      const input = new Input(random, 64, DATA, WINDOW_SIZE);
      const size = random.pick([1, 2, 4, 8]);
      const pool = Array.from({ length: 4 }, () => tellingValue(random, size));
      for (let index = 0; index < 16; index++) input.set({ index, size }, random.pick(pool));
      input.memory.fill(0);
      return { ...input, code, undefinedFlags: undefinedFlags & ARITHMETIC_FLAGS };
    });
    return { name, trials };
  }
}

const isPositionIndependent = ({ operands }: Instruction) =>
  operands.every((operand) => operand.kind !== 'memory' || operand.base !== undefined);

const EVERY_CONDITION = Array.from({ length: 16 }, (_, code) => code);
const JUMPS = named(/^(J(?!mp).*|Loop.*)_rel(8|32)_64/, FORMS);

/** Each form that writes flags, followed in turn by every condition and by every kind of reader. */
export function producersIntoConsumers(): Program[] {
  const consumers = [/^Adc/, /^Sbb/, /^Rc[lr]/, /^Cmc/, /^(Inc|Dec)/, /^Lahf/, /^Cmov/, /^Ro[lr]|^Bt/]
    .map((pattern) => named(pattern))
    .concat([JUMPS]);
  return REGISTER_FORMS.flatMap((producer) => {
    const random = new Random(seedOf(producer.name));
    if (!flagUse(encode(random, producer, { bitness: 64 }), 64).modified) return [];
    const sequence = new Sequence(random);
    sequence.add(producer);
    sequence.observe(EVERY_CONDITION);
    for (const forms of consumers) {
      sequence.add(producer);
      sequence.add(random.pick(forms));
      sequence.observe([random.below(16)]);
    }
    return [sequence.finish(`${producer.name} and its readers`)];
  });
}

/** Half of the instructions load or extend a value, so that the compiler knows much about the others' operands. */
export function randomSequences(count: number): Program[] {
  const loads = named(/^(Mov_r\d+_imm|Movzx|Movsx|Lea|And_rm\d+_imm|Shr_rm\d+_imm|Set)/);
  return Array.from({ length: count }, (_, seed) => {
    const random = new Random(seed);
    const sequence = new Sequence(random);
    for (let i = 0; i < 40; i++) {
      sequence.add(random.pick(random.chance(0.5) ? loads : random.chance(0.1) ? JUMPS : REGISTER_FORMS));
      if (random.chance(0.3)) sequence.observe([random.below(16)]);
    }
    return sequence.finish(`sequence ${seed}`);
  });
}
