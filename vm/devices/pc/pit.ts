import type { StateOf, Zod } from '../../state.js';
import type { Clock, Line } from '../device.js';
import { Oscillator } from '../oscillator.js';
import type { ByteRegisters } from '../registers.js';
import { moment, StatefulDevice, unsigned } from '../stateful.js';
import {
  accessOf,
  counterSchema,
  latchCount,
  latchStatus,
  newCounter,
  nextRise,
  outputAt,
  readCounter,
  setControl,
  setGate,
  writeCounter,
} from './pit-counter.js';

export const PIT_LENGTH = 4;

const CRYSTAL = new Oscillator(1_193_182);
const CONTROL = 3;
const READ_BACK = 3;
const ReadBack = { firstCounter: 2, noStatus: 0x10, noCount: 0x20 } as const;
/** Both bytes, mode 3, binary. */
const SQUARE_WAVE = 0x36;
const SYSTEM_TIMER = 0;
const SPEAKER = 2;
const PortB = { gate: 1, writable: 0xf, refresh: 0x10, output: 0x20 } as const;
const TICKS_PER_REFRESH = 18;

const schema = (z: Zod) =>
  z.strictObject({
    counters: z.array(counterSchema(z)).length(3),
    /** The tick of counter 0's first rising edge that the interrupt controllers have not seen. */
    unseenRise: moment(z).nullable(),
    /** The writable bits of port 0x61. */
    portB: unsigned(z, 4),
  });

/** The 8254, and port 0x61 which gates and shows its counter 2. */
export class Pit extends StatefulDevice<StateOf<typeof schema>> implements ByteRegisters {
  constructor(
    private readonly clock: Clock,
    private readonly interrupt: Line,
  ) {
    super('pit', schema, {
      counters: [SQUARE_WAVE, SQUARE_WAVE, SQUARE_WAVE].map(newCounter),
      unseenRise: null,
      portB: 0,
    });
    // A BIOS leaves the system timer at its slowest, 18.2 Hz.
    const { counters } = this.state;
    writeCounter(counters[SYSTEM_TIMER], 0, 0);
    writeCounter(counters[SYSTEM_TIMER], 0, 0);
    setGate(counters[SPEAKER], false, 0);
    this.findNextRise(0);
  }

  /** The cycle at which `catchUp` would next raise the interrupt line. */
  get nextInterrupt(): number {
    return CRYSTAL.cycleOf(this.state.unseenRise ?? Infinity);
  }

  /** Brings the interrupt line up to date. However many periods have passed, they make one edge. */
  catchUp(): void {
    const { tick, state } = this;
    const rose = state.unseenRise !== null && state.unseenRise <= tick;
    if (rose) {
      this.findNextRise(tick);
      this.interrupt(false);
      this.interrupt(true);
    }
    this.interrupt(outputAt(state.counters[SYSTEM_TIMER], tick));
  }

  readByte(offset: number): number {
    return offset === CONTROL ? 0xff : readCounter(this.state.counters[offset], this.tick);
  }

  writeByte(offset: number, value: number): void {
    this.catchUp();
    if (offset === CONTROL) this.command(value);
    else writeCounter(this.state.counters[offset], value, this.tick);
    this.findNextRise(this.tick);
    this.catchUp();
  }

  readonly portB: ByteRegisters = {
    readByte: () => {
      const { tick, state } = this;
      const refresh = Math.floor(tick / TICKS_PER_REFRESH) % 2 ? PortB.refresh : 0;
      return state.portB | refresh | (outputAt(state.counters[SPEAKER], tick) ? PortB.output : 0);
    },
    writeByte: (_offset, value) => {
      this.state.portB = value & PortB.writable;
      setGate(this.state.counters[SPEAKER], (value & PortB.gate) !== 0, this.tick);
    },
  };

  private get tick(): number {
    return CRYSTAL.ticksAt(this.clock.now);
  }

  private findNextRise(tick: number): void {
    const rise = nextRise(this.state.counters[SYSTEM_TIMER], tick);
    this.state.unseenRise = rise === Infinity ? null : rise;
  }

  private command(value: number): void {
    const { tick } = this;
    const { counters } = this.state;
    const selected = value >> 6;
    if (selected === READ_BACK) {
      for (const counter of counters.filter((_, i) => value & (ReadBack.firstCounter << i))) {
        if (!(value & ReadBack.noCount)) latchCount(counter, tick);
        if (!(value & ReadBack.noStatus)) latchStatus(counter, tick);
      }
    } else if (accessOf(value) === 0) {
      latchCount(counters[selected], tick);
    } else {
      setControl(counters[selected], value & 0x3f, tick);
    }
  }
}
