import { closeSync, fstatSync, openSync, writeFileSync } from 'node:fs';
import { attempt, standardDescriptorOf } from '../snapshots/files.js';

const CHUNK_LENGTH = 2 ** 16;

/** The machine waits for each chunk to be written, so a slow disk costs time and never memory. */
export class TraceFile {
  private readonly descriptor: number;
  private chunk = '';

  constructor(private readonly path: string) {
    this.descriptor = attempt(`write ${path}`, () => {
      // Standard error may be a log, which is not to be replaced.
      const open = standardDescriptorOf(path);
      return open !== undefined && fstatSync(open).isFile() ? open : openSync(path, 'w');
    });
  }

  write(line: string): void {
    this.chunk += line;
    if (this.chunk.length >= CHUNK_LENGTH) this.flush();
  }

  flush(): void {
    const { chunk } = this;
    this.chunk = '';
    if (chunk) attempt(`write ${this.path}`, () => writeFileSync(this.descriptor, chunk));
  }

  close(): void {
    try {
      this.flush();
    } finally {
      if (this.descriptor !== standardDescriptorOf(this.path)) closeSync(this.descriptor);
    }
  }
}
