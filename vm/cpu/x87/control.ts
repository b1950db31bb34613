/** The control instructions, which leave the last opcode and pointers alone. */
import { ALL_FLAGS } from '../float/environment.js';
import type { X87Host } from './host.js';
import type { Operands } from './operands.js';
import { EXTENDED_BYTES, STACK_DEPTH, Status, readExtended, writeExtended } from './state.js';

type Control = (host: X87Host, operands: Operands) => void;

/** A saved environment is seven fields, each of the operand size. */
const FIELD_COUNT = 7;
const STACK_BYTES = STACK_DEPTH * EXTENDED_BYTES;
/** In the 32-bit layouts, the upper half of a 16-bit field reads as ones. */
const RESERVED_HALF = 0xffff_0000;
/** In the real-mode layouts, a pointer's bits from 16 up start at this bit of the next field. */
const UPPER_POINTER_SHIFT = 12;

function environmentFields({ x87: state, protectedMode }: X87Host): number[] {
  const code = Number(BigInt.asUintN(32, state.lastInstructionPointer));
  const data = Number(BigInt.asUintN(32, state.lastDataPointer));
  const words = [state.control, state.status, state.tagWord].map((word) => word | RESERVED_HALF);
  if (protectedMode) return [...words, code, state.lastOpcode << 16, data, RESERVED_HALF];
  const split = (pointer: number, opcode: number): number[] => [
    pointer | RESERVED_HALF,
    ((pointer >>> 16) << UPPER_POINTER_SHIFT) | opcode,
  ];
  return [...words, ...split(code, state.lastOpcode), ...split(data, 0)];
}

function storeEnvironment(host: X87Host, image: DataView, size: number): void {
  const width = size / FIELD_COUNT;
  environmentFields(host).forEach((field, index) => {
    if (width === 2) image.setUint16(index * width, field, true);
    else image.setUint32(index * width, field, true);
  });
}

function loadEnvironment({ x87: state, protectedMode }: X87Host, image: DataView, size: number): void {
  const width = size / FIELD_COUNT;
  const [control, status, tags, code, afterCode, data, afterData] = Array.from(
    { length: FIELD_COUNT },
    (_, index) => (width === 2 ? image.getUint16(index * width, true) : image.getUint32(index * width, true)),
  );
  const pointer = (low: number, next: number): bigint =>
    BigInt(protectedMode ? low : ((low & 0xffff) | ((next >>> UPPER_POINTER_SHIFT) << 16)) >>> 0);
  state.control = control;
  state.status = status;
  state.tagWord = tags;
  state.lastOpcode = protectedMode ? afterCode >>> 16 : afterCode;
  state.lastInstructionPointer = pointer(code, afterCode);
  state.lastDataPointer = pointer(data, afterData);
}

function store(host: X87Host, { memory, bytes }: Operands): void {
  if (memory) host.writeOperand(memory, bytes);
}

const save: Control = (host, operands) => {
  const { image } = operands;
  const stack = image.byteLength - STACK_BYTES;
  storeEnvironment(host, image, stack);
  for (let i = 0; i < STACK_DEPTH; i++) writeExtended(image, stack + i * EXTENDED_BYTES, host.x87.st(i));
  store(host, operands);
  host.x87.initialize();
};

const restore: Control = (host, { image }) => {
  const stack = image.byteLength - STACK_BYTES;
  loadEnvironment(host, image, stack);
  for (let i = 0; i < STACK_DEPTH; i++) host.x87.setSt(i, readExtended(image, stack + i * EXTENDED_BYTES));
};

function storeWord(host: X87Host, operands: Operands, word: number): void {
  if (!operands.memory) return host.setAx(word);
  operands.image.setUint16(0, word, true);
  store(host, operands);
}

function nothing(): void {}

/** These first deliver a pending exception. */
export const WAITING_CONTROLS: Readonly<Partial<Record<string, Control>>> = {
  wait: nothing,
  fldcw: ({ x87 }, { image }) => (x87.control = image.getUint16(0, true)),
  fldenv: (host, { image }) => loadEnvironment(host, image, image.byteLength),
  frstor: restore,
};

export const NON_WAITING_CONTROLS: typeof WAITING_CONTROLS = {
  fninit: ({ x87 }) => x87.initialize(),
  fnclex: ({ x87 }) => (x87.status &= ~(ALL_FLAGS | Status.stackFault)),
  fnstcw: (host, operands) => storeWord(host, operands, host.x87.control),
  fnstsw: (host, operands) => storeWord(host, operands, host.x87.status),
  fnstenv: (host, operands) => {
    storeEnvironment(host, operands.image, operands.image.byteLength);
    store(host, operands);
    host.x87.control |= ALL_FLAGS;
  },
  fnsave: save,
  // Only the 8087 and the 80287 act on these.
  fneni: nothing,
  fndisi: nothing,
  fnsetpm: nothing,
};
