/** The integer forms in iced-x86's table, and random encodings of them. */
import { type Bitness, decode, withRawInstruction } from '../../vm/cpu/decode/decoder.js';
import { iced } from '../../vm/cpu/decode/iced.js';
import type { Instruction, MemoryOperand } from '../../vm/cpu/decode/instruction.js';
import { Flag } from '../../vm/cpu/architecture.js';
import type { Random } from '../support/random.js';
import { tellingValue } from './values.js';

const { Code, CodeExt, CpuidFeature, MandatoryPrefix, Mnemonic, OpCodeTableKind, RflagsBits } = iced;

export interface Form {
  readonly name: string;
  readonly mnemonic: string;
  readonly bitnesses: readonly Bitness[];
  /** With its mandatory prefix apart, since REX comes between them. */
  readonly prefix: readonly number[];
  readonly opcode: readonly number[];
  /** The ModRM byte's middle field, where it extends the opcode. */
  readonly group: number | undefined;
  readonly lockable: boolean;
  readonly usesStack: boolean;
  /** As iced-x86 has them: `r32_or_mem`, `imm8`. */
  readonly operandKinds: readonly string[];
}

const BASE_FEATURES = /^(INTEL(8086|[1-4]86)|X64|CX8|CMOV|CMPXCHG16B|MULTIBYTENOP|CLFSH|PREFETCHW)$/;
const INTEGER_SSE = /^(Movnti|[LMS]fence|Prefetch(nta|t[012])_)/;
const SYSTEM =
  /^(Arpl|Wait|Pushf|Popf|L[defgs]s_|Retf|Int|Iret|Sldt|Str_|Ver[rw]|S[gi]dt|Smsw|Lar_|Lsl_|Ud\d)|_([C-GS]S|Sreg|ptr\d+|m16\d\d)(_|$)/;
/** Intel's and AMD's processors disagree on whether these exist. */
const DISPUTED = /^Reservednop.*0F0D|_16_RCX|^Jrcxz_rel8_16/;

function describeForm(code: number): Form | undefined {
  const info = CodeExt.opCode(code);
  const probe = new iced.Instruction();
  probe.code = code;
  const name = Code[code];
  const isBase = Array.from(probe.cpuidFeatures()).every((id) => BASE_FEATURES.test(CpuidFeature[id]));
  const isOrdinary = info.isInstruction && !info.encoding && !info.isPrivileged && !info.decoderOption;
  if (!isOrdinary || !(isBase || INTEGER_SSE.test(name)) || SYSTEM.test(name) || DISPUTED.test(name)) return;
  const decoders = { 16: info.intelDecoder16, 32: info.intelDecoder32, 64: info.intelDecoder64 };
  return {
    name,
    mnemonic: Mnemonic[info.mnemonic].toLowerCase(),
    bitnesses: ([16, 32, 64] as const).filter((bits) => decoders[bits] && info.isAvailableInMode(bits)),
    prefix: info.mandatoryPrefix === MandatoryPrefix.PF3 ? [0xf3] : [],
    opcode: [
      ...(info.table === OpCodeTableKind.T0F ? [0x0f] : []),
      ...(info.opCodeLength === 2 ? [info.opCode >> 8] : []),
      info.opCode & 0xff,
    ],
    group: info.isGroup ? info.groupIndex : undefined,
    lockable: info.canUseLockPrefix,
    usesStack: info.isStackInstruction,
    operandKinds: Array.from({ length: info.opCount }, (_, i) => iced.OpCodeOperandKind[info.opKind(i)]),
  };
}

export const FORMS = Object.values(Code).flatMap((code) =>
  typeof code === 'number' ? (describeForm(code) ?? []) : [],
);

export const isBranch = ({ mnemonic }: Pick<Form, 'mnemonic'>) => /^(j|loop|call|ret)/.test(mnemonic);
export const isString = ({ name }: Form) => /^(Movs|Cmps|Stos|Lods|Scas)[bwdq]_/.test(name);

export const memoryOperands = ({ operands }: Instruction) =>
  operands.filter((operand): operand is MemoryOperand => operand.kind === 'memory');

export const [OPERAND_SIZE, ADDRESS_SIZE, LOCK, REPNE, REP] = [0x66, 0x67, 0xf0, 0xf2, 0xf3];
const REX = 0x40;
const ATTEMPTS = 2000;

export interface Wishes {
  readonly bitness: Bitness;
  readonly address?: bigint;
  /** Whether a register-or-memory operand is to be memory. */
  readonly memory?: boolean;
  readonly prefixes?: readonly number[];
  readonly accepts?: (instruction: Instruction) => boolean;
}

/** Tries random prefixes and operand bytes until they spell the form. Immediates favour edge cases. */
export function encode(random: Random, form: Form, wishes: Wishes): Instruction {
  const { bitness, address = 0n, memory, prefixes = [], accepts } = wishes;
  const hasChoice = form.operandKinds.some((kind) => kind.endsWith('_or_mem'));
  const registerInOpcode = form.operandKinds.some((kind) => kind.endsWith('_opcode'));
  // Intel and AMD disagree about 16-bit branches in 64-bit code.
  const resizable = !(bitness === 64 && isBranch(form));
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const mod = hasChoice && !memory ? 3 : random.below(hasChoice ? 3 : 4);
    const opcode = [...form.opcode];
    if (registerInOpcode) opcode[opcode.length - 1] |= random.below(8);
    const bytes = Uint8Array.of(
      ...prefixes,
      ...(form.lockable && mod !== 3 && random.chance(0.2) ? [LOCK] : []),
      ...(resizable && random.chance(0.3) ? [OPERAND_SIZE] : []),
      ...(random.chance(0.2) ? [ADDRESS_SIZE] : []),
      ...form.prefix,
      ...(bitness === 64 && random.chance(0.6) ? [REX | random.below(16)] : []),
      ...opcode,
      (mod << 6) | ((form.group ?? random.below(8)) << 3) | random.below(8),
      ...random.bytes(10),
    );
    const found = decode(bytes, address, bitness);
    if (typeof found === 'string' || found.form !== form.name) continue;
    const size = isBranch(form) ? 0 : fieldsOf(found, bitness).immediate.size;
    const instruction = size ? withField(found, bitness, 'immediate', tellingValue(random, size)) : found;
    if (!accepts || accepts(instruction)) return instruction;
  }
  throw new Error(`found no ${bitness}-bit encoding of ${form.name}`);
}

function fieldsOf({ bytes, address }: Instruction, bitness: Bitness) {
  return withRawInstruction(bytes, address, bitness, (raw, decoder) => {
    const offsets = decoder.getConstantOffsets(raw);
    const fields = {
      displacement: { offset: offsets.displacementOffset, size: offsets.displacementSize },
      immediate: { offset: offsets.immediateOffset, size: offsets.immediateSize },
    };
    offsets.free();
    return fields;
  });
}

/** The instruction with another constant in its encoding. A branch's distance counts as an immediate. */
export function withField(
  instruction: Instruction,
  bitness: Bitness,
  field: 'displacement' | 'immediate',
  value: bigint,
): Instruction {
  const { offset, size } = fieldsOf(instruction, bitness)[field];
  const bytes = instruction.bytes.slice();
  bytes.set(new Uint8Array(BigUint64Array.of(value).buffer, 0, size), offset);
  return decode(bytes, instruction.address, bitness) as Instruction;
}

const FLAG_NAMES = ['CF', 'PF', 'AF', 'ZF', 'SF', 'OF'] as const;
const toFlags = (bits: number) =>
  FLAG_NAMES.reduce((all, name) => all | (bits & RflagsBits[name] ? Flag[name] : 0), 0);

/** What iced-x86 says that an instruction does to the arithmetic flags, as bits of RFLAGS. */
export const flagUse = ({ bytes }: Instruction, bitness: Bitness) =>
  withRawInstruction(bytes, 0n, bitness, (raw) => ({
    read: toFlags(raw.rflagsRead),
    modified: toFlags(raw.rflagsModified),
    undefined: toFlags(raw.rflagsUndefined),
  }));

export const isShift = ({ mnemonic }: Pick<Form, 'mnemonic'>) => /^(s[ah][lr]d?|r[oc][lr])$/.test(mnemonic);
