// Rewrites answers.bin on an x86-64 Linux host with AVX-512: npx tsx test/knc/recorded/record.ts
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inScratchDirectory } from '../../float/recorded/host.js';
import { answerOf, ANSWERS_FILE, casesOf, TWINS } from '../twins.js';

/** The layout of `struct frame` in run-on-host.c. */
const Frame = { vectors: 0, memory: 256, masks: 512, mxcsr: 516, address: 520, twin: 524, size: 576 };
const MASK_EXCEPTIONS = 0x1f80;

const groups = TWINS.flatMap(casesOf);
const frames = groups.flatMap(({ states }, twin) =>
  states.map(({ vectors, memory, masks, mxcsr, address }) => {
    const frame = Buffer.alloc(Frame.size);
    frame.set(vectors.subarray(0, Frame.memory));
    frame.set(memory, Frame.memory);
    frame.writeUInt32LE(masks[1] + masks[2] * 0x10000, Frame.masks);
    frame.writeUInt32LE(mxcsr | MASK_EXCEPTIONS, Frame.mxcsr);
    frame.writeUInt32LE(address, Frame.address);
    frame.writeUInt32LE(twin, Frame.twin);
    return frame;
  }),
);

const output = inScratchDirectory((cwd) => {
  const table = groups.map(({ host }) => `.balign 16; ${host}; ret\n`).join('');
  writeFileSync(join(cwd, 'twins.s'), `.globl twins; .balign 16; twins:\n${table}.section .note.GNU-stack, ""\n`);
  const source = fileURLToPath(new URL('run-on-host.c', import.meta.url));
  execFileSync('gcc', ['-O1', '-mno-red-zone', '-o', 'run', source, 'twins.s'], { cwd });
  return execFileSync(join(cwd, 'run'), { input: Buffer.concat(frames), maxBuffer: Infinity });
});

const answers = frames.map((_, i) => {
  const frame = output.subarray(i * Frame.size);
  return answerOf({
    vectors: frame,
    memory: frame.subarray(Frame.memory, Frame.masks),
    masks: [0, frame.readUInt16LE(Frame.masks)],
    mxcsr: frame.readUInt32LE(Frame.mxcsr),
  });
});
writeFileSync(ANSWERS_FILE, Buffer.concat(answers));
