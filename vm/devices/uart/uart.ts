import type { StateOf, Zod } from '../../state.js';
import type { Clock, ConsolePort, Line, Timed } from '../device.js';
import { Oscillator } from '../oscillator.js';
import type { ByteRegisters } from '../registers.js';
import { moment, StatefulDevice, unsigned } from '../stateful.js';
import {
  FIFO_SIZE,
  inputLineSchema,
  newInputLine,
  noteInterruptEnabled,
  notePoll,
  noteReadByHandler,
  noteSetUp,
  noteTransmit,
} from './input-line.js';

export const UART_LENGTH = 8;

const Register = { data: 0, ier: 1, iirFcr: 2, lcr: 3, mcr: 4, lsr: 5, msr: 6, scratch: 7 } as const;
const Ier = { received: 1, transmitterEmpty: 2, lineStatus: 4, modemStatus: 8 } as const;
const Iir = {
  modemStatus: 0,
  none: 1,
  transmitterEmpty: 2,
  received: 4,
  lineStatus: 6,
  timeout: 0xc,
  fifos: 0xc0,
} as const;
const Fcr = { enable: 1, clearReceiver: 2, triggerShift: 6 } as const;
const Lcr = { wordLength: 3, twoStopBits: 4, parity: 8, break: 0x40, divisorLatch: 0x80 } as const;
const Mcr = { dtr: 1, rts: 2, out1: 4, out2: 8, loop: 0x10 } as const;
const Lsr = { dataReady: 1, overrun: 2, break: 0x10, transmitterEmpty: 0x60, fifoError: 0x80 } as const;
const Msr = { cts: 0x10, dsr: 0x20, ring: 0x40, dcd: 0x80 } as const;
const TRIGGER_LEVELS = [1, 4, 8, 14] as const;
const TIMEOUT_CHARACTERS = 4;
/** Ticks once a bit when the divisor is 1. */
const BIT_CLOCK = new Oscillator(115_200);

const schema = (z: Zod) =>
  z.strictObject({
    divisor: unsigned(z, 16),
    interruptEnable: unsigned(z, 4),
    lineControl: unsigned(z, 8),
    modemControl: unsigned(z, 5),
    scratch: unsigned(z, 8),
    fifoEnabled: z.boolean(),
    triggerLevel: z.literal(TRIGGER_LEVELS),
    /** The error bits of the line status, and the change bits of the modem status. */
    lineErrors: unsigned(z, 5),
    modemChanges: unsigned(z, 4),
    /** The transmitter has emptied and the guest has not yet been told. */
    transmitterEmptied: z.boolean(),
    /** Bytes that came back in loop-back mode. */
    looped: z.array(unsigned(z, 8)).max(FIFO_SIZE),
    lastReceived: unsigned(z, 8),
    /** The cycle at which bytes below the trigger level interrupt all the same; null once it has passed. */
    timeoutAt: moment(z).nullable(),
    input: inputLineSchema(z),
  });

/** A 16550A on the console. It transmits in no time. */
export class Uart extends StatefulDevice<StateOf<typeof schema>> implements ByteRegisters, Timed {
  constructor(
    private readonly clock: Clock,
    private readonly port: ConsolePort,
    private readonly interrupt: Line,
  ) {
    super('uart', schema, {
      divisor: 1,
      interruptEnable: 0,
      lineControl: Lcr.wordLength,
      modemControl: 0,
      scratch: 0,
      fifoEnabled: false,
      triggerLevel: 1,
      lineErrors: 0,
      modemChanges: 0,
      transmitterEmptied: false,
      looped: [],
      lastReceived: 0,
      timeoutAt: null,
      input: newInputLine(),
    });
  }

  readByte(offset: number): number {
    const value = this.readRegister(offset);
    this.driveInterrupt();
    return value;
  }

  writeByte(offset: number, value: number): void {
    this.writeRegister(offset, value);
    this.driveInterrupt();
  }

  deadline(): number {
    const { input, timeoutAt, triggerLevel } = this.state;
    if (!this.interruptsOnReceive) return Infinity;
    if (this.canOffer) return input.quietUntil;
    return this.received > 0 && this.received < triggerLevel ? (timeoutAt ?? Infinity) : Infinity;
  }

  expire(): void {
    if (this.deadline() > this.clock.now) return;
    if (this.canOffer) this.offerInput();
    else this.state.timeoutAt = null;
    this.driveInterrupt();
  }

  private readRegister(offset: number): number {
    const { state } = this;
    const latched = state.lineControl & Lcr.divisorLatch;
    switch (offset) {
      case Register.data:
        return latched ? state.divisor & 0xff : this.takeReceived();
      case Register.ier:
        return latched ? state.divisor >> 8 : state.interruptEnable;
      case Register.iirFcr: {
        const cause = this.interruptCause();
        if (cause === Iir.transmitterEmpty) state.transmitterEmptied = false;
        return cause | (state.fifoEnabled ? Iir.fifos : 0);
      }
      case Register.lcr:
        return state.lineControl;
      case Register.mcr:
        return state.modemControl;
      case Register.lsr:
        return this.takeLineStatus();
      case Register.msr: {
        const status = this.modemInputs | state.modemChanges;
        state.modemChanges = 0;
        return status;
      }
      default:
        return state.scratch;
    }
  }

  private writeRegister(offset: number, value: number): void {
    const { state } = this;
    const latched = state.lineControl & Lcr.divisorLatch;
    switch (offset) {
      case Register.data:
        if (latched) state.divisor = (state.divisor & 0xff00) | value;
        else this.transmit(value);
        return;
      case Register.ier:
        if (latched) state.divisor = (state.divisor & 0xff) | (value << 8);
        else this.enableInterrupts(value & 0xf);
        return;
      case Register.iirFcr:
        return this.controlFifos(value);
      case Register.lcr:
        if (this.looping && value & ~state.lineControl & Lcr.break) {
          state.lineErrors |= Lsr.break;
          this.loopBack(0);
        }
        state.lineControl = value;
        return;
      case Register.mcr:
        return this.controlModem(value & 0x1f);
      case Register.scratch:
        state.scratch = value;
    }
  }

  // Interrupts

  private get interruptsOnReceive(): boolean {
    return (this.state.interruptEnable & Ier.received) !== 0;
  }

  private interruptCause(): number {
    const { interruptEnable, lineErrors, triggerLevel, timeoutAt, transmitterEmptied, modemChanges } =
      this.state;
    if (interruptEnable & Ier.lineStatus && lineErrors) return Iir.lineStatus;
    if (this.interruptsOnReceive && this.received > 0) {
      if (this.received >= triggerLevel) return Iir.received;
      if (timeoutAt === null || timeoutAt <= this.clock.now) return Iir.timeout;
    }
    if (interruptEnable & Ier.transmitterEmpty && transmitterEmptied) return Iir.transmitterEmpty;
    return interruptEnable & Ier.modemStatus && modemChanges ? Iir.modemStatus : Iir.none;
  }

  private driveInterrupt(): void {
    this.interrupt(this.interruptCause() !== Iir.none);
  }

  private enableInterrupts(value: number): void {
    const { state } = this;
    const added = value & ~state.interruptEnable;
    state.interruptEnable = value;
    if (added & Ier.transmitterEmpty) state.transmitterEmptied = true;
    if (added & Ier.received) noteInterruptEnabled(state.input, this.clock.now);
    noteSetUp(state.input);
  }

  // Transmitter and modem lines

  private get looping(): boolean {
    return (this.state.modemControl & Mcr.loop) !== 0;
  }

  private transmit(byte: number): void {
    const { state } = this;
    // The holding register is full for an instant, which gives an edge-triggered controller its edge.
    state.transmitterEmptied = false;
    this.driveInterrupt();
    state.transmitterEmptied = true;
    noteTransmit(state.input);
    if (this.looping) this.loopBack(byte & ((1 << this.dataBits) - 1));
    else this.port.write(byte);
  }

  private get modemInputs(): number {
    if (!this.looping) return Msr.cts | Msr.dsr | Msr.dcd;
    const outputs = this.state.modemControl;
    return (
      (outputs & Mcr.rts ? Msr.cts : 0) |
      (outputs & Mcr.dtr ? Msr.dsr : 0) |
      (outputs & Mcr.out1 ? Msr.ring : 0) |
      (outputs & Mcr.out2 ? Msr.dcd : 0)
    );
  }

  private controlModem(value: number): void {
    const { state } = this;
    // Many kernels never raise RTS, so only lowering it on a line that stays open asks for a pause.
    const holdsBack = (value & (Mcr.dtr | Mcr.rts | Mcr.loop)) === Mcr.dtr;
    const wasReady = (state.modemControl & (Mcr.rts | Mcr.loop)) === Mcr.rts;
    state.input.paused = holdsBack && (wasReady || state.input.paused);

    const before = this.modemInputs;
    state.modemControl = value;
    const ringStarted = this.modemInputs & Msr.ring;
    state.modemChanges |= ((before ^ this.modemInputs) & ~ringStarted) >> 4;
    if (this.looping) state.input.offered = 0;
  }

  // Receiver

  private get dataBits(): number {
    return 5 + (this.state.lineControl & Lcr.wordLength);
  }

  private get capacity(): number {
    return this.state.fifoEnabled ? FIFO_SIZE : 1;
  }

  /** Another console may have taken bytes that were offered here. */
  private get received(): number {
    return this.state.looped.length + Math.min(this.state.input.offered, this.port.available);
  }

  private get canOffer(): boolean {
    return this.port.available > 0 && this.received === 0 && !this.looping && !this.state.input.paused;
  }

  private offerInput(): void {
    this.state.input.offered = Math.min(this.port.available, this.capacity);
    this.restartTimeout();
  }

  private loopBack(byte: number): void {
    const { state } = this;
    if (state.looped.length < this.capacity) {
      state.looped.push(byte);
      this.restartTimeout();
      return;
    }
    state.lineErrors |= Lsr.overrun;
    if (!state.fifoEnabled) state.looped = [byte];
  }

  private takeReceived(): number {
    const { state } = this;
    if (this.received === 0) return state.lastReceived;
    state.lastReceived = state.looped.shift() ?? this.takeInput();
    this.restartTimeout();
    return state.lastReceived;
  }

  private takeInput(): number {
    const { input } = this.state;
    input.offered--;
    if (this.interruptsOnReceive) noteReadByHandler(input, this.clock.now);
    return this.port.read();
  }

  private takeLineStatus(): number {
    const { state } = this;
    if (this.received === 0 && notePoll(state.input) && this.canOffer) this.offerInput();
    const errors = state.lineErrors | (state.fifoEnabled && state.lineErrors & Lsr.break ? Lsr.fifoError : 0);
    state.lineErrors = 0;
    return errors | Lsr.transmitterEmpty | (this.received > 0 ? Lsr.dataReady : 0);
  }

  private restartTimeout(): void {
    const { state } = this;
    const stopBits = state.lineControl & Lcr.twoStopBits ? 2 : 1;
    const frameBits = 1 + this.dataBits + (state.lineControl & Lcr.parity ? 1 : 0) + stopBits;
    const wait = BIT_CLOCK.cycleOf(TIMEOUT_CHARACTERS * frameBits * Math.max(state.divisor, 1));
    state.timeoutAt = state.fifoEnabled && this.received > 0 ? this.clock.now + wait : null;
  }

  private controlFifos(value: number): void {
    const { state } = this;
    const enabled = (value & Fcr.enable) !== 0;
    if (enabled !== state.fifoEnabled || (enabled && value & Fcr.clearReceiver)) {
      state.looped = [];
      state.timeoutAt = null;
    }
    state.input.offered = 0;
    noteSetUp(state.input);
    state.fifoEnabled = enabled;
    state.triggerLevel = enabled ? TRIGGER_LEVELS[value >> Fcr.triggerShift] : 1;
  }
}
