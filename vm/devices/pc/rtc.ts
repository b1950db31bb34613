import { type MachineConfig, threadCount } from '../../config.js';
import type { StateOf, Zod } from '../../state.js';
import type { Clock, Line, Timed } from '../device.js';
import { nextAfter, Oscillator, POWER_ON_TIME } from '../oscillator.js';
import type { ByteRegisters } from '../registers.js';
import { byteArray, moment, StatefulDevice, unsigned } from '../stateful.js';
import { addSeconds, Cmos, HOURS_24, secondsUntilAlarm, setDate, setRegisterB } from './calendar.js';

const CMOS_SIZE = 128;
const SECOND = 32_768;
const CRYSTAL = new Oscillator(SECOND);
/** Register A warns of an update 244 microseconds ahead. */
const UPDATE_WARNING = 8;
const A = { rate: 0xf, rate1024Hz: 6, divider: 0x70, dividerRunning: 0x20, updating: 0x80 } as const;
const SET = 0x80;
/** The enable bits of register B and the flags of register C. */
const Event = { update: 0x10, alarm: 0x20, periodic: 0x40, all: 0x70 } as const;
const INTERRUPTING = 0x80;
const BATTERY_GOOD = 0x80;
/** Where a BIOS describes the machine. */
const Setup = {
  baseKib: 0x15,
  extendedKib: 0x17,
  extendedKibFound: 0x30,
  blocksAbove16Mib: 0x34,
  otherCpus: 0x5f,
} as const;

const schema = (z: Zod) =>
  z.strictObject({
    index: unsigned(z, 7),
    cmos: byteArray(z, CMOS_SIZE),
    /** The ticks of the first events that `cmos` does not show yet. Null when there will be none. */
    nextUpdate: moment(z).nullable(),
    nextPeriodic: moment(z).nullable(),
  });

function cmosAfterBios(config: MachineConfig): Uint8Array {
  const cmos = new Uint8Array(CMOS_SIZE);
  cmos[Cmos.a] = A.dividerRunning | A.rate1024Hz;
  cmos[Cmos.b] = HOURS_24;
  cmos[Cmos.d] = BATTERY_GOOD;
  const date = new Date(POWER_ON_TIME);
  setDate(cmos, date);
  cmos[Cmos.weekday] = date.getUTCDay() + 1;

  const view = new DataView(cmos.buffer);
  const setWord = (index: number, value: number): void =>
    view.setUint16(index, Math.min(Math.max(value, 0), 0xffff), true);
  const kib = config.memory / 1024;
  setWord(Setup.baseKib, 640);
  setWord(Setup.extendedKib, kib - 1024);
  setWord(Setup.extendedKibFound, kib - 1024);
  setWord(Setup.blocksAbove16Mib, (kib - 16 * 1024) / 64);
  cmos[Setup.otherCpus] = threadCount(config) - 1;
  return cmos;
}

/** In ticks; zero when switched off. Rates 1 and 2 are those of 8 and 9. */
function periodOf(registerA: number): number {
  const rate = registerA & A.rate;
  return rate === 0 ? 0 : 1 << (rate <= 2 ? rate + 6 : rate - 1);
}

/** The MC146818A with its CMOS memory. */
export class Rtc extends StatefulDevice<StateOf<typeof schema>> implements ByteRegisters, Timed {
  constructor(
    config: MachineConfig,
    private readonly clock: Clock,
    private readonly interrupt: Line,
  ) {
    super('rtc', schema, {
      index: 0,
      cmos: cmosAfterBios(config),
      nextUpdate: SECOND,
      nextPeriodic: periodOf(A.rate1024Hz),
    });
  }

  readByte(offset: number): number {
    if (offset === 0) return 0xff;
    this.expire();
    const { index, cmos, nextUpdate } = this.state;
    const value = cmos[index];
    if (index === Cmos.a) {
      const updating =
        nextUpdate !== null && nextUpdate - this.tick <= UPDATE_WARNING && !(cmos[Cmos.b] & SET);
      return value | (updating ? A.updating : 0);
    }
    if (index !== Cmos.c) return value;
    const flags = value | (this.interrupting ? INTERRUPTING : 0);
    cmos[Cmos.c] = 0;
    this.interrupt(false);
    return flags;
  }

  writeByte(offset: number, value: number): void {
    if (offset === 0) {
      this.state.index = value % CMOS_SIZE;
      return;
    }
    this.expire();
    const { index, cmos } = this.state;
    if (index === Cmos.a) this.setRates(value & ~A.updating);
    else if (index === Cmos.b) setRegisterB(cmos, value & SET ? value & ~Event.update : value);
    else if (index !== Cmos.c && index !== Cmos.d) cmos[index] = value;
    this.interrupt(this.interrupting);
  }

  /** Once the line is up, nothing more can happen until the guest reads register C. */
  deadline(): number {
    const { cmos, nextUpdate, nextPeriodic } = this.state;
    const enabled = cmos[Cmos.b];
    if (!(enabled & Event.all) || this.interrupting) return Infinity;
    let tick = enabled & Event.periodic ? (nextPeriodic ?? Infinity) : Infinity;
    if (nextUpdate !== null && !(enabled & SET)) {
      if (enabled & Event.update) tick = Math.min(tick, nextUpdate);
      else if (enabled & Event.alarm)
        tick = Math.min(tick, nextUpdate + (secondsUntilAlarm(cmos) - 1) * SECOND);
    }
    return CRYSTAL.cycleOf(tick);
  }

  expire(): void {
    const { state, tick } = this;
    const { cmos, nextUpdate, nextPeriodic } = state;
    if (nextPeriodic !== null && nextPeriodic <= tick) {
      const period = periodOf(cmos[Cmos.a]);
      cmos[Cmos.c] |= Event.periodic;
      state.nextPeriodic = period === 0 ? null : nextAfter(tick, nextPeriodic, period);
    }
    if (nextUpdate !== null && nextUpdate <= tick) {
      state.nextUpdate = nextAfter(tick, nextUpdate, SECOND);
      if (!(cmos[Cmos.b] & SET)) this.update((state.nextUpdate - nextUpdate) / SECOND);
    }
    this.interrupt(this.interrupting);
  }

  private get tick(): number {
    return CRYSTAL.ticksAt(this.clock.now);
  }

  private get interrupting(): boolean {
    const { cmos } = this.state;
    return (cmos[Cmos.b] & cmos[Cmos.c] & Event.all) !== 0;
  }

  private update(seconds: number): void {
    const { cmos } = this.state;
    cmos[Cmos.c] |= Event.update | (secondsUntilAlarm(cmos) <= seconds ? Event.alarm : 0);
    addSeconds(cmos, seconds);
  }

  private setRates(registerA: number): void {
    const { state, tick } = this;
    state.cmos[Cmos.a] = registerA;
    // A divider that leaves reset makes its first update half a second later.
    const running = (registerA & A.divider) === A.dividerRunning;
    state.nextUpdate = running ? (state.nextUpdate ?? tick + SECOND / 2) : null;
    const period = periodOf(registerA);
    state.nextPeriodic =
      state.nextUpdate === null || period === 0 ? null : nextAfter(tick, state.nextUpdate % period, period);
  }
}
