import type { InputDiversion } from '../../vm/console.js';

/** Live input on its way to the guest. It waits here while the machine is stopped or in the past. */
export class HeldInput implements InputDiversion {
  length = 0;
  private chunks: Uint8Array[] = [];

  constructor(private readonly onArrival: () => void) {}

  take(bytes: Uint8Array): void {
    this.chunks.push(new Uint8Array(bytes));
    this.length += bytes.length;
    this.onArrival();
  }

  /** For what was typed in a future that will no longer happen. */
  putBack(chunks: readonly Uint8Array[]): void {
    this.chunks = [...chunks, ...this.chunks];
    for (const chunk of chunks) this.length += chunk.length;
  }

  release(): Uint8Array[] {
    this.length = 0;
    return this.chunks.splice(0);
  }
}
