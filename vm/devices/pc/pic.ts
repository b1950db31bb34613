import type { StateOf, Zod } from '../../state.js';
import type { Line } from '../device.js';
import { type ByteRegisters, withBits } from '../registers.js';
import { StatefulDevice, unsigned } from '../stateful.js';

const chipSchema = (z: Zod) => {
  const byte = unsigned(z, 8);
  return z.strictObject({
    lines: byte,
    requested: byte,
    inService: byte,
    mask: byte,
    /** The ELCR. */
    levelTriggered: byte,
    vectorBase: byte.multipleOf(8),
    highestPriority: unsigned(z, 3),
    /** The initialisation words that are still to come. */
    expected: z.array(z.enum(['icw2', 'icw3', 'icw4'])).max(3),
    autoEoi: z.boolean(),
    rotateOnAutoEoi: z.boolean(),
    specialMask: z.boolean(),
    specialFullyNested: z.boolean(),
    readsInService: z.boolean(),
    polling: z.boolean(),
  });
};

const schema = (z: Zod) =>
  z.strictObject({
    /** Until the guest first writes to a PIC the two clocks are held back: it may know only the APICs. */
    inUse: z.boolean(),
    master: chipSchema(z),
    slave: chipSchema(z),
  });

type Chip = StateOf<typeof chipSchema>;
type ChipName = 'master' | 'slave';

/** The PIT on the master, the RTC on the slave. */
const CLOCK = 0;
const CASCADE = 2;
const SPURIOUS = 7;
const POLL_FOUND = 0x80;
const Icw1 = { needsIcw4: 1, single: 2, marker: 0x10 } as const;
const Icw4 = { autoEoi: 2, specialFullyNested: 0x10 } as const;
const Ocw2 = { eoi: 0x20, specific: 0x40, rotate: 0x80 } as const;
const Ocw3 = {
  inService: 1,
  selectRegister: 2,
  poll: 4,
  marker: 8,
  specialMask: 0x20,
  selectMask: 0x40,
} as const;
/** The timer, keyboard, cascade, RTC and x87 lines are always edge-triggered. */
const ELCR_WRITABLE = { master: 0xf8, slave: 0xde } as const;

const modesAfterIcw1 = () => ({
  highestPriority: 0,
  expected: [],
  autoEoi: false,
  rotateOnAutoEoi: false,
  specialMask: false,
  specialFullyNested: false,
  readsInService: false,
  polling: false,
});

const chipAfterBios = (vectorBase: number, mask: number): Chip => ({
  lines: 0,
  requested: 0,
  inService: 0,
  mask,
  levelTriggered: 0,
  vectorBase,
  ...modesAfterIcw1(),
});

/** Of the inputs in `set`, the one with the highest priority. */
function mostUrgent(chip: Chip, set: number): number | undefined {
  for (let rank = 0; rank < 8 && set !== 0; rank++) {
    const input = (chip.highestPriority + rank) & 7;
    if (set & (1 << input)) return input;
  }
  return undefined;
}

const servedInputs = (chip: Chip): number =>
  chip.specialMask ? chip.inService & ~chip.mask : chip.inService;

/** The input for which the chip raises its output. `nesting` inputs may interrupt their own handlers. */
function pendingInput(chip: Chip, nesting: number, heldBack: number): number | undefined {
  const requests = chip.requested & ~chip.mask & ~heldBack;
  const input = mostUrgent(chip, requests | servedInputs(chip));
  if (input === undefined) return undefined;
  return requests & (~chip.inService | nesting) & (1 << input) ? input : undefined;
}

/** A level-triggered request is its line. */
function followLevels(chip: Chip, levels: number): void {
  chip.requested = (chip.requested & ~levels) | (chip.lines & levels);
}

function serve(chip: Chip, input: number): void {
  chip.requested &= ~(1 << input);
  if (!chip.autoEoi) chip.inService |= 1 << input;
  else if (chip.rotateOnAutoEoi) chip.highestPriority = (input + 1) & 7;
}

function startInitialisation(chip: Chip, icw1: number): void {
  Object.assign(chip, modesAfterIcw1(), { requested: 0, inService: 0, mask: 0 });
  chip.expected.push('icw2');
  if (!(icw1 & Icw1.single)) chip.expected.push('icw3');
  if (icw1 & Icw1.needsIcw4) chip.expected.push('icw4');
}

function endOrRotate(chip: Chip, ocw2: number): void {
  if (!(ocw2 & (Ocw2.eoi | Ocw2.specific))) {
    chip.rotateOnAutoEoi = (ocw2 & Ocw2.rotate) !== 0;
    return;
  }
  const input = ocw2 & Ocw2.specific ? ocw2 & 7 : mostUrgent(chip, servedInputs(chip));
  if (input === undefined) return;
  if (ocw2 & Ocw2.eoi) chip.inService &= ~(1 << input);
  if (ocw2 & Ocw2.rotate) chip.highestPriority = (input + 1) & 7;
}

function writeCommand(chip: Chip, value: number): void {
  if (value & Icw1.marker) return startInitialisation(chip, value);
  if (!(value & Ocw3.marker)) return endOrRotate(chip, value);
  chip.polling = (value & Ocw3.poll) !== 0;
  if (value & Ocw3.selectRegister) chip.readsInService = (value & Ocw3.inService) !== 0;
  if (value & Ocw3.selectMask) chip.specialMask = (value & Ocw3.specialMask) !== 0;
}

/** ICW3 is ignored: the cascade is wired. */
function writeData(chip: Chip, value: number): void {
  const word = chip.expected.shift();
  if (word === undefined) chip.mask = value;
  if (word === 'icw2') chip.vectorBase = value & 0xf8;
  if (word === 'icw4') {
    chip.autoEoi = (value & Icw4.autoEoi) !== 0;
    chip.specialFullyNested = (value & Icw4.specialFullyNested) !== 0;
  }
}

/** Two cascaded 8259As and their ELCR. An edge stays requested after its line falls. */
export class Pic extends StatefulDevice<StateOf<typeof schema>> {
  constructor(private readonly output: Line) {
    super('pic', schema, {
      inUse: false,
      master: chipAfterBios(0x08, 0xb8),
      slave: chipAfterBios(0x70, 0x86),
    });
  }

  /** The two ports of one chip. */
  ports(name: ChipName): ByteRegisters {
    return {
      readByte: (offset) => {
        const chip = this.state[name];
        if (chip.polling) return this.poll(name);
        if (offset === 1) return chip.mask;
        return chip.readsInService ? chip.inService : chip.requested;
      },
      writeByte: (offset, value) => {
        this.state.inUse = true;
        (offset === 0 ? writeCommand : writeData)(this.state[name], value);
        this.update();
      },
    };
  }

  readonly elcr: ByteRegisters = {
    readByte: (offset) => this.state[offset === 0 ? 'master' : 'slave'].levelTriggered,
    writeByte: (offset, value) => {
      const name = offset === 0 ? 'master' : 'slave';
      this.state[name].levelTriggered = value & ELCR_WRITABLE[name];
      this.update();
    },
  };

  line(irq: number): Line {
    const bit = 1 << (irq & 7);
    return (level) => {
      const chip = this.chipOf(irq);
      if (irq === CASCADE || level === ((chip.lines & bit) !== 0)) return;
      chip.lines ^= bit;
      if (level) chip.requested |= bit;
      this.update();
    };
  }

  isRequested(irq: number): boolean {
    return (this.chipOf(irq).requested & (1 << (irq & 7))) !== 0;
  }

  isUnmasked(irq: number): boolean {
    return !((this.chipOf(irq).mask | this.heldBack) & (1 << (irq & 7)));
  }

  /** The interrupt acknowledge cycle. It returns the vector. */
  acknowledge(): number {
    const { master, slave } = this.state;
    const input = this.accept('master');
    const vector =
      input === CASCADE
        ? slave.vectorBase + (this.accept('slave') ?? SPURIOUS)
        : master.vectorBase + (input ?? SPURIOUS);
    // The output drops during the cycle, so that the next request is a new edge.
    this.output(false);
    this.update();
    return vector;
  }

  private get heldBack(): number {
    return this.state.inUse ? 0 : 1 << CLOCK;
  }

  private chipOf(irq: number): Chip {
    return irq < 8 ? this.state.master : this.state.slave;
  }

  private pending(name: ChipName): number | undefined {
    const chip = this.state[name];
    return pendingInput(chip, name === 'master' && chip.specialFullyNested ? 1 << CASCADE : 0, this.heldBack);
  }

  private accept(name: ChipName): number | undefined {
    const input = this.pending(name);
    if (input !== undefined) serve(this.state[name], input);
    return input;
  }

  private poll(name: ChipName): number {
    this.state[name].polling = false;
    const input = this.accept(name);
    this.update();
    return input === undefined ? 0 : POLL_FOUND | input;
  }

  private update(): void {
    const { master, slave } = this.state;
    followLevels(slave, slave.levelTriggered);
    master.lines = withBits(master.lines, 1 << CASCADE, this.pending('slave') !== undefined);
    followLevels(master, master.levelTriggered | (1 << CASCADE));
    this.output(this.pending('master') !== undefined);
  }
}
