import { apicIdOf, bootThreadOf, type MachineConfig } from '../../config.js';
import type { StateOf, Zod } from '../../state.js';
import { type InterruptBus, MASKED, VECTOR } from '../apic/message.js';
import type { BoardContext, GuestEnd } from '../device.js';
import { Oscillator } from '../oscillator.js';
import type { WordRegisters } from '../registers.js';
import { moment, StatefulDevice } from '../stateful.js';
import { load, type RegisterFile, registerFileSchema, sorted, store } from './register-file.js';

const Register = {
  elapsedLow: 0x1074,
  elapsedHigh: 0x1078,
  thermalInterrupt: 0x107c,
  clockRatio: 0x402c,
  coreFrequency: 0x4100,
  coreVoltage: 0x4104,
  shutdownDoorbell: 0xcc94,
} as const;
const smpt = (window: number): number => 0x3100 + 4 * window;
const icr = (number: number): number => 0xa9d0 + 8 * number;
const scratch = (number: number): number => 0xab20 + 4 * number;

const ICRS = Array.from({ length: 8 }, (_, number) => icr(number));
const ICR_SEND = 1 << 13;
const HOST_WINDOWS = 32;
const HOST_WINDOW_SIZE = 2 ** 34;

const ELAPSED_TIME = new Oscillator(15_625_000);
const ELAPSED_STEP = 32;
const FREEZE_ELAPSED_TIME = 1 << 31;

/** 4000 MHz / 20 x 11 / 2 is the 1100 MHz of the virtual clock. */
const REFERENCE_DIVIDER = 20;
const CLOCK_RATIO = 0x416;
const MEMORY_CHANNELS = 12;
const DOWNLOAD_ADDRESS = 0x400_0000;

const SERIAL_CONTROL = scratch(8);
const SERIAL_DATA = scratch(15);
const SERIAL_VALID = 0x7a;

const DOORBELL_RUNG = 1 << 31;
const SHUTDOWN_CODES = new Map<number, GuestEnd>([
  // Intel's Linux cannot cut the power, so its `poweroff` reports a halt.
  [2, { reason: 'power-off' }],
  [3, { reason: 'power-off' }],
  [4, { reason: 'reset' }],
  [0xdead, { reason: 'panic', detail: 'the kernel rang the shutdown doorbell with its crash code' }],
]);

const schema = (z: Zod) =>
  z.strictObject({
    registers: registerFileSchema(z),
    /** Ticks that the elapsed time counter has missed while frozen, and the tick at which it last froze. */
    ticksMissed: moment(z),
    frozenAt: moment(z).nullable(),
  });
type State = StateOf<typeof schema>;

/** What the bootstrap and the host leave behind. The constants are those of a 3120A. */
function registersAfterBoot(config: MachineConfig): RegisterFile {
  const topology = ((1 << config.threads) - 1) | ((MEMORY_CHANNELS - 1) << 6) | (config.cores << 10);
  const values = [
    [Register.clockRatio, CLOCK_RATIO | (CLOCK_RATIO << 16)],
    [Register.coreFrequency, 0x8001_0000 | CLOCK_RATIO],
    [Register.coreVoltage, 0xab],
    [scratch(0), (config.memory / 1024) << 3],
    [scratch(2), DOWNLOAD_ADDRESS | (apicIdOf(config, bootThreadOf(config)) << 1)],
    [scratch(4), topology | (REFERENCE_DIVIDER << 25)],
    [scratch(6), 0x0200_0403],
    [scratch(7), 0x373],
    [scratch(9), 0x3664_fa13],
    [scratch(11), 0xff],
    [scratch(12), 0x6640_0218],
    [scratch(13), 0xb120],
    ...Array.from({ length: HOST_WINDOWS }, (_, window) => [smpt(window), window << 2]),
  ];
  const registers = {};
  for (const [offset, value] of values) store(registers, offset, value);
  return registers;
}

/** The card's system interface, with the host's side of its doorbell and of Barrelfish's console. */
export class Sbox extends StatefulDevice<State> implements WordRegisters {
  constructor(
    private readonly context: BoardContext,
    private readonly bus: InterruptBus,
  ) {
    super('sbox', schema, { registers: registersAfterBoot(context.config), ticksMissed: 0, frozenAt: null });
  }

  override save(): State {
    return { ...this.state, registers: sorted(this.state.registers) };
  }

  readWord(offset: number): number {
    if (offset === Register.elapsedLow) return this.elapsedTime % 2 ** 32;
    if (offset === Register.elapsedHigh) return Math.floor(this.elapsedTime / 2 ** 32);
    return load(this.state.registers, offset);
  }

  writeWord(offset: number, value: number): void {
    if (offset === Register.elapsedLow || offset === Register.elapsedHigh || offset === Register.clockRatio)
      return;
    store(this.state.registers, offset, value);
    if (offset === Register.thermalInterrupt) this.freezeElapsedTime((value & FREEZE_ELAPSED_TIME) !== 0);
    else if (offset === Register.shutdownDoorbell) this.ringDoorbell(value);
    else if (offset === SERIAL_CONTROL) this.printScratch(value);
    else if (value & ICR_SEND && ICRS.includes(offset)) {
      store(this.state.registers, offset, value & ~ICR_SEND);
      this.interrupt(ICRS.indexOf(offset));
    }
  }

  /** Whether the guest has given that ICR a vector and left it unmasked. */
  canInterrupt(number: number): boolean {
    const command = this.readWord(icr(number));
    return (command & VECTOR) !== 0 && !(command & MASKED);
  }

  interrupt(number: number): void {
    if (this.canInterrupt(number))
      this.bus.send(this.readWord(icr(number)), this.readWord(icr(number) + 4) & 0xffff);
  }

  /** Where an offset into the host-memory windows leads. */
  hostAddress(offset: number): number {
    const page = this.readWord(smpt(Math.floor(offset / HOST_WINDOW_SIZE))) >>> 2;
    return page * HOST_WINDOW_SIZE + (offset % HOST_WINDOW_SIZE);
  }

  private get tick(): number {
    return ELAPSED_TIME.ticksAt(this.context.clock.now);
  }

  private get elapsedTime(): number {
    return Math.max((this.state.frozenAt ?? this.tick) - this.state.ticksMissed, 0) * ELAPSED_STEP;
  }

  private freezeElapsedTime(freeze: boolean): void {
    const { state, tick } = this;
    const { frozenAt } = state;
    if (frozenAt !== null && !freeze)
      state.ticksMissed = Math.min(state.ticksMissed + Math.max(tick - frozenAt, 0), tick);
    state.frozenAt = freeze ? (frozenAt ?? tick) : null;
  }

  private ringDoorbell(value: number): void {
    const end = SHUTDOWN_CODES.get(value & ~DOORBELL_RUNG);
    if (end && value & DOORBELL_RUNG) this.context.end(end);
  }

  /** Each byte of the control word marks a byte of the data word. Any other value is just scratch. */
  private printScratch(control: number): void {
    const lanes = [0, 8, 16, 24].filter((shift) => (control >>> shift) & 0xff);
    if (lanes.some((shift) => ((control >>> shift) & 0xff) !== SERIAL_VALID)) return;
    const data = this.readWord(SERIAL_DATA);
    for (const shift of lanes) this.context.console.write((data >>> shift) & 0xff);
    store(this.state.registers, SERIAL_CONTROL, 0);
  }
}
