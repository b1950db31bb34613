/** Records the answers, on a host with AVX-512: `npx tsx test/knc/recorded/record.ts`. */
import { assemble } from '../../support/assemble.js';
import { type Case, CODE, DATA } from '../../support/host/case.js';
import { askHost } from '../../support/host/oracles.js';
import { writeRecording } from '../../support/host/recording.js';
import { answerOf, ANSWERS_FILE, casesOf, questionOf, TWINS } from '../twins.js';

/** Where a state lies in a case's memory. It begins with zmm0 to zmm3. */
const [MEMORY, K1, K2, MXCSR, SIZE] = [256, 512, 514, 516, 520];
const ALL_MASKED = 0x1f80;

const around = (instruction: string) => `
  .irp n, 1, 2, 3; vmovaps ${DATA} + 64 * \\n, %zmm\\n; .endr
  kmovw ${DATA + K1}, %k1; kmovw ${DATA + K2}, %k2; ldmxcsr ${DATA + MXCSR}
  ${instruction}
  stmxcsr ${DATA + MXCSR}; kmovw %k1, ${DATA + K1}
  .irp n, 1, 2, 3; vmovaps %zmm\\n, ${DATA} + 64 * \\n; .endr`;

function caseOf(instruction: string, state): Case {
  const memory = Buffer.concat([state.vectors.subarray(0, MEMORY), state.memory], SIZE);
  memory.writeUInt16LE(state.masks[1], K1);
  memory.writeUInt16LE(state.masks[2], K2);
  memory.writeUInt32LE(state.mxcsr | ALL_MASKED, MXCSR);
  const registers = new BigUint64Array(16).fill(BigInt(DATA + MEMORY + state.address), 0, 1);
  return { code: assemble(around(instruction), CODE).bytes, registers, flags: 0, memory };
}

const groups = TWINS.flatMap(casesOf);
const outcomes = askHost(groups.flatMap(({ host, states }) => states.map((state) => caseOf(host, state))));
const answers = outcomes.map((outcome) => {
  if (outcome.vector !== undefined) throw new Error(`exception ${outcome.vector}: has this host AVX-512?`);
  const bytes = Buffer.from(outcome.memory);
  return answerOf({
    vectors: bytes,
    memory: bytes.subarray(MEMORY, K1),
    masks: [0, bytes.readUInt16LE(K1)],
    mxcsr: bytes.readUInt32LE(MXCSR),
  });
});
writeRecording(ANSWERS_FILE, groups.flatMap(({ states }) => states.map(questionOf)), answers);
