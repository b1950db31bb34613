/**
 * Steps and continues, in both directions. Threads always run in the machine's own order, for watching must not
 * change the run: to step one thread is to run them all until it has issued an instruction.
 */
import { bootThreadOf } from '../../vm/config.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { internalsOf, type Machine } from '../../vm/machine.js';
import type { InstructionObserver } from '../../vm/schedule/scheduler.js';
import type { Stop } from '../../vm/stop.js';
import type { Checkpoint } from './checkpoints.js';
import { Timeline, type TimelineOptions } from './timeline.js';
import { type Hit, type Listener, Traps, type Watchpoint } from './traps.js';

export interface Move {
  readonly isReverse?: boolean;
  /** The move ends after one instruction of this thread. */
  readonly stepping?: Cpu;
  /** The threads that may be the reason for a halt. By default all. */
  readonly only?: readonly Cpu[];
}

export type Halt = { readonly thread: Cpu } & (
  | { readonly reason: 'step' | 'breakpoint' | 'interrupted' | 'history-begins' }
  | { readonly reason: 'watchpoint'; readonly watchpoint: Watchpoint }
  | { readonly reason: 'ended'; readonly stop: Stop }
);

/**
 * A debugger leaves a breakpoint by lifting it and stepping one thread, and believes that the others stand
 * still. What they hit meanwhile cannot be reported then, so the next move of all threads looks there first.
 */
interface BlindStretch {
  readonly isReverse: boolean;
  readonly from: number;
  readonly steppers: readonly Cpu[];
}

/** Where a search of the past wants to go: ahead of the instruction that follows `position`. */
interface Find {
  readonly halt: Halt;
  readonly position: number;
  readonly issuer?: Cpu;
}

const haltFor = ({ thread, watchpoint }: Hit): Halt =>
  watchpoint ? { reason: 'watchpoint', thread, watchpoint } : { reason: 'breakpoint', thread };

/** Names one execution of an instruction by a thread, even within a slice. */
const occasionOf = (cpu: Cpu): string => `${cpu.retired + cpu.faulted} ${cpu.linearRip}`;

export class Debugger {
  readonly threads: readonly Cpu[];
  readonly timeline: Timeline;
  readonly traps: Traps;
  /** The thread of the last halt. */
  thread: Cpu;
  /** Whether the machine has gone on from its last instruction to the brink of the next. */
  private isOnBrink = false;
  private blindStretch: BlindStretch | undefined;
  /** The instruction that each thread was last told to step, whose breakpoint has had its turn. */
  private readonly stepped = new Map<Cpu, string>();

  constructor(
    readonly machine: Machine,
    options: TimelineOptions = {},
  ) {
    const { system } = internalsOf(machine);
    this.threads = system.threads;
    this.thread = this.threads[bootThreadOf(machine.config)];
    this.timeline = new Timeline(machine, options);
    this.traps = new Traps(system, () => this.timeline.pause());
  }

  /** The signal interrupts the move. */
  async move(move: Move, signal: AbortSignal): Promise<Halt> {
    const { isReverse = false, stepping, only } = move;
    const from = this.timeline.position;
    const earlier = this.blindStretch?.isReverse === isReverse ? this.blindStretch : undefined;
    const stepsOver = only && stepping && this.traps.wasLifted(stepping.linearRip);
    this.traps.install(stepping !== undefined);
    const blind = only ? undefined : earlier;
    const halt = await (isReverse ? this.backward(move, blind, signal) : this.forward(move, blind, signal));
    const othersRan = Math.abs(this.timeline.position - from) > 1;
    this.blindStretch =
      stepsOver && (earlier || othersRan)
        ? { isReverse, from: earlier?.from ?? from, steppers: [...(earlier?.steppers ?? []), stepping] }
        : undefined;
    this.thread = only && !only.includes(halt.thread) ? only[0] : halt.thread;
    return { ...halt, thread: this.thread };
  }

  /** To be called with every write to a register or to memory. */
  intervene(): void {
    this.blindStretch = undefined;
    this.timeline.intervene();
  }

  /** Forgets what a debugger that has left had asked for. */
  release(): void {
    this.blindStretch = undefined;
    this.stepped.clear();
    this.traps.clear();
  }

  private async forward(
    { stepping, only }: Move,
    blind: BlindStretch | undefined,
    signal: AbortSignal,
  ): Promise<Halt> {
    const { timeline } = this;
    if (blind) {
      const here = timeline.mark();
      await timeline.seek(blind.from, signal);
      const halt = await this.runUntil(here.position, (cpu) => !blind.steppers.includes(cpu), signal);
      if (halt && halt.reason !== 'interrupted') return halt;
      timeline.restore(here);
    }
    if (stepping) this.stepped.set(stepping, occasionOf(stepping));
    const halt = await this.runUntil(Infinity, (cpu) => only?.includes(cpu) ?? true, signal, stepping);
    return halt as Halt;
  }

  /** Undefined if nothing happened before `target`. */
  private runUntil(
    target: number,
    hears: (cpu: Cpu) => boolean,
    signal: AbortSignal,
    stepping?: Cpu,
  ): Promise<Halt | undefined> {
    const { timeline, traps } = this;
    const start = stepping?.linearRip;
    let step: 'done' | 'diverted' | undefined;
    const endStep = (how: typeof step): void => {
      step = how;
      timeline.pause();
    };
    const observer: InstructionObserver | undefined = stepping && {
      unseen: (cpu) => (cpu === stepping ? 0 : Infinity),
      // A step into an interrupt ends at the handler's first instruction.
      before: (cpu) => void (cpu.linearRip === start || endStep('diverted')),
      after: () => endStep('done'),
    };
    const listener: Listener = {
      stopsAhead: true,
      hearsBreakpoint: (cpu) => hears(cpu) && this.stepped.get(cpu) !== occasionOf(cpu),
      hearsWatchpoint: hears,
    };
    return traps.listen(listener, async () => {
      while (timeline.position < target) {
        const stop = timeline.end;
        if (stop) return { reason: 'ended', thread: this.culpritOf(stop), stop };
        if (signal.aborted) return { reason: 'interrupted', thread: this.busyThread() };
        await timeline.advance(target, signal, observer);
        const hit = traps.collect();
        this.isOnBrink = hit ? !hit.watchpoint || hit.isDelivery === true : step === 'diverted';
        if (hit) return haltFor(hit);
        if (step && stepping && !timeline.end) return { reason: 'step', thread: stepping };
      }
      return undefined;
    });
  }

  /** Searches the stretches between checkpoints, the latest first. */
  private async backward(move: Move, blind: BlindStretch | undefined, signal: AbortSignal): Promise<Halt> {
    const { timeline } = this;
    const { checkpoints } = timeline;
    const { stepping, only } = move;
    const thread = stepping ?? this.thread;
    timeline.recordChange();
    this.stepped.clear();
    const origin = timeline.mark();
    const issuedAt = ({ snapshot }: Checkpoint): number => snapshot.state.threads[thread.index].issued;
    if (stepping && issuedAt(checkpoints.oldest) === issuedAt(origin))
      return { reason: 'history-begins', thread };

    const hears = (cpu: Cpu): boolean =>
      only ? only.includes(cpu) : !blind?.steppers.includes(cpu) || timeline.position < origin.position;
    const lastIssue = stepping && { thread: stepping, index: issuedAt(origin) - 1 };
    let searched = origin;
    let [end, toBrink] = blind ? [blind.from, false] : [origin.position, this.isOnBrink];
    while (end > checkpoints.oldest.position && !signal.aborted) {
      const start = checkpoints.upTo(end - 1);
      const mayHoldStep = stepping && issuedAt(start) < issuedAt(origin);
      if (mayHoldStep || (this.traps.count > 0 && !(stepping && only))) {
        timeline.restore(start);
        const find = await this.search(end, toBrink, hears, lastIssue, signal);
        if (find) await timeline.seek(find.position, signal);
        if (signal.aborted) break;
        if (find) {
          timeline.approach(find.issuer);
          this.isOnBrink = true;
          return find.halt;
        }
      }
      if (start.position < origin.position) searched = start;
      [end, toBrink] = [start.position, true];
    }
    timeline.restore(searched);
    this.isOnBrink = false;
    if (signal.aborted) return { reason: 'interrupted', thread: this.busyThread() };
    return { reason: 'history-begins', thread: stepping ?? this.busyThread() };
  }

  /** Replays up to `end`, and gives the last hit or else the instruction `wanted`, whichever is later. */
  private search(
    end: number,
    toBrink: boolean,
    hears: (cpu: Cpu) => boolean,
    wanted: { readonly thread: Cpu; readonly index: number } | undefined,
    signal: AbortSignal,
  ): Promise<Find | undefined> {
    const { timeline, traps } = this;
    let find: Find | undefined;
    const note = (halt: Halt, issuer: Cpu | undefined): void => {
      find = {
        halt,
        issuer,
        position: Math.max(timeline.position - 1, timeline.checkpoints.oldest.position),
      };
    };
    const collect = (): void => {
      const hit = traps.collect();
      if (hit) note(haltFor(hit), hit.isDelivery ? undefined : hit.thread);
    };
    const observer: InstructionObserver | undefined = wanted && {
      unseen: (cpu) =>
        cpu === wanted.thread && cpu.issued <= wanted.index ? wanted.index - cpu.issued : Infinity,
      before: () => undefined,
      after: (thread) => note({ reason: 'step', thread }, thread),
    };
    return traps.listen({ stopsAhead: false, hearsBreakpoint: hears, hearsWatchpoint: hears }, async () => {
      while (timeline.position < end && !signal.aborted) {
        await timeline.advance(end, signal, observer);
        collect();
      }
      if (toBrink && !signal.aborted) {
        timeline.approach();
        collect();
      }
      return find;
    });
  }

  private culpritOf(stop: Stop): Cpu {
    return stop.reason === 'triple-fault' ? this.threads[stop.thread] : this.busyThread();
  }

  /** A halt that is nobody's stays with the last thread, unless that sleeps while another runs. */
  private busyThread(): Cpu {
    const { thread, threads } = this;
    const preferred = [thread, ...threads];
    return (
      preferred.find(({ activity }) => activity === 'running') ??
      preferred.find(({ activity }) => activity !== 'awaiting-startup') ??
      thread
    );
  }
}
