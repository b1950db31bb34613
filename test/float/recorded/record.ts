// Rewrites answers.br on an x86-64 Linux host with AVX-512: npx tsx test/float/recorded/record.ts
// The answers in the tree are those of an AMD EPYC (family 26).
import { ANSWERS_FILE, TWINS, answer, casesOf } from '../cases.js';
import { Frame, assemble, newFrame, runOnHost, saveAnswers } from './host.js';

const ARITHMETIC_FLAGS = 0x8d5n;

const cases = TWINS.flatMap((twin) => {
  const code = assemble(twin.instruction);
  return casesOf(twin).map(({ operands, mxcsr }) => {
    const frame = newFrame(code);
    (twin.forHost?.(operands) ?? operands).forEach((bits, i) => frame.writeBigUInt64LE(bits, Frame.xmm + 8 * i));
    frame.writeBigUInt64LE(operands[0], Frame.rax);
    frame.writeUInt32LE(mxcsr, Frame.mxcsr);
    return { twin, frame };
  });
});

const answers = runOnHost(cases.map(({ frame }) => frame)).map((frame, i) => {
  const { twin } = cases[i];
  const register = frame.readBigUInt64LE(Frame[twin.resultIn ?? 'xmm']);
  const result = twin.resultIn === 'rflags' ? register & ARITHMETIC_FLAGS : register;
  return answer(twin, result, frame[Frame.mxcsr] & 0x3f, frame[Frame.trapped] !== 0);
});
saveAnswers(ANSWERS_FILE, answers);
