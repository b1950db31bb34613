import type { StateOf, Zod } from '../../state.js';
import {
  PM1_CONTROL_PORT,
  PM1_EVENT_PORT,
  PM_TIMER_LENGTH,
  PM_TIMER_PORT,
  S5_SLEEP_TYPE,
} from '../addresses.js';
import type { BoardContext, Line, Timed } from '../device.js';
import { nextAfter, Oscillator } from '../oscillator.js';
import { type ByteRegisters, partOf, withPart } from '../registers.js';
import { moment, StatefulDevice, unsigned } from '../stateful.js';

export const POWER_MANAGEMENT_LENGTH = PM_TIMER_PORT + PM_TIMER_LENGTH - PM1_EVENT_PORT;

const Register = {
  status: 0,
  enable: 2,
  control: PM1_CONTROL_PORT - PM1_EVENT_PORT,
  timer: PM_TIMER_PORT - PM1_EVENT_PORT,
} as const;
const CRYSTAL = new Oscillator(3_579_545);
const TIMER_RANGE = 2 ** 24;
/** The timer's event is a change of its top bit. */
const CARRY_PERIOD = TIMER_RANGE / 2;
const TIMER_EVENT = 1;
/** Timer, global lock, power button, sleep button and RTC. */
const EVENTS = 0x0721;
const Control = { acpiMode: 1, stored: 0x1c02, sleepTypeShift: 10, sleep: 0x2000 } as const;

const schema = (z: Zod) =>
  z.strictObject({
    status: unsigned(z, 16),
    enable: unsigned(z, 16),
    control: unsigned(z, 16),
    /** The tick of the first timer event that `status` does not show yet. */
    nextCarry: moment(z),
  });

/** ACPI's PM1 registers and timer. The machine is always in ACPI mode, and its only sleep state is off. */
export class PowerManagement extends StatefulDevice<StateOf<typeof schema>> implements ByteRegisters, Timed {
  constructor(
    private readonly context: BoardContext,
    private readonly sci: Line,
  ) {
    super('powerManagement', schema, { status: 0, enable: 0, control: 0, nextCarry: CARRY_PERIOD });
  }

  readByte(offset: number): number {
    if (offset >= Register.timer) return partOf(this.tick % TIMER_RANGE, offset, 1);
    this.expire();
    const { status, enable, control } = this.state;
    return partOf(
      offset >= Register.control ? control | Control.acpiMode : status | (enable << 16),
      offset,
      1,
    );
  }

  writeByte(offset: number, value: number): void {
    const { state } = this;
    const lane = offset & 1;
    this.expire();
    switch (offset - lane) {
      case Register.status:
        state.status &= ~withPart(0, lane, 1, value);
        break;
      case Register.enable:
        state.enable = withPart(state.enable, lane, 1, value) & EVENTS;
        break;
      case Register.control:
        this.setControl(withPart(state.control, lane, 1, value));
    }
    this.expire();
  }

  deadline(): number {
    const { status, enable, nextCarry } = this.state;
    return enable & ~status & TIMER_EVENT ? CRYSTAL.cycleOf(nextCarry) : Infinity;
  }

  expire(): void {
    const { state, tick } = this;
    if (state.nextCarry <= tick) state.status |= TIMER_EVENT;
    state.nextCarry = nextAfter(tick, state.nextCarry, CARRY_PERIOD);
    this.sci((state.status & state.enable) !== 0);
  }

  private get tick(): number {
    return CRYSTAL.ticksAt(this.context.clock.now);
  }

  private setControl(value: number): void {
    this.state.control = value & Control.stored;
    const sleepType = (value >> Control.sleepTypeShift) & 7;
    if (value & Control.sleep && sleepType === S5_SLEEP_TYPE) this.context.end({ reason: 'power-off' });
  }
}
