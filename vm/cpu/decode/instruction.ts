/** An operand's width in bytes. */
export type Width = 1 | 2 | 4 | 8;

export type RegisterFile = 'general' | 'segment' | 'control' | 'debug' | 'x87' | 'mmx' | 'vector' | 'mask';

export interface RegisterOperand {
  readonly kind: 'register';
  readonly file: RegisterFile;
  readonly index: number;
  /** In bytes. */
  readonly size: number;
  /** AH, CH, DH or BH. */
  readonly highByte: boolean;
}

export interface MemoryOperand {
  readonly kind: 'memory';
  /** In bytes; 0 where the instruction only computes the address, and N in an MVEX instruction. */
  readonly size: number;
  /** 0 to 5: ES, CS, SS, DS, FS, GS. */
  readonly segment: number;
  readonly base: RegisterOperand | undefined;
  /** A vector register in gathers and scatters. */
  readonly index: RegisterOperand | undefined;
  readonly scale: number;
  /** Already scaled, and for a RIP-relative operand already the target. Only its low `addressSize` bytes count. */
  readonly displacement: bigint;
  readonly addressSize: Width;
}

export interface ImmediateOperand {
  readonly kind: 'immediate';
  /** Extended as the instruction demands, then taken as unsigned. For a near branch, the target. */
  readonly value: bigint;
  readonly size: number;
}

export interface FarPointerOperand {
  readonly kind: 'far';
  readonly selector: number;
  readonly offset: bigint;
  /** Of the offset. */
  readonly size: number;
}

export type Operand = RegisterOperand | MemoryOperand | ImmediateOperand | FarPointerOperand;

/** How memory holds the elements of a vector operand when that is not the lane's own type. */
export type Conversion = 'float16' | 'uint8' | 'sint8' | 'uint16' | 'sint16';

/** The modifiers of an MVEX instruction. */
export interface VectorControls {
  /** The write mask's register; 0 means that every lane is enabled. */
  readonly mask: number;
  /** For a register source, 0 to 7: dcba (none), cdab, badc, dacb, aaaa, bbbb, cccc, dddd. */
  readonly swizzle: number;
  /** How many elements of a memory source are repeated across the lanes by {1toN} or {4toN}. */
  readonly broadcast: 1 | 4 | undefined;
  readonly conversion: Conversion | undefined;
  /** A static rounding mode, coded as in MXCSR. */
  readonly rounding: number | undefined;
  readonly suppressExceptions: boolean;
  /** N: the memory operand's alignment and disp8 scale. */
  readonly alignment: number;
  /** {eh}, which changes no architectural state. */
  readonly evictionHint?: boolean;
}

export interface Instruction {
  /**
   * In lower case, as iced-x86 spells it: `add`, `jne`, `vaddps`. ENDBR64, RDSSP and the other uses of the hint
   * space are `nop`, and the card's non-faulting undefined opcodes are `undoc`.
   */
  readonly mnemonic: string;
  /** The name of the encoding in iced-x86's `Code`: `Add_rm32_imm8`. */
  readonly form: string;
  /** The CPUID features that it needs, by their names in iced-x86. */
  readonly features: readonly string[];
  /** Offsets in the code segment. */
  readonly address: bigint;
  readonly next: bigint;
  readonly length: number;
  /** In Intel order. */
  readonly operands: readonly Operand[];
  readonly repeat: 'rep' | 'repne' | undefined;
  readonly vector: VectorControls | undefined;
  /** The encoding. */
  readonly bytes: Uint8Array;
}

/** The forms that are later uses of the hint space 0F 0D and 0F 18 to 0F 1F, which a processor without them ignores. */
export const HINT_FORMS = /^(Reservednop|Endbr|Rdssp|Cldemote|Prefetchit|Prefetchwt1)/;
