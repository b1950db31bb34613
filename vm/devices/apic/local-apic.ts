import type { InterruptController, InterruptPins } from '../../cpu/interrupt-pins.js';
import { LOCAL_APIC_BASE } from '../addresses.js';
import type { Clock } from '../device.js';
import { StatefulDevice } from '../stateful.js';
import {
  APIC_PAGE,
  type ApicLayout,
  FLAT_MODEL,
  localApicSchema,
  type LocalApicState,
  LVT_ENTRIES,
  LVT_WRITABLE,
  type LvtEntry,
  PHYSICAL_ADDRESS_LIMIT,
  Register,
  registersAfterInit,
  VERSION,
} from './local-apic-state.js';
import { Delivery, deliveryOf, LEVEL_TRIGGERED, LOGICAL, MASKED, VECTOR } from './message.js';
import { advanceTimer, currentCount, setDivider, startTimer } from './timer.js';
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
const SOFTWARE_ENABLED = 1 << 8;
const SPURIOUS_WRITABLE = 0x3ff;
const COMMAND_WRITABLE = 0xc_cfff;
const ASSERT = 1 << 14;
const PERIODIC = 1 << 17;
const PRIORITY_CLASS = 0xf0;
const FIRST_LEGAL_VECTOR = 16;
const CLUSTER_BITS = 4;
const ApicError = { sentIllegalVector: 0x20, receivedIllegalVector: 0x40, illegalRegister: 0x80 } as const;

const lvtEntryAt = (register: number): LvtEntry | undefined =>
  register >= Register.localVectors ? LVT_ENTRIES[(register - Register.localVectors) >> 4] : undefined;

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
    const serving = highestVector(this.state.inService) & PRIORITY_CLASS;
    return Math.max(this.state.taskPriority, serving);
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
    if (carriesVector(command) || delivery === Delivery.external) return this.softwareEnabled;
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
    const value = this.load(register, now);
    if (value === undefined) this.reportError(ApicError.illegalRegister);
    this.update();
    return (value ?? 0) >>> 0;
  }

  write(register: number, value: number): void {
    const { now } = this.surroundings.clock;
    this.runTimer(now);
    this.store(register, value, now);
    this.update();
  }

  private load(register: number, now: number): number | undefined {
    const { state } = this;
    const { idBits, destinationBits } = this.surroundings.layout;
    if (register >= Register.inService && register < Register.errorStatus) {
      const set =
        register < Register.triggerMode
          ? state.inService
          : register < Register.requested
            ? state.levelTriggered
            : state.requested;
      return set[(register >> 4) & 7];
    }
    switch (register) {
      case Register.id:
        return state.id << (32 - idBits);
      case Register.version:
        return VERSION;
      case Register.taskPriority:
        return state.taskPriority;
      case Register.processorPriority:
        return this.processorPriority;
      case Register.arbitrationPriority:
      case Register.endOfInterrupt:
      case Register.remoteRead:
        return 0;
      case Register.logicalDestination:
        return state.logicalId << (32 - destinationBits);
      case Register.destinationFormat:
        return (state.destinationModel << 28) | 0x0fff_ffff;
      case Register.spuriousVector:
        return state.spuriousVector;
      case Register.errorStatus:
        return state.errorStatus;
      case Register.commandLow:
        return state.command;
      case Register.commandHigh:
        return state.destination << (32 - destinationBits);
      case Register.initialCount:
        return state.timer.initialCount;
      case Register.currentCount:
        return currentCount(state.timer, now);
      case Register.divideConfiguration:
        return state.timer.divideConfiguration;
    }
    const entry = lvtEntryAt(register);
    return entry && state.lvt[entry];
  }

  private store(register: number, value: number, now: number): void {
    const { state } = this;
    const { idBits, destinationBits } = this.surroundings.layout;
    switch (register) {
      case Register.endOfInterrupt:
        return this.endInterrupt();
      case Register.initialCount:
        return startTimer(state.timer, value, now);
      case Register.divideConfiguration:
        return setDivider(state.timer, value, now);
      case Register.commandLow:
        return this.sendIpi(value);
      case Register.commandHigh:
        state.destination = value >>> (32 - destinationBits);
        return;
      case Register.id:
        state.id = value >>> (32 - idBits);
        return;
      case Register.taskPriority:
        state.taskPriority = value & 0xff;
        return;
      case Register.logicalDestination:
        state.logicalId = value >>> (32 - destinationBits);
        return;
      case Register.destinationFormat:
        state.destinationModel = value >>> 28;
        return;
      case Register.spuriousVector:
        state.spuriousVector = value & SPURIOUS_WRITABLE;
        if (!this.softwareEnabled) for (const entry of LVT_ENTRIES) state.lvt[entry] |= MASKED;
        return;
      case Register.errorStatus:
        state.errorStatus = state.newErrors;
        state.newErrors = 0;
        return;
    }
    const entry = lvtEntryAt(register);
    if (entry) state.lvt[entry] = (value & LVT_WRITABLE[entry]) | (this.softwareEnabled ? 0 : MASKED);
    else if (this.load(register, now) === undefined) this.reportError(ApicError.illegalRegister);
  }

  // Interrupts

  private get softwareEnabled(): boolean {
    return (this.state.spuriousVector & SOFTWARE_ENABLED) !== 0;
  }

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
