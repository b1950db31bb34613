import { expect } from 'vitest';
import type { Case, Outcome } from '../support/host/case.js';

const hexOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView, start = 0, end = byteLength) =>
  Buffer.from(buffer, byteOffset + start, end - start).toString('hex');

/** Leaves out what processors disagree on: the x87's last opcode and pointers, and MXCSR_MASK. */
export function comparable({
  registers,
  flags,
  memory,
  fxsave = new Uint8Array(512),
  vector,
  stop,
}: Outcome) {
  return {
    vector,
    stop,
    flags,
    registers: hexOf(registers),
    memory: hexOf(memory),
    x87Words: hexOf(fxsave, 0, 6),
    mxcsr: hexOf(fxsave, 24, 28),
    stack: hexOf(fxsave, 32, 160),
    xmm: hexOf(fxsave, 160, 416),
  };
}

export function expectSame(actual: Outcome, expected: Outcome, input: Case) {
  const [ours, theirs] = [comparable(actual), comparable(expected)];
  // Tens of thousands of calls to `expect` would take most of the time.
  if (JSON.stringify(ours) === JSON.stringify(theirs)) return;
  const before = comparable({ ...input, vector: undefined, stop: 0 });
  expect(ours, `${hexOf(input.code)} from ${JSON.stringify(before)}`).toEqual(theirs);
}
