/** Cases of one instruction each: every form, with inputs that are aimed at its operands. */
import { Flag } from '../../vm/cpu/architecture.js';
import type { Bitness } from '../../vm/cpu/decode/decoder.js';
import type { Instruction, MemoryOperand, Operand } from '../../vm/cpu/decode/instruction.js';
import { RAX, RBP, RCX, RDX, RSP } from '../../vm/cpu/layout.js';
import { PAGE_SIZE } from '../../vm/memory/access.js';
import { CODE, DATA } from '../support/host/case.js';
import { Random } from '../support/random.js';
import { encode, flagUse, type Form, FORMS, isBranch, isShift, memoryOperands, withField } from './forms.js';
import { aim, offsetInSegment, type Program, seedOf, type Trial } from './program.js';
import { Input, tellingValue } from './values.js';

/** The window lies across a page boundary. Operands go in its lower part, and the stack in its upper. */
const BOUNDARY = DATA + PAGE_SIZE;
const WINDOW = { start: BOUNDARY - 32, size: 128, stackTop: BOUNDARY + 48 };
const FRAME_WINDOW = { start: BOUNDARY - 512, size: 1024, stackTop: BOUNDARY + 128 };
/** What a taken branch skips: CMC. */
const SKIPPED = 0xf5;

const isBitString = ({ mnemonic, operands }: Instruction) =>
  /^bt[src]?$/.test(mnemonic) && operands[0].kind === 'memory' && operands[1].kind === 'register';

/** Whether inputs can be found that keep the instruction within the window and the code. */
function canBeAimed(form: Form, instruction: Instruction, bitness: Bitness): boolean {
  const { operands, mnemonic } = instruction;
  if (/^(lea|nop|prefetch)/.test(mnemonic)) return true;
  return memoryOperands(instruction).every(({ base, index, addressSize }) => {
    if (addressSize === 2 && bitness !== 16) return false;
    if (!base) return !isBitString(instruction);
    if (isBitString(instruction) && operands[1].kind === 'register') {
      if ([base.index, index?.index].includes(operands[1].index)) return false;
    }
    if (form.usesStack && base.index === RSP) return !index && addressSize === bitness / 8;
    return base.index !== index?.index;
  });
}

/** The count beyond which the result of a 16-bit SHLD or SHRD is undefined. */
const WORD_BITS = 16n;
const isNarrowDoubleShift = ({ mnemonic, operands }: Instruction) =>
  /^sh[lr]d$/.test(mnemonic) && operands[0].size === 2;

function instantiate(random: Random, form: Form, bitness: Bitness, memory: boolean): Instruction {
  const address = offsetInSegment(CODE, bitness);
  const accepts = (candidate: Instruction) => canBeAimed(form, candidate, bitness);
  let instruction = encode(random, form, { bitness, address, memory, accepts });
  const change = (field: 'displacement' | 'immediate', value: bigint | number) =>
    (instruction = withField(instruction, bitness, field, BigInt(value)));
  const [operand] = memoryOperands(instruction);
  if (operand && !operand.base) {
    change('displacement', 0);
    const origin = memoryOperands(instruction)[0].displacement;
    change('displacement', offsetInSegment(WINDOW.start, bitness) - origin);
  } else if (form.usesStack && operand?.base?.index === RSP) change('displacement', random.below(24) - 12);
  if (form.operandKinds[0]?.startsWith('br')) change('immediate', 1);
  if (form.mnemonic === 'enter') {
    const { bytes } = instruction;
    bytes[bytes.length - 1] = random.pick([0, 1, 33, 2, 31, random.below(256)]);
    change('immediate', random.pick([0, 8, random.below(PAGE_SIZE / 2)]));
  }
  // QEMU takes the count for a signed number.
  if (form.name === 'Retnd_imm16') change('immediate', random.below(0x8000));
  if (isNarrowDoubleShift(instruction)) change('immediate', random.below(Number(WORD_BITS) + 1));
  return instruction;
}

/** A dividend that mostly gives a quotient in or just out of range. */
function dividendFor(random: Random, divisor: bigint, size: number, signed: boolean): bigint {
  const extend = (value: bigint) => (signed ? BigInt.asIntN(8 * size, value) : value);
  if (random.chance(0.25)) return extend(tellingValue(random, size));
  const remainder = divisor ? extend(tellingValue(random, size)) % extend(divisor) : 0n;
  const quotient = extend(tellingValue(random, size)) + BigInt(random.below(3) - 1);
  return quotient * extend(divisor) + remainder;
}

function shapeInput(random: Random, form: Form, instruction: Instruction, bitness: Bitness): Input {
  const { mnemonic, operands } = instruction;
  const window = /^(enter|leave)$/.test(mnemonic) ? FRAME_WINDOW : WINDOW;
  const input = new Input(random, bitness, window.start, window.size);
  const [memory] = memoryOperands(instruction) as (MemoryOperand | undefined)[];
  // Hosts punish locked accesses across cache lines, so those are aligned.
  const mayStraddle = !form.lockable && random.chance(0.15);
  const at = memory?.base ? (mayStraddle ? 25 + random.below(7) : 16 * random.below(3)) : 0;
  const put = (operand: Operand, value: bigint) => {
    if (operand.kind === 'register') input.set(operand, value);
    else if (operand.kind === 'memory') input.store(at, operand.size, value);
  };

  // Values come from a small pool, so that they are often equal.
  const size = Math.min(8, operands[0]?.size || random.pick([1, 2, 4, 8]));
  const pool = Array.from({ length: 3 }, () => tellingValue(random, size));
  const [first, second] = [random.pick(pool), random.pick(pool)];
  input.set({ index: RAX, size }, random.pick(pool));
  input.set({ index: RCX, size: random.pick([1, 2, 4, 8]) }, tellingValue(random, 1));
  operands.forEach((operand, i) =>
    put(operand, operand.size === size ? (i ? second : first) : tellingValue(random, operand.size || 1)),
  );

  const setPair = (half: number, value: bigint) => {
    input.set({ index: RAX, size: half }, value);
    input.set(
      half === 1 ? { index: RAX, size: 1, highByte: true } : { index: RDX, size: half },
      value >> BigInt(8 * half),
    );
  };
  if (/div$/.test(mnemonic)) setPair(size, dividendFor(random, first, size, mnemonic === 'idiv'));
  if (memory && /^cmpxchg\d/.test(mnemonic)) {
    const pair = (random.u64() << 64n) | random.u64();
    put(memory, pair);
    setPair(memory.size / 2, pair ^ (BigInt(random.below(2)) << BigInt(random.below(8 * memory.size))));
  }
  if (mnemonic === 'bound') put(operands[1], (random.pick(pool) << BigInt(8 * size)) | second);

  const stackPointer = (index: number, address: number) =>
    input.set({ index, size: bitness / 8 }, offsetInSegment(address, bitness));
  if (form.usesStack) stackPointer(RSP, window.stackTop);
  if (window === FRAME_WINDOW) stackPointer(RBP, window.stackTop + random.pick([0, 3, 8, 24, 256]));
  if (isBranch(form)) {
    const end = instruction.next + 1n;
    if (mnemonic === 'ret') input.store(window.stackTop - window.start, 8, end);
    else put(operands[0], end);
  }

  for (const operand of memoryOperands(instruction)) {
    const bits = BigInt(8 * size);
    const bit = isBitString(instruction) && operands[1].kind === 'register' ? input.get(operands[1]) : 0n;
    const reach = (BigInt.asIntN(8 * size, bit) >> BigInt(Math.log2(Number(bits)))) * BigInt(size);
    const misalignment = mnemonic === 'cmpxchg16b' && random.chance(0.1) ? 8 : 0;
    const target = window.start + (operand === memory ? at : 64) + misalignment;
    if (/^(lea|nop|prefetch)/.test(mnemonic) || (form.usesStack && operand.base?.index === RSP)) continue;
    aim(input, operand, offsetInSegment(target, bitness) - reach);
  }
  return input;
}

function shiftCount(input: Input, { operands }: Instruction): bigint {
  const counter = operands[operands.length - 1];
  const count = counter.kind === 'immediate' ? counter.value : input.registers[RCX];
  return count & (operands[0].size === 8 ? 63n : 31n);
}

/** iced-x86 cannot know CL, on which a shift's undefined flags depend. */
function undefinedFlags(input: Input, instruction: Instruction, listed: number): number {
  if (!isShift(instruction)) return listed;
  const count = shiftCount(input, instruction);
  return count === 0n ? 0 : count === 1n ? listed & ~Flag.OF : listed;
}

function staysDefined(input: Input, instruction: Instruction): boolean {
  return !isNarrowDoubleShift(instruction) || shiftCount(input, instruction) <= WORD_BITS;
}

/** QEMU 7.2 runs these unlike any processor, so they are tried in 64-bit code alone. */
const WRONG_IN_QEMU = /^(Bswap_r16|Test_.*r1|Reservednop.*0F18)$/;

/** Some branches cannot be made to land behind themselves. */
function canRun(form: Form, bitness: Bitness): boolean {
  if (WRONG_IN_QEMU.test(form.name)) return bitness === 64;
  const has16BitTarget = isBranch(form) && /rel8_16|rel16|rm16|Retnw/.test(form.name);
  return form.bitnesses.includes(bitness) && !(has16BitTarget && bitness !== 16);
}

const INTRICATE = /^(i?div|i?mul|enter|[ad]a[asmd]|r[oc][lr]|s[ah][lr]d?|lea|push|pop)$/;

export function singleInstructions(bitness: Bitness): Program[] {
  return FORMS.filter((form) => canRun(form, bitness)).flatMap((form) => {
    const random = new Random(seedOf(form.name) + bitness);
    const hasChoice = form.operandKinds.some((kind) => kind.endsWith('_or_mem'));
    const isIntricate = INTRICATE.test(form.mnemonic);
    const variants =
      (hasChoice ? 2 : 1) * (isIntricate && bitness === 64 ? 3 : 1) * (form.mnemonic === 'enter' ? 8 : 1);
    const inputs = /div$|^[ad]a[as]$/.test(form.mnemonic) ? 200 : bitness === 64 ? 20 : 8;
    return Array.from({ length: variants }, (_, variant) => {
      const instruction = instantiate(random, form, bitness, variant % 2 === 1);
      const listed = flagUse(instruction, bitness).undefined;
      const code = isBranch(form) ? Uint8Array.of(...instruction.bytes, SKIPPED) : instruction.bytes;
      const trials = Array.from({ length: inputs }, () => shapeInput(random, form, instruction, bitness))
        .filter((input) => staysDefined(input, instruction))
        .map((input): Trial => ({
          ...input,
          code,
          undefinedFlags: undefinedFlags(input, instruction, listed),
        }));
      return { name: form.name, trials };
    });
  });
}
