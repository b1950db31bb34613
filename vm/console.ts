import type { ConsolePort } from './devices/device.js';
import { sha256, SHA256_SIZE } from './sha256.js';

export const BLOCK_SIZE = 4096;
export const KEPT_BLOCKS = 256;

/** All that the guest has printed: the last MiB as it is, and what came before as a hash. Equal outputs give equal transcripts. */
export interface Transcript {
  /** How many bytes are no longer kept: whole blocks. */
  readonly dropped: number;
  /** Starts as zeros. Dropping a block replaces it with the SHA-256 of itself and that block. */
  readonly digest: Uint8Array;
  /** Full blocks, then one that is not full. */
  readonly blocks: readonly Uint8Array[];
}

export interface ConsoleState {
  readonly output: Transcript;
  /** Typed, but not yet read by the guest. */
  readonly input: readonly Uint8Array[];
}

export interface InputDiversion {
  /** How many bytes it holds. */
  readonly length: number;
  take(bytes: Uint8Array): void;
}

/** Finds a text in a stream of bytes (Knuth, Morris and Pratt). */
class TextFinder {
  private readonly fallbacks: Int32Array;
  private matched = 0;

  constructor(private readonly text: Uint8Array) {
    this.fallbacks = new Int32Array(text.length + 1);
    for (let i = 1; i < text.length; i++) this.fallbacks[i + 1] = this.advance(this.fallbacks[i], text[i]);
  }

  /** Whether this byte completes the text. */
  feed(byte: number): boolean {
    this.matched = this.advance(this.matched, byte);
    return this.matched === this.text.length;
  }

  private advance(from: number, byte: number): number {
    let matched = from;
    while (matched > 0 && this.text[matched] !== byte) matched = this.fallbacks[matched];
    return this.text[matched] === byte ? matched + 1 : 0;
  }
}

/** The host's end of the guest's console. Saved states share its blocks and chunks, which never change. */
export class Console implements ConsolePort {
  available = 0;
  private input: Uint8Array[] = [];
  private inputOffset = 0;

  private dropped = 0;
  private digest: Uint8Array = new Uint8Array(SHA256_SIZE);
  private fullBlocks: Uint8Array[] = [];
  private block = new Uint8Array(BLOCK_SIZE);
  private filled = 0;
  private flushed = 0;
  private awaited: { finder: TextFinder; found(): void } | undefined;
  /** Output before this offset has been passed on once, and is not passed on again. */
  shownUpTo = 0;
  /** Takes typed input in place of the guest, for a debugger that chooses when it arrives. */
  diversion: InputDiversion | undefined;

  constructor(private readonly onOutput: (bytes: Uint8Array) => void) {}

  /** The output that is still kept. */
  get output(): Buffer {
    return Buffer.concat([...this.fullBlocks, this.block.subarray(0, this.filled)]);
  }

  /** How many bytes the guest has printed. */
  get written(): number {
    return this.dropped + this.fullBlocks.length * BLOCK_SIZE + this.filled;
  }

  /** How many typed bytes the guest has yet to read. */
  get pending(): number {
    return this.available + (this.diversion?.length ?? 0);
  }

  write(byte: number): void {
    this.block[this.filled++] = byte;
    if (this.filled === BLOCK_SIZE) this.beginBlock();
    if (this.awaited?.finder.feed(byte)) this.awaited.found();
  }

  read(): number {
    if (this.available === 0) return 0;
    this.available--;
    const byte = this.input[0][this.inputOffset++];
    if (this.inputOffset === this.input[0].length) {
      this.input.shift();
      this.inputOffset = 0;
    }
    return byte;
  }

  type(bytes: Uint8Array): void {
    if (bytes.length) this.input.push(new Uint8Array(bytes));
    this.available += bytes.length;
  }

  /** Passes on the output that has not been passed on. */
  flush(): void {
    const start = Math.max(this.flushed, this.filled - (this.written - this.shownUpTo));
    this.flushed = this.filled;
    if (this.filled > start) this.onOutput(this.block.slice(start, this.filled));
  }

  /** Calls `found` when a new byte completes the text, which may have begun earlier. Returns what ends the watch. */
  watch(text: Uint8Array, found: () => void): () => void {
    const finder = new TextFinder(text);
    for (const byte of this.output.subarray(-text.length)) finder.feed(byte);
    this.awaited = { finder, found };
    return () => (this.awaited = undefined);
  }

  save(): ConsoleState {
    const { dropped, digest } = this;
    return {
      output: { dropped, digest, blocks: [...this.fullBlocks, this.block.slice(0, this.filled)] },
      input: this.input.map((chunk, i) => (i ? chunk : chunk.subarray(this.inputOffset))),
    };
  }

  restore({ output, input }: ConsoleState): void {
    const last = output.blocks[output.blocks.length - 1];
    this.dropped = output.dropped;
    this.digest = output.digest;
    this.fullBlocks = output.blocks.slice(0, -1);
    this.block.set(last);
    this.filled = this.flushed = last.length;
    this.input = input.filter((chunk) => chunk.length > 0);
    this.inputOffset = 0;
    this.available = input.reduce((sum, chunk) => sum + chunk.length, 0);
  }

  private beginBlock(): void {
    this.flush();
    this.fullBlocks.push(this.block);
    this.block = new Uint8Array(BLOCK_SIZE);
    this.filled = this.flushed = 0;
    if (this.fullBlocks.length <= KEPT_BLOCKS) return;
    this.digest = sha256(this.digest, ...this.fullBlocks.splice(0, 1));
    this.dropped += BLOCK_SIZE;
  }
}
