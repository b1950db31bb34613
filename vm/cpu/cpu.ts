import { Flag } from './architecture.js';
import { threadBlock } from './arena-layout.js';
import type { InterruptController, InterruptPins } from './interrupt-pins.js';
import { BUDGET, INTERRUPT_WAITING, SHADOW_BUDGET } from './layout.js';
import { Mmu } from './mmu.js';
import type { Platform } from './platform.js';
import { Registers } from './registers.js';
import { Counters } from './system/counters.js';
import { DebugRegisters } from './system/debug-registers.js';

export const ACTIVITIES = ['running', 'halted', 'delayed', 'awaiting-startup'] as const;
export type Activity = (typeof ACTIVITIES)[number];

/** What the last instruction holds off until the next has run: interrupts, or after a load of SS, traps too. */
export const SHADOWS = ['none', 'interrupts', 'stack'] as const;
export type Shadow = (typeof SHADOWS)[number];

/** A hardware thread: its registers, its view of memory, its place in time, and the events that wait for it. */
export class Cpu extends Registers implements InterruptPins {
  readonly mmu: Mmu;
  readonly debug = new DebugRegisters(this);
  readonly counters = new Counters(this);
  /** The MSRs that are plain storage, where they differ from their first values. */
  readonly msrs = new Map<number, bigint>();
  /** What the TSC adds to the cycle, modulo 2 ** 64. */
  tscOffset = 0n;

  activity: Activity = 'awaiting-startup';
  /** The cycle at which a DELAY ends. */
  delayEnd = 0;
  /** The cycle at which the next instruction issues. During a slice it is that of the first: see `now`. */
  time = 0;
  /** Cycles from one of its instructions to the next. */
  stride = 2;
  /** Instructions issued before the current slice. One that faults counts, and so does each turn of a REP. */
  issued = 0;
  /** How many of them faulted. */
  faulted = 0;

  shadow: Shadow = 'none';
  nmiPending = false;
  nmiBlocked = false;
  initPending = false;
  startupVector: number | undefined;

  /** The budget with which the slice began, less what has been taken back. */
  private granted = 0;
  private nextShadow: Shadow = 'none';

  constructor(
    readonly platform: Platform,
    readonly index: number,
  ) {
    super(platform.arena.memory.buffer, threadBlock(index), platform.config.machine);
    this.mmu = new Mmu(this);
  }

  get apic(): InterruptController {
    return this.platform.apicOf(this.index);
  }

  /** The cycle at which the current instruction issues. */
  get now(): number {
    return this.time + this.executed * this.stride;
  }

  /** Instructions completed since power-on. */
  get retired(): number {
    return this.issued + this.executed - this.faulted;
  }

  /** A slice is a run of instructions between which no event is looked for. */
  beginSlice(budget: number): void {
    this.granted = budget;
    this.setSlot(BUDGET, budget);
    this.setSlot(SHADOW_BUDGET, 0);
    this.nextShadow = 'none';
  }

  /**
   * Makes the current instruction the slice's last. Whatever lets a waiting event in must call this, or the
   * event's arrival would depend on where slices happen to end.
   */
  endSlice(): void {
    const budget = this.slot(BUDGET);
    if (budget <= 1) return;
    this.granted -= budget - 1;
    this.setSlot(BUDGET, 1);
    this.setSlot(SHADOW_BUDGET, Math.max(0, this.slot(SHADOW_BUDGET) - (budget - 1)));
  }

  /** Accounts for the slice, and gives the number of its instructions. */
  finishSlice(endedInFault: boolean): number {
    const count = this.executed + Number(endedInFault);
    if (endedInFault) this.shadow = 'none';
    else if (count)
      this.shadow = this.slot(SHADOW_BUDGET) === this.slot(BUDGET) + 1 ? 'interrupts' : this.nextShadow;
    this.countIssued(count);
    this.faulted += Number(endedInFault);
    this.granted = 0;
    this.setSlot(BUDGET, 0);
    return count;
  }

  countIssued(count: number): void {
    this.time += count * this.stride;
    this.issued += count;
  }

  /** For an instruction that loads SS, once it can no longer fault. */
  castStackShadow(): void {
    this.nextShadow = 'stack';
    this.endSlice();
  }

  /** HLT. */
  halt(): void {
    this.activity = 'halted';
    this.endSlice();
  }

  /** DELAY: the next instruction issues `cycles` after this one, or when an interrupt comes. */
  delay(cycles: number): void {
    if (cycles <= this.stride) return;
    this.activity = 'delayed';
    this.delayEnd = this.now + cycles;
    this.endSlice();
  }

  /** False if the instruction has to be given up and tried again, because another thread is earlier. */
  synchronize(): boolean {
    return this.platform.timekeeper.synchronize(this);
  }

  /** To be called after any access to a device. */
  deviceAccessed(): void {
    this.platform.timekeeper.devicesChanged();
    this.endSlice();
  }

  interruptsChanged(): void {
    this.endSlice();
    this.platform.timekeeper.attend(this);
  }

  nmi(): void {
    this.nmiPending = true;
    this.interruptsChanged();
  }

  init(): void {
    this.initPending = true;
    this.startupVector = undefined;
    this.interruptsChanged();
  }

  startup(vector: number): void {
    if (!this.initPending && this.activity !== 'awaiting-startup') return;
    this.startupVector ??= vector;
    this.interruptsChanged();
  }

  protected controlFlagsChanged(flags: number): void {
    if (flags & (Flag.TF | Flag.RF) || (flags & Flag.IF && this.slot(INTERRUPT_WAITING))) this.endSlice();
  }

  protected arithmeticFlags(): number {
    return this.platform.arithmeticFlags(this.block);
  }

  private get executed(): number {
    return this.granted - this.slot(BUDGET);
  }
}
