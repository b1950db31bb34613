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

const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export const mxcsrOf = (image: Uint8Array): number => viewOf(image).getUint32(VectorArea.mxcsr, true);

/** The bytes that FXSAVE writes. It leaves the rest of the 512 alone. */
export function fxsave(state: VectorState, { widePointers, xmmCount }: FxsaveForm): Uint8Array {
  const image = new Uint8Array(VectorArea.xmm + xmmCount * XMM_SIZE);
  const view = viewOf(image);
  state.x87.writeFxsave(view, widePointers);
  view.setUint32(VectorArea.mxcsr, state.mxcsr, true);
  view.setUint32(VectorArea.mxcsrMask, MXCSR_RULES[state.machine].allowed, true);
  if (state.machine === 'knc') return image;
  for (let n = 0; n < xmmCount; n++) {
    const start = n * VECTOR_SIZE;
    image.set(state.vectors.subarray(start, start + XMM_SIZE), VectorArea.xmm + n * XMM_SIZE);
  }
  return image;
}

/** The image's MXCSR must be valid. The card restores no vector, but clears the low 128 bits of each. */
export function fxrstor(state: VectorState, image: Uint8Array, { widePointers, xmmCount }: FxsaveForm): void {
  state.x87.readFxsave(viewOf(image), widePointers);
  state.mxcsr = mxcsrOf(image);
  if (state.machine === 'knc') {
    for (let n = 0; n < VECTOR_COUNT; n++) state.vectors.fill(0, n * VECTOR_SIZE, n * VECTOR_SIZE + XMM_SIZE);
    return;
  }
  for (let n = 0; n < xmmCount; n++) {
    const start = VectorArea.xmm + n * XMM_SIZE;
    state.vectors.set(image.subarray(start, start + XMM_SIZE), n * VECTOR_SIZE);
  }
}

/** The first 512 bytes are what FXSAVE64 would leave in zeroed memory. */
export function saveVectorArea(state: VectorState): Uint8Array {
  const area = new Uint8Array(VECTOR_AREA_SIZE);
  const view = viewOf(area);
  area.set(fxsave(state, FXSAVE64));
  view.setUint32(VectorArea.components, ALL_COMPONENTS, true);
  area.set(state.vectors, VectorArea.vectors);
  for (let k = 0; k < MASK_COUNT; k++) view.setUint16(VectorArea.masks + 2 * k, state.mask(k), true);
  view.setUint32(VectorArea.mxcsrCopy, state.mxcsr, true);
  return area;
}

/** The area must pass `isValidVectorArea`. */
export function loadVectorArea(state: VectorState, area: Uint8Array): void {
  const view = viewOf(area);
  fxrstor(state, area, FXSAVE64);
  state.vectors.set(area.subarray(VectorArea.vectors, VectorArea.masks));
  for (let k = 0; k < MASK_COUNT; k++) state.setMask(k, view.getUint16(VectorArea.masks + 2 * k, true));
}

/** Whether a thread of this machine could have saved the area: its copies agree and no reserved bit is set. */
export function isValidVectorArea(machine: MachineKind, area: Uint8Array): boolean {
  if (area.length !== VECTOR_AREA_SIZE || !isValidMxcsr(machine, mxcsrOf(area))) return false;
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
