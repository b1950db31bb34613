/**
 * A run that can be visited at any instruction. Up to the frontier the machine replays what it has done before,
 * from checkpoints and in silence; beyond it the machine runs live.
 */
import type { Console } from '../../vm/console.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { internalsOf, type Machine, type RunOptions } from '../../vm/machine.js';
import type { InstructionObserver, Pause, RunLimits } from '../../vm/schedule/scheduler.js';
import type { Stop } from '../../vm/stop.js';
import type { System } from '../../vm/system.js';
import { type Checkpoint, Checkpoints } from './checkpoints.js';
import { HeldInput } from './held-input.js';
import { bothObservers } from './observers.js';

export interface TimelineOptions {
  /** For the run as a whole, however often it is stopped. */
  readonly run?: Omit<RunOptions, 'signal' | 'timeout'>;
  /** Sees each instruction once, when it first runs. */
  readonly witness?: InstructionObserver;
  /** Bytes for checkpoints. */
  readonly budget?: number;
}

/** The budget is this much more than the guest's RAM, so that it always holds a whole machine. */
const SPARE_BYTES = 256 * 2 ** 20;
const SLICE_MILLISECONDS = 10;
const CHECKPOINT_MILLISECONDS = 50;
/** The machine runs at least this many times as long as it is being saved. */
const RUN_TO_SAVE_RATIO = 10;
/** Fewer instructions than this are replayed in no time. */
const SHORT_REPLAY = 5000;

export class Timeline {
  readonly checkpoints: Checkpoints;
  private readonly system: System;
  private readonly console: Console;
  private readonly input = new HeldInput(() => this.liveRun?.abort(this));
  private readonly lastInstruction: number;
  /** The furthest position so far. */
  frontier: number;
  /** True while the machine does what it has done before. */
  isReplaying = false;
  /** Set once the run has ended, at the frontier. */
  private stop: Stop | undefined;
  /** The host has changed the machine here, and no checkpoint says so yet. */
  private isChanged = false;
  private liveRun: AbortController | undefined;
  private nextCheckpointTime = 0;
  private nextYieldTime = 0;

  constructor(
    private readonly machine: Machine,
    private readonly options: TimelineOptions,
  ) {
    ({ system: this.system, console: this.console } = internalsOf(machine));
    this.frontier = this.position;
    this.lastInstruction = this.position + (options.run?.maxInstructions ?? Infinity);
    this.checkpoints = new Checkpoints(this.mark(), options.budget ?? machine.config.memory + SPARE_BYTES);
    this.console.diversion = this.input;
  }

  get position(): number {
    return this.machine.instructions;
  }

  /** Why the run is over, if the machine is at its end. */
  get end(): Stop | undefined {
    return this.position === this.frontier ? this.stop : undefined;
  }

  /** Makes `advance` return after the current instruction. */
  pause(): void {
    this.system.timekeeper.stop();
    this.liveRun?.abort(this);
  }

  /** Runs some way towards `target`, which is either Infinity or not beyond the frontier. */
  async advance(target: number, signal: AbortSignal, observer?: InstructionObserver): Promise<void> {
    this.recordChange();
    const isLive = this.position === this.frontier;
    const { timekeeper } = this.system;
    timekeeper.observer = isLive ? bothObservers(this.options.witness, observer) : observer;
    try {
      await (isLive ? this.runLive(signal) : this.replay(target));
    } finally {
      timekeeper.observer = undefined;
    }
  }

  /** Goes to just after the instruction that brought the count to `target`, unless the signal aborts. */
  async seek(target: number, signal: AbortSignal): Promise<void> {
    this.recordChange();
    const start = this.checkpoints.upTo(target);
    this.restore(start);
    // Whoever goes back one instruction will go back more.
    if (target - start.position > 2 * SHORT_REPLAY) {
      while (this.position < target - SHORT_REPLAY && !signal.aborted)
        await this.replay(target - SHORT_REPLAY);
      this.saveCheckpoint();
    }
    while (this.position < target && !signal.aborted) await this.replay(target);
  }

  /** Replays what comes before the next instruction, such as an interrupt, until `thread` or any is about to issue. */
  approach(thread?: Cpu): void {
    const { position, system } = this;
    let isThere = false;
    system.timekeeper.observer = {
      before(cpu) {
        isThere = cpu === (thread ?? cpu);
        if (isThere) system.timekeeper.stop();
      },
      after: () => undefined,
    };
    while (!isThere && !system.ending && this.position === position)
      if (this.rerun({ instructions: 1 }) === 'idle') break;
    system.timekeeper.observer = undefined;
  }

  /** The machine as it is, for `restore`. */
  mark(): Checkpoint {
    return { position: this.position, snapshot: this.machine.snapshot() };
  }

  restore({ snapshot }: Checkpoint): void {
    this.recordChange();
    this.console.flush();
    this.console.shownUpTo = Math.max(this.console.shownUpTo, this.console.written);
    this.machine.restore(snapshot);
  }

  /** The host is changing the machine. That becomes part of history, and a future that was recorded is void. */
  intervene(): void {
    this.isChanged = true;
    if (this.position === this.frontier) return;
    this.frontier = this.position;
    this.stop = undefined;
    this.console.flush();
    this.console.shownUpTo = this.console.written;
    const lost = this.checkpoints.cutAfter(this.position);
    this.input.putBack(lost.flatMap(({ intervention }) => intervention?.typed ?? []));
  }

  /** Several writes in a row share one checkpoint. */
  recordChange(): void {
    if (this.isChanged) this.recordIntervention([]);
  }

  close(): void {
    this.console.diversion = undefined;
  }

  private async replay(target: number): Promise<void> {
    const { position } = this;
    const intervention = this.checkpoints.interventionAfter(position);
    const last = Math.min(target, this.frontier, intervention?.position ?? Infinity);
    const pause = this.rerun({
      instructions: last - position,
      hostDeadline: performance.now() + SLICE_MILLISECONDS,
    });
    if (this.position === intervention?.position) this.restore(intervention);
    else if (pause === 'idle' || this.system.ending)
      throw new Error(`the replay ended at instruction ${this.position}, where the run went on`);
    if (performance.now() < this.nextYieldTime) return;
    this.saveCheckpointIfDue();
    await new Promise(setImmediate);
    this.nextYieldTime = performance.now() + SLICE_MILLISECONDS;
  }

  private rerun(limits: RunLimits): Pause {
    this.isReplaying = true;
    const pause = this.system.timekeeper.run(limits);
    this.isReplaying = false;
    return pause;
  }

  private async runLive(signal: AbortSignal): Promise<void> {
    if (this.stop || signal.aborted) return;
    this.deliverInput();
    const run = (this.liveRun = new AbortController());
    const abort = (): void => run.abort(this);
    signal.addEventListener('abort', abort);
    const timer = setInterval(() => this.saveCheckpointIfDue(), SLICE_MILLISECONDS);
    const left = this.lastInstruction - this.position;
    try {
      const maxInstructions = left === Infinity ? undefined : left;
      this.stop = await this.machine.run({ ...this.options.run, maxInstructions, signal: run.signal });
      // The end of a run empties the guest's console buffers.
      this.recordIntervention([]);
    } catch (problem) {
      if (problem !== this) throw problem;
      this.saveCheckpointIfDue();
    } finally {
      clearInterval(timer);
      signal.removeEventListener('abort', abort);
      this.liveRun = undefined;
      this.frontier = this.position;
    }
  }

  private deliverInput(): void {
    if (this.input.length === 0) return;
    const typed = this.input.release();
    this.console.diversion = undefined;
    for (const bytes of typed) this.machine.type(bytes);
    this.console.diversion = this.input;
    this.recordIntervention(typed);
  }

  private recordIntervention(typed: readonly Uint8Array[]): void {
    this.isChanged = false;
    const last = this.checkpoints.upTo(this.position);
    const earlier = (last.position === this.position && last.intervention?.typed) || [];
    this.checkpoints.add({ ...this.mark(), intervention: { typed: [...earlier, ...typed] } });
  }

  private saveCheckpointIfDue(): void {
    if (performance.now() >= this.nextCheckpointTime) this.saveCheckpoint();
  }

  private saveCheckpoint(): void {
    if (this.position - this.checkpoints.upTo(this.position).position < SHORT_REPLAY) return;
    const start = performance.now();
    this.checkpoints.add(this.mark());
    const now = performance.now();
    this.nextCheckpointTime = now + Math.max(CHECKPOINT_MILLISECONDS, (now - start) * RUN_TO_SAVE_RATIO);
  }
}
