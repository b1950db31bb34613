/** A thread's floating-point and vector state as bytes: the FXSAVE image, and the larger area around it. */
import type { MachineKind } from '../config.js';
import { VECTOR_SIZE } from './layout.js';
import type { Registers } from './registers.js';
import { X87_STATE_SIZE, X87State } from './x87/state.js';

export const FXSAVE_SIZE = 512;
export const VECTOR_AREA_SIZE = 2752;
export const XMM_SIZE = 16;

/** Offsets in the area in which the card's Linux keeps a task's state. It starts with an FXSAVE image. */
export const VectorArea = {
  /** Two bytes each, but `tags` is one. */
  control: 0,
  status: 2,
  tags: 4,
  opcode: 6,
  /** Eight bytes each. */
  instructionPointer: 8,
  dataPointer: 16,
  /** Four bytes each. */
  mxcsr: 24,
  mxcsrMask: 28,
  /** ST0 to ST7: ten bytes in every sixteen. */
  stack: 32,
  /** xmm0 to xmm15 on `pc`, zeros on `knc`. */
  xmm: 160,
  /** An XSAVE-style bitmap of what the area holds. */
  components: 0x200,
  /** zmm0 to zmm31. */
  vectors: 0x240,
  /** k0 to k7, two bytes each. */
  masks: 0xa40,
  mxcsrCopy: 0xa50,
} as const;

const ALL_COMPONENTS = 0xf;
const VECTOR_COUNT = 32;
const MASK_COUNT = 8;
const DISABLE_UNMASKED_EXCEPTIONS = 1 << 21;

/** The MXCSR bits that software may set, and those that it must. */
export const MXCSR_RULES: Record<MachineKind, { readonly allowed: number; readonly required: number }> = {
  knc: { allowed: 0x0030_e07f, required: DISABLE_UNMASKED_EXCEPTIONS },
  pc: { allowed: 0xffff, required: 0 },
};

export function isValidMxcsr(machine: MachineKind, mxcsr: number): boolean {
  const { allowed, required } = MXCSR_RULES[machine];
  return (mxcsr & (~allowed | required)) === required;
}

type VectorState = Pick<Registers, 'machine' | 'x87' | 'mxcsr' | 'vectors' | 'mask' | 'setMask'>;

/** What differs between the forms of FXSAVE and FXRSTOR. */
export interface FxsaveForm {
  /** REX.W. */
  readonly widePointers: boolean;
  /** 16 in 64-bit mode, otherwise 8. */
  readonly xmmCount: number;
}

const FXSAVE64: FxsaveForm = { widePointers: true, xmmCount: 16 };

export const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Where a byte of the xmm registers, taken end to end, lies among the zmm registers. */
const inVectors = (byte: number): number => (byte >> 4) * VECTOR_SIZE + (byte & (XMM_SIZE - 1));

export const mxcsrOf = (image: DataView): number => image.getUint32(VectorArea.mxcsr, true);

/** Writes the start of the 512 bytes, as FXSAVE does, and says how many. */
export function fxsave(state: VectorState, image: DataView, { widePointers, xmmCount }: FxsaveForm): number {
  const { machine } = state;
  const vectors = viewOf(state.vectors);
  state.x87.writeFxsave(image, widePointers);
  image.setUint32(VectorArea.mxcsr, state.mxcsr, true);
  image.setUint32(VectorArea.mxcsrMask, MXCSR_RULES[machine].allowed, true);
  const length = xmmCount * XMM_SIZE;
  for (let at = 0; at < length; at += 4)
    image.setInt32(VectorArea.xmm + at, machine === 'knc' ? 0 : vectors.getInt32(inVectors(at), true), true);
  return VectorArea.xmm + length;
}

/** The image's MXCSR must be valid. The card restores no vector, but clears the low 128 bits of each. */
export function fxrstor(state: VectorState, image: DataView, { widePointers, xmmCount }: FxsaveForm): void {
  const vectors = viewOf(state.vectors);
  const isCard = state.machine === 'knc';
  state.x87.readFxsave(image, widePointers);
  state.mxcsr = mxcsrOf(image);
  const length = (isCard ? VECTOR_COUNT : xmmCount) * XMM_SIZE;
  for (let at = 0; at < length; at += 4)
    vectors.setInt32(inVectors(at), isCard ? 0 : image.getInt32(VectorArea.xmm + at, true), true);
}

/** The first 512 bytes are what FXSAVE64 would leave in zeroed memory. */
export function saveVectorArea(state: VectorState): Uint8Array {
  const area = new Uint8Array(VECTOR_AREA_SIZE);
  const view = viewOf(area);
  fxsave(state, view, FXSAVE64);
  view.setUint32(VectorArea.components, ALL_COMPONENTS, true);
  area.set(state.vectors, VectorArea.vectors);
  for (let k = 0; k < MASK_COUNT; k++) view.setUint16(VectorArea.masks + 2 * k, state.mask(k), true);
  view.setUint32(VectorArea.mxcsrCopy, state.mxcsr, true);
  return area;
}

/** The area must pass `isValidVectorArea`. */
export function loadVectorArea(state: VectorState, area: Uint8Array): void {
  const view = viewOf(area);
  fxrstor(state, view, FXSAVE64);
  state.vectors.set(area.subarray(VectorArea.vectors, VectorArea.masks));
  for (let k = 0; k < MASK_COUNT; k++) state.setMask(k, view.getUint16(VectorArea.masks + 2 * k, true));
}

/** Whether a thread of this machine could have saved the area: its copies agree and no reserved bit is set. */
export function isValidVectorArea(machine: MachineKind, area: Uint8Array): boolean {
  if (area.length !== VECTOR_AREA_SIZE || !isValidMxcsr(machine, mxcsrOf(viewOf(area)))) return false;
  const masks = new Uint16Array(MASK_COUNT);
  const scratch: VectorState = {
    machine,
    x87: new X87State(new DataView(new ArrayBuffer(X87_STATE_SIZE))),
    mxcsr: 0,
    vectors: new Uint8Array(VECTOR_COUNT * VECTOR_SIZE),
    mask: (k) => masks[k],
    setMask: (k, value) => (masks[k] = value),
  };
  loadVectorArea(scratch, area);
  return saveVectorArea(scratch).every((byte, offset) => byte === area[offset]);
}
