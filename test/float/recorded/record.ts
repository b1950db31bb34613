/** Records the answers, on a host with AVX-512: `npx tsx test/float/recorded/record.ts`. */
import { ARITHMETIC_FLAGS } from '../../../vm/cpu/architecture.js';
import { MXCSR, XMM0 } from '../../media/cases.js';
import { assemble } from '../../support/assemble.js';
import { type Case, CODE, FXSAVE_SIZE, type Outcome } from '../../support/host/case.js';
import { askHost } from '../../support/host/oracles.js';
import { writeRecording } from '../../support/host/recording.js';
import { answer, ANSWERS_FILE, casesOf, type Input, questionOf, type Twin, TWINS } from '../cases.js';

function caseOf(twin: Twin, { operands, mxcsr }: Input): Case {
  const fxsave = Buffer.alloc(FXSAVE_SIZE);
  fxsave.writeUInt32LE(mxcsr, MXCSR);
  (twin.forHost?.(operands) ?? operands).forEach((bits, i) => fxsave.writeBigUInt64LE(bits, XMM0 + 16 * i));
  const registers = new BigUint64Array(16).fill(operands[0], 0, 1);
  return { code: assemble(twin.instruction, CODE).bytes, registers, flags: 0, memory: Buffer.of(), fxsave };
}

function answerIn(twin: Twin, { registers, flags, fxsave, vector }: Outcome): Buffer {
  const image = Buffer.from(fxsave as Uint8Array);
  const results = { xmm0: image.readBigUInt64LE(XMM0), rax: registers[0], rflags: BigInt(flags & ARITHMETIC_FLAGS) };
  return answer(twin, results[twin.resultIn ?? 'xmm0'], image[MXCSR] & 0x3f, vector !== undefined);
}

const answers = TWINS.flatMap((twin) =>
  askHost(casesOf(twin).map((input) => caseOf(twin, input))).map((outcome) => answerIn(twin, outcome)),
);
writeRecording(ANSWERS_FILE, TWINS.flatMap((twin) => casesOf(twin).map(questionOf)), answers);
