const WASM_PAGE = 65536;
/** A vector access in the last line of RAM may run on past it, with lanes that it then ignores. */
const OVERRUN = 64;

/** The one WebAssembly memory that holds a machine. Pages that are never touched cost the host nothing. */
export class Arena {
  readonly memory: WebAssembly.Memory;
  readonly bytes: Uint8Array;
  readonly words: Int32Array;
  readonly quads: BigUint64Array;
  readonly view: DataView;

  constructor(size: number) {
    const pages = Math.ceil((size + OVERRUN) / WASM_PAGE);
    this.memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    const { buffer } = this.memory;
    this.bytes = new Uint8Array(buffer);
    this.words = new Int32Array(buffer);
    this.quads = new BigUint64Array(buffer);
    this.view = new DataView(buffer);
  }
}
