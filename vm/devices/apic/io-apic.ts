import type { StateOf, Zod } from '../../state.js';
import { IO_APIC_ID } from '../addresses.js';
import type { Line } from '../device.js';
import type { WordRegisters } from '../registers.js';
import { StatefulDevice, unsigned } from '../stateful.js';
import { Delivery, deliveryOf, type InterruptBus, LEVEL_TRIGGERED, MASKED, VECTOR } from './message.js';

export interface IoApicModel {
  readonly pins: number;
  readonly version: number;
  /** Where the destination lies in an entry's high word. */
  readonly destinationShift: number;
  readonly destinationBits: number;
}

const schemaFor = (model: IoApicModel) => (z: Zod) =>
  z.strictObject({
    id: unsigned(z, 4),
    /** The register that the data window shows. */
    selected: unsigned(z, 8),
    pins: z
      .array(
        z.strictObject({
          asserted: z.boolean(),
          entry: unsigned(z, 17),
          destination: unsigned(z, model.destinationBits),
        }),
      )
      .length(model.pins),
  });

type State = StateOf<ReturnType<typeof schemaFor>>;
type Pin = State['pins'][number];

const Register = { id: 0, version: 1, arbitration: 2, firstEntry: 0x10 } as const;
const Window = { select: 0x00, data: 0x10, endOfInterrupt: 0x40 } as const;
const ID_SHIFT = 24;
const ENTRY_WRITABLE = 0x1_afff;
const REMOTE_IRR = 1 << 14;

/** Only interrupts that end with an EOI can be level-triggered. */
const isLevelTriggered = ({ entry }: Pin): boolean =>
  (entry & LEVEL_TRIGGERED) !== 0 && deliveryOf(entry) <= Delivery.lowestPriority;

const isOpen = ({ entry }: Pin): boolean => !(entry & (MASKED | REMOTE_IRR));

/** The 82093AA. Lines say whether they are asserted, so the polarity bit is stored and has no effect. */
export class IoApic extends StatefulDevice<State> {
  constructor(
    private readonly model: IoApicModel,
    private readonly bus: InterruptBus,
  ) {
    super('ioApic', schemaFor(model), {
      id: IO_APIC_ID,
      selected: 0,
      pins: Array.from({ length: model.pins }, () => ({ asserted: false, entry: MASKED, destination: 0 })),
    });
  }

  /** A PC reaches the registers through an index and a data window. */
  readonly windowed: WordRegisters = {
    readWord: (offset) => {
      if (offset === Window.select) return this.state.selected;
      return offset === Window.data ? this.read(this.state.selected) : 0;
    },
    writeWord: (offset, value) => {
      if (offset === Window.select) this.state.selected = value & 0xff;
      else if (offset === Window.data) this.write(this.state.selected, value);
      else if (offset === Window.endOfInterrupt) this.endInterrupt(value & VECTOR);
    },
  };

  /** The card lays them out one after another. */
  readonly direct: WordRegisters = {
    readWord: (offset) => this.read(offset / 4),
    writeWord: (offset, value) => this.write(offset / 4, value),
  };

  /** The bytes that `direct` spans. */
  get directLength(): number {
    return 4 * (Register.firstEntry + 2 * this.model.pins);
  }

  line(number: number): Line {
    return (level) => {
      const pin = this.state.pins[number];
      if (pin.asserted === level) return;
      pin.asserted = level;
      if (level) this.deliver(pin);
    };
  }

  isUnmasked(number: number): boolean {
    return !(this.state.pins[number].entry & MASKED);
  }

  /** Whether a rise on the pin would give some thread a new interrupt. */
  wouldInterrupt(number: number): boolean {
    const pin = this.state.pins[number];
    return isOpen(pin) && this.bus.wouldBeNews(pin.entry, pin.destination);
  }

  endInterrupt(vector: number): void {
    for (const pin of this.state.pins) {
      if (pin.entry & REMOTE_IRR && (pin.entry & VECTOR) === vector) {
        pin.entry &= ~REMOTE_IRR;
        this.sample(pin);
      }
    }
  }

  private pinOf(register: number): Pin | undefined {
    return register >= Register.firstEntry
      ? this.state.pins[(register - Register.firstEntry) >> 1]
      : undefined;
  }

  private read(register: number): number {
    if (register === Register.id || register === Register.arbitration) return this.state.id << ID_SHIFT;
    if (register === Register.version) return ((this.model.pins - 1) << 16) | this.model.version;
    const pin = this.pinOf(register);
    if (!pin) return 0;
    return register & 1 ? (pin.destination << this.model.destinationShift) >>> 0 : pin.entry;
  }

  private write(register: number, value: number): void {
    if (register === Register.id) this.state.id = (value >>> ID_SHIFT) & 0xf;
    const pin = this.pinOf(register);
    if (!pin) return;
    if (register & 1) {
      pin.destination = (value >>> this.model.destinationShift) % 2 ** this.model.destinationBits;
    } else {
      const remoteIrr = pin.entry & REMOTE_IRR;
      pin.entry = value & ENTRY_WRITABLE;
      // Kernels clear a stuck remote IRR by switching to edge and back.
      if (isLevelTriggered(pin)) pin.entry |= remoteIrr;
    }
    this.sample(pin);
  }

  private sample(pin: Pin): void {
    if (pin.asserted && isLevelTriggered(pin)) this.deliver(pin);
  }

  private deliver(pin: Pin): void {
    if (!isOpen(pin)) return;
    if (this.bus.send(pin.entry, pin.destination) && isLevelTriggered(pin)) pin.entry |= REMOTE_IRR;
  }
}
