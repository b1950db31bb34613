import type { InterruptController, InterruptPins } from '../../cpu/interrupt-pins.js';
import { LOCAL_APIC_BASE } from '../addresses.js';
import type { Clock } from '../device.js';
import { StatefulDevice } from '../stateful.js';
import { readRegister, Register, writeRegister } from './local-apic-registers.js';
import {
  APIC_PAGE,
  type ApicLayout,
  FLAT_MODEL,
  isSoftwareEnabled,
  localApicSchema,
  type LocalApicState,
  PHYSICAL_ADDRESS_LIMIT,
  PRIORITY_CLASS,
  processorPriority,
  registersAfterInit,
  SOFTWARE_ENABLED,
} from './local-apic-state.js';
import { Delivery, deliveryOf, LEVEL_TRIGGERED, LOGICAL, MASKED, VECTOR } from './message.js';
import { advanceTimer } from './timer.js';
import { hasVector, highestVector, setVector } from './vector-set.js';

/** What a local APIC is connected to, apart from its thread. */
export interface ApicSurroundings {
  readonly layout: ApicLayout;
  readonly clock: Clock;
  sendIpi(sender: LocalApic, command: number, destination: number): void;
  broadcastEoi(vector: number): void;
  /** Runs an acknowledge cycle on the PIC. */
  fetchExternalVector(): number;
  baseChanged(): void;
}

const BASE_BOOT_PROCESSOR = 1n << 8n;
const BASE_ENABLED = 1n << 11n;
const BASE_ADDRESS = BigInt(PHYSICAL_ADDRESS_LIMIT - APIC_PAGE);
const COMMAND_WRITABLE = 0xc_cfff;
const ASSERT = 1 << 14;
const PERIODIC = 1 << 17;
const FIRST_LEGAL_VECTOR = 16;
const CLUSTER_BITS = 4;
const ApicError = { sentIllegalVector: 0x20, receivedIllegalVector: 0x40, illegalRegister: 0x80 } as const;

const carriesVector = (command: number): boolean => deliveryOf(command) <= Delivery.lowestPriority;

/** One thread's xAPIC. */
export class LocalApic extends StatefulDevice<LocalApicState> implements InterruptController {
  // Both follow from the state. The thread asks for them all the time.
  timerDeadline = Infinity;
  private interrupting = false;

  constructor(
    thread: number,
    private readonly initialId: number,
    bootProcessor: boolean,
    private readonly pins: InterruptPins,
    private readonly surroundings: ApicSurroundings,
  ) {
    super(`apic${thread}`, localApicSchema, {
      baseAddress: LOCAL_APIC_BASE,
      hardwareEnabled: true,
      bootProcessor,
      id: initialId,
      lint0: false,
      ...registersAfterInit(),
    });
  }

  override restore(state: LocalApicState): void {
    super.restore(state);
    this.derive();
    this.surroundings.baseChanged();
  }

  /** Lets the PIC's interrupts through, as a BIOS leaves the boot processor. */
  enterVirtualWireMode(): void {
    this.state.spuriousVector |= SOFTWARE_ENABLED;
    this.state.lvt.lint0 = Delivery.external << 8;
    this.state.lvt.lint1 = Delivery.nmi << 8;
  }

  // The thread's side

  hasInterrupt(): boolean {
    return this.interrupting;
  }

  acknowledge(): number {
    const { state } = this;
    this.runTimer(this.surroundings.clock.now);
    let vector = this.deliverableVector();
    if (this.externalInterrupt()) {
      state.externalRequested = false;
      vector = this.surroundings.fetchExternalVector();
    } else if (vector === 0) {
      vector = state.spuriousVector & VECTOR;
    } else {
      setVector(state.requested, vector, false);
      setVector(state.inService, vector, true);
    }
    this.update();
    return vector;
  }

  get taskPriority(): number {
    return this.state.taskPriority;
  }

  set taskPriority(value: number) {
    this.state.taskPriority = value & 0xff;
    this.update();
  }

  get baseRegister(): bigint {
    const { baseAddress, hardwareEnabled, bootProcessor } = this.state;
    return (
      BigInt(baseAddress) | (hardwareEnabled ? BASE_ENABLED : 0n) | (bootProcessor ? BASE_BOOT_PROCESSOR : 0n)
    );
  }

  setBaseRegister(value: bigint): boolean {
    if (value & ~(BASE_ADDRESS | BASE_ENABLED | BASE_BOOT_PROCESSOR)) return false;
    const { state } = this;
    const enabled = (value & BASE_ENABLED) !== 0n;
    if (state.hardwareEnabled && !enabled) Object.assign(state, registersAfterInit(), { id: this.initialId });
    state.hardwareEnabled = enabled;
    state.bootProcessor = (value & BASE_BOOT_PROCESSOR) !== 0n;
    state.baseAddress = Number(value & BASE_ADDRESS);
    this.surroundings.baseChanged();
    this.update();
    return true;
  }

  counterOverflowed(): void {
    this.fire(this.state.lvt.counter);
    this.update();
  }

  expireTimer(now: number): void {
    this.runTimer(now);
    this.update();
  }

  // The bus's side

  /** Where the thread sees the registers, if it does. */
  get pageAddress(): number | undefined {
    return this.state.hardwareEnabled ? this.state.baseAddress : undefined;
  }

  get processorPriority(): number {
    return processorPriority(this.state);
  }

  isAddressed(command: number, destination: number): boolean {
    const { id, logicalId, destinationModel } = this.state;
    const { destinationBits } = this.surroundings.layout;
    if (destination === (1 << destinationBits) - 1) return true;
    if (!(command & LOGICAL)) return destination === id;
    if (destinationModel === FLAT_MODEL) return (destination & logicalId) !== 0;
    const memberBits = destinationBits - CLUSTER_BITS;
    const sameCluster = destination >> memberBits === logicalId >> memberBits;
    return sameCluster && (destination & logicalId & ((1 << memberBits) - 1)) !== 0;
  }

  /** An APIC that software has disabled still takes NMI, INIT and start-up messages. */
  accepts(command: number): boolean {
    const delivery = deliveryOf(command);
    if (!this.state.hardwareEnabled) return false;
    if (carriesVector(command) || delivery === Delivery.external) return isSoftwareEnabled(this.state);
    return delivery >= Delivery.nmi;
  }

  /** Whether receiving this would change nothing, because the same is waiting already. */
  alreadyHas(command: number): boolean {
    const { requested, newErrors, externalRequested } = this.state;
    if (!carriesVector(command)) return deliveryOf(command) === Delivery.external && externalRequested;
    const vector = command & VECTOR;
    if (vector < FIRST_LEGAL_VECTOR) return (newErrors & ApicError.receivedIllegalVector) !== 0;
    return hasVector(requested, vector);
  }

  receive(command: number): void {
    this.take(command);
    this.update();
  }

  setLint0(level: boolean): void {
    const { state } = this;
    if (level === state.lint0) return;
    state.lint0 = level;
    if (level && !this.lint0IsExternal) this.fire(state.lvt.lint0 & ~LEVEL_TRIGGERED);
    this.update();
  }

  /** Whether a rise on LINT0 would reach the thread. */
  get hearsLint0(): boolean {
    return !this.state.hardwareEnabled || !(this.state.lvt.lint0 & MASKED);
  }

  // Registers

  read(register: number): number {
    const { now } = this.surroundings.clock;
    this.runTimer(now);
    const value = readRegister(this.state, this.surroundings.layout, register, now);
    if (value === undefined) this.reportError(ApicError.illegalRegister);
    this.update();
    return (value ?? 0) >>> 0;
  }

  write(register: number, value: number): void {
    const { now } = this.surroundings.clock;
    this.runTimer(now);
    if (register === Register.endOfInterrupt) this.endInterrupt();
    else if (register === Register.commandLow) this.sendIpi(value);
    else if (!writeRegister(this.state, this.surroundings.layout, register, value, now)) {
      this.reportError(ApicError.illegalRegister);
    }
    this.update();
  }

  // Interrupts

  /** Without an APIC, the pin is the processor's INTR. */
  private get lint0IsExternal(): boolean {
    return !this.state.hardwareEnabled || deliveryOf(this.state.lvt.lint0) === Delivery.external;
  }

  private externalInterrupt(): boolean {
    return this.state.externalRequested || (this.state.lint0 && this.hearsLint0 && this.lint0IsExternal);
  }

  /** Zero if there is none. */
  private deliverableVector(): number {
    const vector = highestVector(this.state.requested);
    return vector !== 0 && (vector & PRIORITY_CLASS) > this.processorPriority ? vector : 0;
  }

  private take(command: number): void {
    const { state } = this;
    const vector = command & VECTOR;
    switch (deliveryOf(command)) {
      case Delivery.fixed:
      case Delivery.lowestPriority:
        if (vector < FIRST_LEGAL_VECTOR) return this.reportError(ApicError.receivedIllegalVector);
        setVector(state.requested, vector, true);
        return setVector(state.levelTriggered, vector, (command & LEVEL_TRIGGERED) !== 0);
      case Delivery.nmi:
        return this.pins.nmi();
      case Delivery.init:
        Object.assign(state, registersAfterInit());
        return this.pins.init();
      case Delivery.startup:
        return this.pins.startup(vector);
      case Delivery.external:
        state.externalRequested = true;
    }
  }

  private fire(entry: number): void {
    if (!(entry & MASKED)) this.take(entry);
  }

  private reportError(error: number): void {
    if (this.state.newErrors & error) return;
    this.state.newErrors |= error;
    this.fire(this.state.lvt.error);
  }

  private sendIpi(command: number): void {
    this.state.command = command & COMMAND_WRITABLE;
    const delivery = deliveryOf(command);
    const deassertsInit =
      delivery === Delivery.init && (command & (LEVEL_TRIGGERED | ASSERT)) === LEVEL_TRIGGERED;
    if (deassertsInit || delivery === Delivery.external) return;
    if (carriesVector(command) && (command & VECTOR) < FIRST_LEGAL_VECTOR) {
      this.reportError(ApicError.sentIllegalVector);
    }
    this.surroundings.sendIpi(this, command & ~LEVEL_TRIGGERED, this.state.destination);
  }

  private endInterrupt(): void {
    const { inService, levelTriggered } = this.state;
    const vector = highestVector(inService);
    setVector(inService, vector, false);
    if (hasVector(levelTriggered, vector)) this.surroundings.broadcastEoi(vector);
  }

  private runTimer(now: number): void {
    const entry = this.state.lvt.timer;
    if (advanceTimer(this.state.timer, now, (entry & PERIODIC) !== 0)) this.fire(entry);
  }

  private derive(): void {
    const { lvt, timer } = this.state;
    this.interrupting = this.externalInterrupt() || this.deliverableVector() !== 0;
    // While the last tick waits in the IRR, more add nothing, however short the period.
    const silent = lvt.timer & MASKED || this.alreadyHas(lvt.timer);
    this.timerDeadline = silent ? Infinity : (timer.zeroAt ?? Infinity);
  }

  private update(): void {
    const { interrupting, timerDeadline } = this;
    this.derive();
    if (interrupting !== this.interrupting || timerDeadline !== this.timerDeadline)
      this.pins.interruptsChanged();
  }
}
