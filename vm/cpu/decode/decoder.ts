import type * as Iced from 'iced-x86';
import { FORM_NAMES, iced, MNEMONICS } from './iced.js';
import {
  HINT_FORMS,
  type Instruction,
  type MemoryOperand,
  type Operand,
  type RegisterFile,
  type RegisterOperand,
  type Width,
} from './instruction.js';
import { ADDRESS_SIZE_PREFIX, MVEX_ESCAPE, type MvexModifiers } from './knc-form.js';
import { modifiersOf, vectorControls } from './vector-controls.js';

const { CpuidFeature, Decoder, DecoderError, DecoderOptions, OpKind, Register } = iced;

export type Bitness = 16 | 32 | 64;

export const MAX_INSTRUCTION_LENGTH = 15;

/** `truncated`: more bytes are needed. `too-long`: no instruction ends within 15 bytes. */
export type DecodeFailure = 'invalid' | 'truncated' | 'too-long';

// Neither machine has BMI, so the F3 forms of BSF and BSR are BSF and BSR.
const OPTIONS = DecoderOptions.NoMPFX_0FBC | DecoderOptions.NoMPFX_0FBD | DecoderOptions.NoWbnoinvd;

const REGISTERS: (RegisterOperand | undefined)[] = [];
function nameRegisters(first: number, count: number, file: RegisterFile, size: number, firstIndex = 0): void {
  for (let i = 0; i < count; i++) {
    const highByte = first === Register.AH;
    REGISTERS[first + i] = { kind: 'register', file, index: firstIndex + i, size, highByte };
  }
}
nameRegisters(Register.AL, 4, 'general', 1);
nameRegisters(Register.AH, 4, 'general', 1);
nameRegisters(Register.SPL, 12, 'general', 1, 4);
nameRegisters(Register.AX, 16, 'general', 2);
nameRegisters(Register.EAX, 16, 'general', 4);
nameRegisters(Register.RAX, 16, 'general', 8);
nameRegisters(Register.ES, 6, 'segment', 2);
nameRegisters(Register.XMM0, 32, 'vector', 16);
nameRegisters(Register.YMM0, 32, 'vector', 32);
nameRegisters(Register.ZMM0, 32, 'vector', 64);
nameRegisters(Register.K0, 8, 'mask', 2);
nameRegisters(Register.CR0, 16, 'control', 8);
nameRegisters(Register.DR0, 16, 'debug', 8);
nameRegisters(Register.ST0, 8, 'x87', 10);
nameRegisters(Register.MM0, 8, 'mmx', 8);

const IMMEDIATE_SIZES = new Map<number, number>([
  [OpKind.Immediate8, 1],
  [OpKind.Immediate8_2nd, 1],
  [OpKind.Immediate16, 2],
  [OpKind.Immediate8to16, 2],
  [OpKind.Immediate32, 4],
  [OpKind.Immediate8to32, 4],
  [OpKind.Immediate64, 8],
  [OpKind.Immediate8to64, 8],
  [OpKind.Immediate32to64, 8],
]);

const BRANCH_SIZES = new Map<number, number>([
  [OpKind.NearBranch16, 2],
  [OpKind.NearBranch32, 4],
  [OpKind.NearBranch64, 8],
]);

/** The implicit operands of string instructions: their address register, and whether ES is fixed. */
const STRING_OPERANDS = new Map<number, [Iced.Register, boolean]>([
  [OpKind.MemorySegSI, [Register.SI, false]],
  [OpKind.MemorySegESI, [Register.ESI, false]],
  [OpKind.MemorySegRSI, [Register.RSI, false]],
  [OpKind.MemorySegDI, [Register.DI, false]],
  [OpKind.MemorySegEDI, [Register.EDI, false]],
  [OpKind.MemorySegRDI, [Register.RDI, false]],
  [OpKind.MemoryESDI, [Register.DI, true]],
  [OpKind.MemoryESEDI, [Register.EDI, true]],
  [OpKind.MemoryESRDI, [Register.RDI, true]],
]);

/** The address size that is in force when the operand has no general register to show it. */
function implicitAddressSize(raw: Iced.Instruction, bytes: Uint8Array, bitness: Bitness): Width {
  if (raw.memoryBase === Register.EIP) return 4;
  if (raw.memoryBase === Register.RIP) return 8;
  if (!raw.isVsib) return raw.memoryDisplSize as Width;
  return bytes.subarray(0, bytes.indexOf(MVEX_ESCAPE)).includes(ADDRESS_SIZE_PREFIX) || bitness !== 64
    ? 4
    : 8;
}

const MEMORY_SIZES: number[] = [];

function memoryOperand(
  raw: Iced.Instruction,
  kind: number,
  bytes: Uint8Array,
  bitness: Bitness,
): MemoryOperand {
  const [stringRegister, inEs] = STRING_OPERANDS.get(kind) ?? [];
  const base = REGISTERS[stringRegister ?? raw.memoryBase];
  const index = stringRegister ? undefined : REGISTERS[raw.memoryIndex];
  const sized = base ?? (index?.file === 'general' ? index : undefined);
  const sizeKind = raw.memorySize;
  return {
    kind: 'memory',
    size: (MEMORY_SIZES[sizeKind] ??= iced.MemorySizeExt.size(sizeKind)),
    segment: inEs ? 0 : raw.memorySegment - Register.ES,
    base,
    index,
    scale: index ? raw.memoryIndexScale : 1,
    displacement: stringRegister ? 0n : raw.memoryDisplacementU64,
    addressSize: (sized?.size as Width | undefined) ?? implicitAddressSize(raw, bytes, bitness),
  };
}

function operand(
  raw: Iced.Instruction,
  position: number,
  bytes: Uint8Array,
  bitness: Bitness,
): Operand | undefined {
  const kind = raw.opKind(position);
  if (kind === OpKind.Register) return REGISTERS[raw.opRegister(position)];
  const size = IMMEDIATE_SIZES.get(kind);
  if (size) return { kind: 'immediate', size, value: BigInt.asUintN(size * 8, raw.immediate(position)) };
  const branchSize = BRANCH_SIZES.get(kind);
  if (branchSize) return { kind: 'immediate', size: branchSize, value: raw.nearBranchTarget };
  if (kind === OpKind.FarBranch16 || kind === OpKind.FarBranch32) {
    const wide = kind === OpKind.FarBranch32;
    const offset = BigInt(wide ? raw.farBranch32 : raw.farBranch16);
    return { kind: 'far', selector: raw.farBranchSelector, offset, size: wide ? 4 : 2 };
  }
  return memoryOperand(raw, kind, bytes, bitness);
}

/** What all instructions of one form share, so that iced-x86 is asked only once. */
interface FormFacts extends Pick<Instruction, 'mnemonic' | 'form' | 'features'> {
  readonly operandCount: number;
  readonly modifiers: MvexModifiers | undefined;
}
const FORM_FACTS = new Map<number, FormFacts>();

function learnForm(raw: Iced.Instruction, bytes: Uint8Array): FormFacts {
  const form = FORM_NAMES[raw.code];
  const mnemonic = HINT_FORMS.test(form) ? 'nop' : MNEMONICS[raw.mnemonic].toLowerCase();
  const features = Array.from(raw.cpuidFeatures(), (feature) => CpuidFeature[feature]);
  const modifiers = form.startsWith('MVEX_') ? modifiersOf(mnemonic, bytes) : undefined;
  const facts = { mnemonic, form, features, operandCount: raw.opCount, modifiers };
  FORM_FACTS.set(raw.code, facts);
  return facts;
}

/** Runs iced-x86 on the start of `window`, and frees what it allocated once `read` has returned. */
export function withRawInstruction<Result>(
  window: Uint8Array,
  address: bigint,
  bitness: Bitness,
  read: (raw: Iced.Instruction, decoder: Iced.Decoder) => Result,
): Result {
  const decoder = new Decoder(bitness, window, bitness === 64 ? OPTIONS | DecoderOptions.KNC : OPTIONS);
  decoder.ip = address;
  const raw = decoder.decode();
  try {
    return read(raw, decoder);
  } finally {
    raw.free();
    decoder.free();
  }
}

/** Decodes the instruction at the start of `window`, which lies at offset `address` in its code segment. */
export function decode(window: Uint8Array, address: bigint, bitness: Bitness): Instruction | DecodeFailure {
  return withRawInstruction(window, address, bitness, (raw, decoder) => {
    const { code, length } = raw;
    if (FORM_NAMES[code] === 'INVALID') {
      if (decoder.lastError !== DecoderError.NoMoreBytes && length < MAX_INSTRUCTION_LENGTH) return 'invalid';
      return window.length < MAX_INSTRUCTION_LENGTH ? 'truncated' : 'too-long';
    }
    const bytes = window.slice(0, length);
    const { mnemonic, form, features, operandCount, modifiers } =
      FORM_FACTS.get(code) ?? learnForm(raw, bytes);
    const vector = modifiers && vectorControls(modifiers, bytes);
    if (modifiers && !vector) return 'invalid';
    const operands: Operand[] = [];
    for (let position = 0; position < operandCount; position++) {
      const decoded = operand(raw, position, bytes, bitness);
      if (!decoded) return 'invalid';
      operands.push(vector && decoded.kind === 'memory' ? { ...decoded, size: vector.alignment } : decoded);
    }
    const next = BigInt.asUintN(bitness === 64 ? 64 : 32, address + BigInt(length));
    const repeat = raw.hasRepePrefix ? 'rep' : raw.hasRepnePrefix ? 'repne' : undefined;
    return { mnemonic, form, features, address, next, length, operands, repeat, vector, bytes };
  });
}
