import { CLOCK_HZ } from '../../config.js';
import type { Registers } from '../../memory/bus.js';
import type { StateOf, Zod } from '../../state.js';
import { HOST_MEMORY_BASE, VCONS_HEADER_ADDRESS } from '../addresses.js';
import type { BoardContext, Timed } from '../device.js';
import { byteArray, moment, StatefulDevice, unsigned, upTo } from '../stateful.js';
import { writeWords } from './ram-words.js';
import type { Sbox } from './sbox.js';

/** In host memory: a page with the header, then the output ring. */
const HEADER_AT = VCONS_HEADER_ADDRESS - HOST_MEMORY_BASE;
const HEADER_SIZE = 64;
const OUTPUT_AT = HEADER_AT + 0x1000;
const OUTPUT_SIZE = 4096;
const Header = {
  hostMagic: 0,
  cardMagic: 4,
  hostVersion: 8,
  outputAddress: 16,
  outputWrite: 24,
  outputSize: 28,
  blockAddress: 32,
  inputAddress: 40,
  inputRead: 48,
  inputSize: 52,
} as const;
const Magic = { hostReady: 0xbad0, hostOpen: 0xbad1, cardReady: 0xc0de } as const;
const RING_VERSION = 1;
const INPUT_ICR = 2;
/** The host hands over input once a millisecond. */
const INPUT_INTERVAL = CLOCK_HZ / 1000;

const schema = (z: Zod) =>
  z.strictObject({
    header: byteArray(z, HEADER_SIZE),
    output: byteArray(z, OUTPUT_SIZE),
    outputRead: upTo(z, OUTPUT_SIZE - 1),
    inputWrite: unsigned(z, 32),
    /** There is input in the ring that the guest could not yet be interrupted for. */
    owesInterrupt: z.boolean(),
    nextInputAt: moment(z),
  });

/**
 * The host's side of the console of Intel's Linux, and the little host memory that it takes.
 * The guest writes its indices to host memory, so output needs no polling.
 */
export class Vcons extends StatefulDevice<StateOf<typeof schema>> implements Registers, Timed {
  constructor(
    private readonly context: BoardContext,
    private readonly sbox: Sbox,
  ) {
    super('vcons', schema, {
      header: new Uint8Array(HEADER_SIZE),
      output: new Uint8Array(OUTPUT_SIZE),
      outputRead: 0,
      inputWrite: 0,
      owesInterrupt: false,
      nextInputAt: 0,
    });
    const { header } = this;
    header.setUint32(Header.hostMagic, Magic.hostReady, true);
    header.setUint16(Header.hostVersion, RING_VERSION, true);
    header.setBigUint64(Header.outputAddress, BigInt(HOST_MEMORY_BASE + OUTPUT_AT), true);
    header.setUint32(Header.outputSize, OUTPUT_SIZE, true);
  }

  read(offset: number, size: number): number {
    return this.hostBytes(offset, size).reduceRight((value, byte) => value * 256 + byte, 0);
  }

  write(offset: number, size: number, value: number): void {
    const wasReady = this.cardIsReady;
    const bytes = this.hostBytes(offset, size);
    for (let i = 0; i < bytes.length; i++) bytes[i] = value >>> (8 * i);
    if (bytes.buffer !== this.state.header.buffer) return;
    if (!wasReady) this.state.inputWrite = this.field(Header.inputRead);
    this.printOutput();
    this.publish();
  }

  deadline(): number {
    const due = this.state.owesInterrupt || this.inputToSend > 0;
    return due ? this.state.nextInputAt : Infinity;
  }

  worthWaitingFor(): boolean {
    return this.inputToSend > 0 || this.sbox.canInterrupt(INPUT_ICR);
  }

  expire(): void {
    const { state } = this;
    const { clock, ram, console: port } = this.context;
    if (this.deadline() > clock.now) return;
    state.nextInputAt = clock.now + INPUT_INTERVAL;
    const size = this.field(Header.inputSize);
    const ring = this.address(Header.inputAddress);
    for (let left = this.inputToSend; left > 0; left--) {
      ram.write(ring + (state.inputWrite % size), Uint8Array.of(port.read()));
      state.inputWrite = (state.inputWrite + 1) % size;
    }
    this.publish();
    state.owesInterrupt = !this.sbox.canInterrupt(INPUT_ICR);
    this.sbox.interrupt(INPUT_ICR);
  }

  private get header(): DataView {
    return new DataView(this.state.header.buffer);
  }

  private field(offset: number): number {
    return this.header.getUint32(offset, true);
  }

  private address(offset: number): number {
    return Number(this.header.getBigUint64(offset, true));
  }

  private get cardIsReady(): boolean {
    return this.field(Header.cardMagic) === Magic.cardReady;
  }

  /** The rest of host memory reads as zero and ignores writes. */
  private hostBytes(offset: number, size: number): Uint8Array {
    const address = this.sbox.hostAddress(offset);
    const [bytes, start] =
      address < OUTPUT_AT ? [this.state.header, HEADER_AT] : [this.state.output, OUTPUT_AT];
    const inside = address >= start && address < start + bytes.length;
    return inside ? bytes.subarray(address - start, address - start + size) : new Uint8Array(0);
  }

  /** One byte of the ring always stays free. */
  private get inputToSend(): number {
    const { available } = this.context.console;
    if (available === 0 || !this.cardIsReady) return 0;
    const size = this.field(Header.inputSize);
    if (size === 0) return 0;
    const free = ((this.field(Header.inputRead) % size) - (this.state.inputWrite % size) - 1 + size) % size;
    return Math.min(available, free);
  }

  private printOutput(): void {
    const { state } = this;
    const end = this.field(Header.outputWrite) % OUTPUT_SIZE;
    for (; state.outputRead !== end; state.outputRead = (state.outputRead + 1) % OUTPUT_SIZE) {
      this.context.console.write(state.output[state.outputRead]);
    }
  }

  /** The host's indices live in a block of the card's RAM. */
  private publish(): void {
    const { outputRead, inputWrite } = this.state;
    if (this.cardIsReady)
      writeWords(this.context.ram, this.address(Header.blockAddress), outputRead, inputWrite, Magic.hostOpen);
  }
}
