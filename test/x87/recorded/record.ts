/** Records the answers: `npx tsx test/x87/recorded/record.ts`. */
import { RAX, RDI, RSI } from '../../../vm/cpu/layout.js';
import { type Case, DATA } from '../../support/host/case.js';
import { askHost } from '../../support/host/oracles.js';
import { writeRecording } from '../../support/host/recording.js';
import { ANSWERS_FILE, FORMS, framesOf, rotateStack } from '../cases.js';
import { EPILOGUE, Frame, MEMORY_ADDRESS, PROLOGUE } from '../frame.js';

function caseOf(frame: Buffer, skipped: boolean): Case {
  const registers = new BigUint64Array(16);
  registers[RSI] = MEMORY_ADDRESS;
  registers[RDI] = BigInt(DATA + Frame.x87);
  const code = Buffer.concat([PROLOGUE, frame.subarray(0, skipped ? 0 : frame[Frame.length]), EPILOGUE]);
  return { code, registers, flags: frame.readUInt32LE(Frame.rflags), memory: frame };
}

/** An instruction that traps is left out, so that the state is still saved. */
function runOnHost(frames: Buffer[]): Buffer[] {
  const trapped = askHost(frames.map((frame) => caseOf(frame, false))).map(({ vector }) => vector !== undefined);
  return askHost(frames.map((frame, i) => caseOf(frame, trapped[i]))).map(({ memory, registers, flags }, i) => {
    const frame = Buffer.from(memory);
    frame.writeUInt16LE(Number(registers[RAX]), Frame.rax);
    frame.writeUInt32LE(flags, Frame.rflags);
    frame[Frame.trapped] = Number(trapped[i]);
    return frame;
  });
}

const inputs = FORMS.flatMap((form) => framesOf(form));
// The majority of three runs counts, because an AMD processor forgets the last pointers at a task switch.
const [first, second, third] = [1, 2, 3].map(() => runOnHost(inputs));
const outputs = first.map((output, i) => (output.equals(second[i]) ? output : third[i]));
const inPhysicalOrder = (frames: Buffer[]) => frames.map((frame) => rotateStack(frame, 1));
writeRecording(ANSWERS_FILE, inPhysicalOrder(inputs), inPhysicalOrder(outputs));
