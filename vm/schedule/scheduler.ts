/**
 * Virtual time. It passes in rounds of one quantum. Within a round the earliest thread runs until the round ends
 * or something is due; an instruction that looks at the clock or a device waits until its thread is the earliest,
 * so time never runs backwards. When the set of a core's ready threads has changed, the next round deals its
 * slots anew, which with a quantum of 1 is exact round-robin.
 *
 * The host may pause after any instruction. That changes nothing, because the turn in progress is state.
 */
import type { MachineConfig } from '../config.js';
import type { Cpu } from '../cpu/cpu.js';
import { type Executor, hasWakingEvent, runSlice, takeEvents } from '../cpu/execution.js';
import { CONTENDED } from '../cpu/layout.js';
import type { Timekeeper } from '../cpu/platform.js';
import type { Clock, Timed } from '../devices/device.js';
import type { Persistent, StateOf, Zod } from '../state.js';
import { Core } from './core.js';
import { Rotation } from './rotation.js';
import { ThreadQueue } from './thread-queue.js';

/** Why `run` returned. */
export type Pause =
  /** It has issued as many instructions as it was asked to. */
  | 'limit'
  /** `stop` was called. */
  | 'stopped'
  /** The host's time is up. */
  | 'yielded'
  /** Every thread sleeps, and nothing is due before `idleUntil`. See `nextEvent`. */
  | 'idle';

export interface RunLimits {
  readonly instructions: number;
  /** On the scale of `performance.now()`. */
  readonly hostDeadline?: number;
  /** The cycle beyond which time may not jump while every thread sleeps. */
  readonly idleUntil?: number;
}

/** Sees instructions, at the price of running them one at a time. */
export interface InstructionObserver {
  /** How many instructions the thread may run at full speed, unseen, before it is asked again. By default none. */
  unseen?(cpu: Cpu): number;
  /** May call `stop`, which leaves the instruction for the next run. */
  before(cpu: Cpu): void;
  /** Not called if the instruction had to wait. After a fault the thread is already at its handler. */
  after(cpu: Cpu): void;
}

/** Beyond this, 47 days on, cycles would soon stop being exact numbers. */
const END_OF_TIME = 2 ** 52;
/** V8 swaps in optimised code only between calls, and the host wants a look at its clock. */
const LONGEST_SLICE = 2 ** 20;
/** A machine in which so many timers expire without waking anybody will never wake. */
const FUTILE_EVENTS = 50_000;
const STEPS_BETWEEN_CLOCK_READS = 512;
/** In instructions: the least that a spinning thread sits out. */
const LEAST_YIELD = 16;

const schemaFor = (config: MachineConfig) => (z: Zod) => {
  const cycle = z.int().min(-2).max(Number.MAX_SAFE_INTEGER);
  return z.strictObject({
    now: cycle,
    roundEnd: cycle,
    current: z
      .int()
      .min(0)
      .max(config.cores * config.threads - 1)
      .nullable(),
    futileEvents: z.int().min(0),
    cores: z
      .array(z.strictObject({ changed: z.boolean(), lastIssues: z.array(cycle).length(config.threads) }))
      .length(config.cores),
  });
};
export type SchedulerState = StateOf<ReturnType<typeof schemaFor>>;

export class Scheduler implements Timekeeper, Clock, Persistent<SchedulerState> {
  readonly schema;
  /** The devices' clock. No thread that can run is earlier. */
  now = 0;
  observer: InstructionObserver | undefined;

  private threads: readonly Cpu[] = [];
  private devices: readonly Timed[] = [];
  private cores: readonly Core[] = [];
  private rotation: Rotation | undefined;
  private readonly queue: ThreadQueue;
  private readonly changedCores = new Set<Core>();
  private roundEnd = 0;
  /** The thread whose turn it is. It is not in the queue. */
  private current: Cpu | undefined;
  private futileEvents = 0;

  private deviceDeadline: number | undefined;
  private turnGivenUp: 'waiting' | 'spinning' | undefined;
  private interruption: Pause | undefined;
  private hostDeadline = Infinity;

  constructor(
    private readonly config: MachineConfig,
    private readonly executor: Executor,
  ) {
    this.schema = schemaFor(config);
    this.queue = new ThreadQueue(config.cores * config.threads);
  }

  /** Threads and devices need the scheduler to be built, so they join it afterwards. */
  connect(threads: readonly Cpu[], devices: readonly Timed[]): void {
    const { cores, threads: perCore } = this.config;
    this.threads = threads;
    this.devices = devices;
    if (this.config.quantum === 1) this.rotation = new Rotation(threads, this.executor);
    this.cores = Array.from(
      { length: cores },
      (_, i) => new Core(threads.slice(i * perCore, (i + 1) * perCore)),
    );
  }

  /** Cycles since power-on, up to and including the latest instruction. */
  get cycles(): number {
    return Math.max(0, ...this.cores.flatMap(({ lastIssues }) => lastIssues.map((cycle) => cycle + 1)));
  }

  /** The cycle at which something next happens by itself, or Infinity. */
  get nextEvent(): number {
    const next = this.current?.time ?? Math.min(this.queue.firstDue, this.awaitedDeviceDeadline());
    return next < END_OF_TIME && this.futileEvents < FUTILE_EVENTS ? next : Infinity;
  }

  run({ instructions, hostDeadline = Infinity, idleUntil = Infinity }: RunLimits): Pause {
    this.interruption = undefined;
    this.hostDeadline = hostDeadline;
    let left = instructions;
    let leftAtClockRead = left;
    for (let steps = 1; !this.interruption; steps++) {
      if (left <= 0) return 'limit';
      if (this.current) left -= this.continueTurn(this.current, left);
      else if (this.rotation?.isWorthTrying()) left -= this.rotate(this.rotation, left);
      else if (!this.beginTurn(idleUntil)) return 'idle';
      if (steps % STEPS_BETWEEN_CLOCK_READS === 0 || !(leftAtClockRead - left < LONGEST_SLICE)) {
        leftAtClockRead = left;
        this.poll();
      }
    }
    return this.interruption;
  }

  /** Makes `run` return after the current instruction. */
  stop(): void {
    this.interruption = 'stopped';
    this.current?.endSlice();
  }

  /** Makes `run` return soon if the host's time is up. */
  poll(): void {
    if (this.hostDeadline === Infinity || performance.now() < this.hostDeadline) return;
    this.interruption ??= 'yielded';
    this.current?.endSlice();
  }

  /** Lets an idle machine's time pass, no further than the next event, so that live input arrives when it should. */
  idleTo(cycle: number): void {
    this.now = Math.max(this.now, Math.min(Math.floor(cycle), this.nextEvent, END_OF_TIME));
  }

  /** The host has changed something that may wake a thread. */
  hostIntervened(): void {
    this.futileEvents = 0;
    this.devicesChanged();
  }

  synchronize(cpu: Cpu): boolean {
    const { now } = cpu;
    if (now > this.queue.firstDue) this.turnGivenUp = 'waiting';
    else this.now = Math.max(this.now, now);
    return this.turnGivenUp !== 'waiting';
  }

  attend(cpu: Cpu): void {
    if (cpu === this.current) return;
    if (cpu.activity !== 'running') cpu.time = Math.max(cpu.time, this.now);
    this.enqueue(cpu);
  }

  devicesChanged(): void {
    this.deviceDeadline = undefined;
  }

  giveWay(cpu: Cpu): void {
    this.turnGivenUp = 'spinning';
    cpu.endSlice();
  }

  save(): SchedulerState {
    return {
      now: this.now,
      roundEnd: this.roundEnd,
      current: this.current?.index ?? null,
      futileEvents: this.futileEvents,
      cores: this.cores.map((core) => ({
        changed: this.changedCores.has(core),
        lastIssues: [...core.lastIssues],
      })),
    };
  }

  /** Comes after the threads and the devices. */
  restore(state: SchedulerState): void {
    this.now = state.now;
    this.roundEnd = state.roundEnd;
    this.current = state.current === null ? undefined : this.threads[state.current];
    this.futileEvents = state.futileEvents;
    this.changedCores.clear();
    state.cores.forEach(({ changed, lastIssues }, i) => {
      if (changed) this.changedCores.add(this.cores[i]);
      this.cores[i].lastIssues.splice(0, Infinity, ...lastIssues);
    });
    this.devicesChanged();
    for (const cpu of this.threads) this.queue.set(cpu.index, cpu === this.current ? Infinity : dueOf(cpu));
  }

  /** Handles the next event, which may give a thread the turn. False if there is none to wait for. */
  private beginTurn(idleUntil: number): boolean {
    const due = this.queue.firstDue;
    const cpu = this.threads[this.queue.first];
    const isAsleep = due === Infinity || cpu.activity !== 'running';
    if (isAsleep) {
      const next = this.nextEvent;
      if (next === Infinity || (next > idleUntil && this.isAllAsleep())) return false;
      if (next > this.nextDeviceDeadline() && this.isAllHalted()) this.now = Math.max(this.now, next);
    }
    if (this.nextDeviceDeadline() <= due) this.expireDevices();
    else if (due >= END_OF_TIME) return false;
    else if (due >= this.roundEnd) this.beginRound(due);
    else if (isAsleep) this.rouse(cpu, due);
    else {
      this.current = cpu;
      this.queue.set(cpu.index, Infinity);
    }
    return true;
  }

  private beginRound(start: number): void {
    this.now = Math.max(this.now, start);
    this.roundEnd = this.roundStart(start) + this.config.quantum;
    if (this.changedCores.size === 0) return;
    for (const core of this.changedCores) {
      core.deal(start);
      for (const cpu of core.threads) if (cpu.activity === 'running') this.enqueue(cpu);
    }
    this.changedCores.clear();
  }

  private roundStart(cycle: number): number {
    return cycle === Infinity ? cycle : cycle - (cycle % this.config.quantum);
  }

  /** A sleeping thread's time has come. If it wakes, it issues from the next cycle on. */
  private rouse(cpu: Cpu, due: number): void {
    this.now = Math.max(this.now, due);
    this.futileEvents++;
    cpu.time = due;
    if (cpu.apic.timerDeadline <= due) cpu.apic.expireTimer(due);
    if (cpu.activity === 'delayed' && due >= cpu.delayEnd - 1) cpu.activity = 'running';
    else if (hasWakingEvent(cpu)) takeEvents(cpu);
    if (cpu.activity === 'running') {
      cpu.time = due + 1;
      cpu.stride = this.coreOf(cpu).stride;
      this.changedCores.add(this.coreOf(cpu));
    }
    this.enqueue(cpu);
  }

  /** Runs one slice of at most `allowed` instructions, and says how many it had. */
  private continueTurn(cpu: Cpu, allowed: number): number {
    // A thread that has the machine to itself need not stop at the ends of rounds.
    const aloneUntil = this.changedCores.size ? 0 : this.roundStart(this.queue.firstDue);
    const turnEnd = Math.min(Math.max(this.roundEnd, aloneUntil), this.nextDeviceDeadline(), END_OF_TIME);
    if (cpu.time >= turnEnd) return this.endTurn(cpu, 0);
    if (cpu.apic.timerDeadline <= cpu.time) cpu.apic.expireTimer(cpu.time);
    takeEvents(cpu);
    if (cpu.activity !== 'running') return this.endTurn(cpu, 0);
    if (this.interruption) return 0;

    cpu.setSlot(CONTENDED, Number(this.queue.firstDue < this.roundEnd + this.config.threads));
    const slots = Math.ceil((Math.min(turnEnd, cpu.apic.timerDeadline) - cpu.time) / cpu.stride);
    const unseen = this.observer ? (this.observer.unseen?.(cpu) ?? 0) : Infinity;
    const observer = unseen > 0 ? undefined : this.observer;
    this.turnGivenUp = undefined;
    observer?.before(cpu);
    if (this.interruption) return 0;
    const count = runSlice(cpu, this.executor, Math.max(1, Math.min(slots, allowed, unseen, LONGEST_SLICE)));
    if (count) {
      this.futileEvents = 0;
      this.coreOf(cpu).noteIssue(cpu, cpu.time - cpu.stride);
      observer?.after(cpu);
    }
    if (this.turnGivenUp === 'spinning') this.sitOut(cpu);
    return this.turnGivenUp || cpu.activity !== 'running' ? this.endTurn(cpu, count) : count;
  }

  /** Stands for many rounds of one cycle. The last instruction allowed is left for a plain turn, which is state. */
  private rotate(rotation: Rotation, allowed: number): number {
    let horizon =
      this.observer || this.changedCores.size ? 0 : Math.min(this.nextDeviceDeadline(), END_OF_TIME);
    for (const cpu of this.threads) if (cpu.activity !== 'running') horizon = Math.min(horizon, dueOf(cpu));
    return rotation.run(horizon, Math.min(allowed - 1, LONGEST_SLICE), (cpu) => {
      const cycle = cpu.time - cpu.stride;
      this.coreOf(cpu).noteIssue(cpu, cycle);
      this.now = Math.max(this.now, cycle);
      this.roundEnd = Math.max(this.roundEnd, cycle + 1);
      this.futileEvents = 0;
      this.enqueue(cpu);
    });
  }

  /** The longer the round has lasted the longer the wait, so that spinning through a round takes few turns. */
  private sitOut(cpu: Cpu): void {
    const elapsed = this.config.quantum - (this.roundEnd - cpu.time);
    const cycles = Math.min(Math.max(elapsed, LEAST_YIELD * cpu.stride), this.roundEnd - cpu.time);
    if (cycles > 0) cpu.time += Math.ceil(cycles / cpu.stride) * cpu.stride;
  }

  private endTurn(cpu: Cpu, count: number): number {
    this.current = undefined;
    if (cpu.activity !== 'running') this.changedCores.add(this.coreOf(cpu));
    this.enqueue(cpu);
    return count;
  }

  private enqueue(cpu: Cpu): void {
    this.queue.set(cpu.index, dueOf(cpu));
  }

  private coreOf(cpu: Cpu): Core {
    return this.cores[Math.floor(cpu.index / this.config.threads)];
  }

  private isAllAsleep(): boolean {
    return this.threads.every(({ activity }) => activity !== 'running');
  }

  private isAllHalted(): boolean {
    return this.threads.every(({ activity }) => activity === 'halted' || activity === 'awaiting-startup');
  }

  private nextDeviceDeadline(): number {
    if (this.deviceDeadline !== undefined) return this.deviceDeadline;
    let deadline = Infinity;
    for (const device of this.devices) deadline = Math.min(deadline, device.deadline());
    return (this.deviceDeadline = deadline);
  }

  private awaitedDeviceDeadline(): number {
    const deadline = this.nextDeviceDeadline();
    if (deadline >= this.queue.firstDue || !this.isAllHalted()) return deadline;
    return Math.min(
      ...this.devices.map((device) => (device.worthWaitingFor?.() === false ? Infinity : device.deadline())),
    );
  }

  private expireDevices(): void {
    this.now = Math.max(this.now, this.nextDeviceDeadline());
    this.futileEvents++;
    for (const device of this.devices) if (device.deadline() <= this.now) device.expire();
    this.devicesChanged();
  }
}

/** A DELAY is over one cycle early, so that the next instruction issues on time. */
function dueOf(cpu: Cpu): number {
  if (cpu.activity === 'running' || hasWakingEvent(cpu)) return cpu.time;
  const delayOver = cpu.activity === 'delayed' ? cpu.delayEnd - 1 : Infinity;
  return Math.max(cpu.time, Math.min(delayOver, cpu.apic.timerDeadline));
}
