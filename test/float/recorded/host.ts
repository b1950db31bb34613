import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';

/** The layout of `struct frame` in run-on-host.c. */
export const Frame = { length: 15, x87: 16, memory: 128, xmm: 240, rax: 264, rflags: 272, mxcsr: 280, trapped: 284, size: 288 };
export const CODE_ADDRESS = 0x1234_0000n;
export const MEMORY_ADDRESS = 0x1234_1000n;

export function newFrame(code: Uint8Array): Buffer {
  const frame = Buffer.alloc(Frame.size);
  frame.set(code);
  frame[Frame.length] = code.length;
  return frame;
}

export function inScratchDirectory<T>(work: (directory: string) => T): T {
  const directory = mkdtempSync(join(tmpdir(), 'float-recorder-'));
  try {
    return work(directory);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

export function assemble(line: string): Buffer {
  return inScratchDirectory((cwd) => {
    execFileSync('as', ['-o', 'code.o'], { cwd, input: `${line}\n` });
    execFileSync('objcopy', ['-O', 'binary', '-j', '.text', 'code.o', 'code'], { cwd });
    return readFileSync(join(cwd, 'code'));
  });
}

/** Takes the majority of three runs, because an AMD CPU forgets the x87's last pointers at a task switch. */
export function runOnHost(frames: Buffer[]): Buffer[] {
  const runs = inScratchDirectory((cwd) => {
    const source = fileURLToPath(new URL('run-on-host.c', import.meta.url));
    execFileSync('gcc', ['-O1', '-mno-red-zone', '-o', 'run', source], { cwd });
    const options = { input: Buffer.concat(frames), maxBuffer: Infinity };
    return [1, 2, 3].map(() => execFileSync(join(cwd, 'run'), options));
  });
  return frames.map((_, i) => {
    const [first, second, third] = runs.map((run) => run.subarray(i * Frame.size, (i + 1) * Frame.size));
    return first.equals(second) ? first : third;
  });
}

/** Stores answers of one size column by column, which compresses best. */
export function saveAnswers(file: URL, answers: Uint8Array[]): void {
  const columns = new Uint8Array(answers.length * answers[0].length);
  answers.forEach((answer, row) => answer.forEach((byte, column) => (columns[column * answers.length + row] = byte)));
  writeFileSync(file, brotliCompressSync(columns));
}

export function loadAnswers(file: URL, size: number): (row: number) => Buffer {
  const columns = brotliDecompressSync(readFileSync(file));
  const count = columns.length / size;
  return (row) => {
    const answer = Buffer.alloc(size);
    for (let column = 0; column < size; column++) answer[column] = columns[column * count + row];
    return answer;
  };
}
