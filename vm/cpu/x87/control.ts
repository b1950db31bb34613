/** The control instructions, which leave the last opcode and pointers alone. */
import { ALL_FLAGS } from '../float/environment.js';
import type { Execution, SemanticsTable } from './execution.js';
import { EXTENDED_BYTES, STACK_DEPTH, Status, readExtended, writeExtended } from './state.js';

/** A saved environment is seven fields, each of the operand size. */
const FIELD_COUNT = 7;
const STACK_BYTES = STACK_DEPTH * EXTENDED_BYTES;
/** In the 32-bit layouts, the upper half of a 16-bit field reads as ones. */
const RESERVED_HALF = 0xffff_0000;
/** In the real-mode layouts, a pointer's bits from 16 up start at this bit of the next field. */
const UPPER_POINTER_SHIFT = 12;

function environmentFields({ state, host }: Execution): number[] {
  const code = Number(BigInt.asUintN(32, state.lastInstructionPointer));
  const data = Number(BigInt.asUintN(32, state.lastDataPointer));
  const words = [state.control, state.status, state.tagWord].map((word) => word | RESERVED_HALF);
  if (host.protectedMode) return [...words, code, state.lastOpcode << 16, data, RESERVED_HALF];
  const split = (pointer: number, opcode: number): number[] => [
    pointer | RESERVED_HALF,
    ((pointer >>> 16) << UPPER_POINTER_SHIFT) | opcode,
  ];
  return [...words, ...split(code, state.lastOpcode), ...split(data, 0)];
}

function storeEnvironment(fpu: Execution, image: DataView, size: number): void {
  const width = size / FIELD_COUNT;
  environmentFields(fpu).forEach((field, index) => {
    if (width === 2) image.setUint16(index * width, field, true);
    else image.setUint32(index * width, field, true);
  });
}

function loadEnvironment({ state, host }: Execution, image: DataView, size: number): void {
  const width = size / FIELD_COUNT;
  const [control, status, tags, code, afterCode, data, afterData] = Array.from(
    { length: FIELD_COUNT },
    (_, index) => (width === 2 ? image.getUint16(index * width, true) : image.getUint32(index * width, true)),
  );
  const pointer = (low: number, next: number): bigint =>
    BigInt(host.protectedMode ? low : ((low & 0xffff) | ((next >>> UPPER_POINTER_SHIFT) << 16)) >>> 0);
  state.control = control;
  state.status = status;
  state.tagWord = tags;
  state.lastOpcode = host.protectedMode ? afterCode >>> 16 : afterCode;
  state.lastInstructionPointer = pointer(code, afterCode);
  state.lastDataPointer = pointer(data, afterData);
}

function save(fpu: Execution): void {
  const stack = fpu.memory.size - STACK_BYTES;
  fpu.writeMemory((image) => {
    storeEnvironment(fpu, image, stack);
    for (let i = 0; i < STACK_DEPTH; i++) writeExtended(image, stack + i * EXTENDED_BYTES, fpu.state.st(i));
  });
  fpu.state.initialize();
}

function restore(fpu: Execution): void {
  const image = fpu.readMemory();
  const stack = image.byteLength - STACK_BYTES;
  loadEnvironment(fpu, image, stack);
  for (let i = 0; i < STACK_DEPTH; i++) fpu.state.setSt(i, readExtended(image, stack + i * EXTENDED_BYTES));
}

function storeWord(fpu: Execution, word: number): void {
  if (fpu.operands.memory) fpu.writeMemory((image) => image.setUint16(0, word, true));
  else fpu.host.setAx(word);
}

function nothing(): void {}

/** These first deliver a pending exception. */
export const WAITING_CONTROLS: SemanticsTable = {
  wait: nothing,
  fldcw: (fpu) => (fpu.state.control = fpu.readMemory().getUint16(0, true)),
  fldenv: (fpu) => loadEnvironment(fpu, fpu.readMemory(), fpu.memory.size),
  frstor: restore,
};

export const NON_WAITING_CONTROLS: SemanticsTable = {
  fninit: ({ state }) => state.initialize(),
  fnclex: ({ state }) => (state.status &= ~(ALL_FLAGS | Status.stackFault)),
  fnstcw: (fpu) => storeWord(fpu, fpu.state.control),
  fnstsw: (fpu) => storeWord(fpu, fpu.state.status),
  fnstenv: (fpu) => {
    fpu.writeMemory((image) => storeEnvironment(fpu, image, image.byteLength));
    fpu.state.control |= ALL_FLAGS;
  },
  fnsave: save,
  // Only the 8087 and the 80287 act on these.
  fneni: nothing,
  fndisi: nothing,
  fnsetpm: nothing,
};
