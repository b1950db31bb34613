import { CLOCK_HZ } from '../../config.js';
import { InputError } from '../../errors.js';
import type { StateOf, Zod } from '../../state.js';
import type { BoardContext, Timed } from '../device.js';
import { nextAfter, POWER_ON_TIME } from '../oscillator.js';
import { moment, StatefulDevice, unsigned } from '../stateful.js';
import { readWord, writeWords } from './ram-words.js';

const Region = { magic: 0x5249_4850, version: 1, wallClock: 16, firstChannel: 64, headersSize: 128 } as const;
const CONSOLE_CHANNEL = 1;
const Ring = { magic: 0x474e_4952, head: 64, tail: 128, data: 192 } as const;
/** What the kernel accepts. */
const REGION_SIZES = { least: 4096, most: 64 * 2 ** 20 } as const;
const MOST_OUTPUT = 128 * 1024;
const MOST_INPUT = 4096;
/** The kernel drops what does not fit, and cannot fill the largest ring in this time. */
const POLL_INTERVAL = CLOCK_HZ / 10_000;

const schema = (z: Zod) =>
  z.strictObject({
    /** Null unless the command line asks for the rings. */
    region: z
      .strictObject({
        base: unsigned(z, 32),
        size: z.int().min(REGION_SIZES.least).max(REGION_SIZES.most),
        nextPoll: moment(z),
      })
      .nullable(),
  });

interface Span {
  readonly base: number;
  readonly size: number;
}

/** The input ring takes up to a quarter of the region, and the output ring up to half. */
function ringsIn(region: Span): { input: Span; output: Span } {
  const power = 2 ** (31 - Math.clz32(region.size));
  const input = { base: region.base + Region.headersSize, size: Math.min(power / 4, MOST_INPUT) };
  return {
    input,
    output: { base: input.base + Ring.data + input.size, size: Math.min(power / 2, MOST_OUTPUT) },
  };
}

/** As C reads it: hexadecimal after 0x, octal after 0. */
const parseNumber = (text = ''): number =>
  /^(0x[\da-f]+|\d+)$/i.test(text) ? Number(text.replace(/^0(?=\d)/, '0o')) : NaN;

/** The host's side of the console of the mainline Linux port: two rings in the card's RAM, which both sides poll. */
export class RingConsole extends StatefulDevice<StateOf<typeof schema>> implements Timed {
  constructor(private readonly context: BoardContext) {
    super('ringConsole', schema, { region: null });
  }

  /** Formats the region that `phi.ring=BASE,SIZE` names, if the option is there. */
  attach(commandLine: string): void {
    const option = /(?:^|\s)phi\.ring=(\S*)/.exec(commandLine);
    if (!option) return;
    const [baseText, sizeText] = option[1].split(',');
    const region = { base: parseNumber(baseText), size: parseNumber(sizeText), nextPoll: POLL_INTERVAL };
    this.check(region);
    this.format(region);
    this.state.region = region;
  }

  deadline(): number {
    return this.state.region?.nextPoll ?? Infinity;
  }

  worthWaitingFor(): boolean {
    if (!this.state.region) return false;
    const { input, output } = ringsIn(this.state.region);
    return this.used(output) > 0 || this.inputToSend(input) > 0;
  }

  expire(): void {
    const { region } = this.state;
    if (!region) return;
    region.nextPoll = nextAfter(this.context.clock.now, region.nextPoll, POLL_INTERVAL);
    this.printOutput();
    this.sendInput(ringsIn(region).input);
  }

  printOutput(): void {
    if (!this.state.region) return;
    const { ram, console: port } = this.context;
    const ring = ringsIn(this.state.region).output;
    const count = this.used(ring);
    if (count === 0) return;
    const head = readWord(ram, ring.base + Ring.head);
    const start = (head - count) & (ring.size - 1);
    const beforeWrap = Math.min(count, ring.size - start);
    for (const byte of ram.read(ring.base + Ring.data + start, beforeWrap)) port.write(byte);
    for (const byte of ram.read(ring.base + Ring.data, count - beforeWrap)) port.write(byte);
    writeWords(ram, ring.base + Ring.tail, head);
  }

  private sendInput(ring: Span): void {
    const { ram, console: port } = this.context;
    const count = this.inputToSend(ring);
    if (count === 0) return;
    const head = readWord(ram, ring.base + Ring.head);
    for (let i = 0; i < count; i++)
      ram.write(ring.base + Ring.data + ((head + i) % ring.size), Uint8Array.of(port.read()));
    writeWords(ram, ring.base + Ring.head, head + count);
  }

  /** The indices run freely, and the guest may have written anything there. */
  private used(ring: Span): number {
    const { ram } = this.context;
    return Math.min(
      (readWord(ram, ring.base + Ring.head) - readWord(ram, ring.base + Ring.tail)) >>> 0,
      ring.size,
    );
  }

  private inputToSend(ring: Span): number {
    const { available } = this.context.console;
    return available && Math.min(available, ring.size - this.used(ring));
  }

  private check(region: Span): void {
    const { ram } = this.context;
    if (!(region.base > 0 && region.size >= REGION_SIZES.least && region.size <= REGION_SIZES.most)) {
      throw new InputError(
        'phi.ring needs an address and a size of 4 KiB to 64 MiB, as in phi.ring=0x10000000,0x100000',
      );
    }
    if (region.base + region.size > ram.size) {
      throw new InputError('the phi.ring region lies beyond the end of RAM; move it, or raise --memory');
    }
    const { output } = ringsIn(region);
    if (
      ram.read(region.base, output.base + Ring.data + output.size - region.base).some((byte) => byte !== 0)
    ) {
      throw new InputError('the phi.ring region overlaps the kernel, its ramdisk or its boot data; move it');
    }
  }

  private format(region: Span): void {
    const { ram } = this.context;
    const { input, output } = ringsIn(region);
    const nanoseconds = BigInt(POWER_ON_TIME) * 1_000_000n;
    writeWords(ram, region.base, Region.magic, Region.version, region.size, 1);
    writeWords(
      ram,
      region.base + Region.wallClock,
      Number(BigInt.asUintN(32, nanoseconds)),
      Number(nanoseconds >> 32n),
    );
    const rings = [input, output].flatMap(({ base, size }) => [base - region.base, size]);
    writeWords(ram, region.base + Region.firstChannel, CONSOLE_CHANNEL, 0, ...rings);
    for (const { base, size } of [input, output]) writeWords(ram, base, Ring.magic, size);
  }
}
