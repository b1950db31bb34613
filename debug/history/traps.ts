import type { Cpu } from '../../vm/cpu/cpu.js';
import type { Watch } from '../../vm/cpu/mmu.js';
import { BUDGET } from '../../vm/cpu/layout.js';
import type { System } from '../../vm/system.js';

export type Watchpoint = Omit<Watch, 'hit'>;

export interface Hit {
  readonly thread: Cpu;
  /** Absent for a breakpoint. */
  readonly watchpoint?: Watchpoint;
  /** The access was not an instruction's: it was made to deliver an interrupt or an exception. */
  readonly isDelivery?: boolean;
}

export interface Listener {
  /** Whether to stop ahead of an instruction that has a breakpoint, rather than after it. */
  readonly stopsAhead: boolean;
  hearsBreakpoint(cpu: Cpu): boolean;
  hearsWatchpoint(cpu: Cpu): boolean;
}

/** A hit, and the test of whether its instruction then ran, as it may have faulted or had to wait. */
type Suspicion = readonly [hit: Hit, isReal: () => boolean];

const OWNER = 'debugger';
const isSame = (a: Watchpoint, b: Watchpoint): boolean =>
  a.address === b.address && a.length === b.length && a.access === b.access;

/** Counting those of the slice in progress. */
const issuedBy = (cpu: Cpu): number => cpu.retired + cpu.faulted;

/** Breakpoints and watchpoints, by linear address and for all threads. The guest cannot see them. */
export class Traps {
  readonly breakpoints = new Set<bigint>();
  private watchpoints: Watchpoint[] = [];
  /** Removing a breakpoint from the engine costs compiled code, and a debugger does so at every stop. */
  private installed: ReadonlySet<bigint> = new Set();
  private listener: Listener | undefined;
  private atBreakpoint: Suspicion | undefined;
  private atWatchpoint: Suspicion | undefined;

  constructor(
    private readonly system: System,
    private readonly pause: () => void,
  ) {}

  get count(): number {
    return this.breakpoints.size + this.watchpoints.length;
  }

  watch(watchpoint: Watchpoint): void {
    this.unwatch(watchpoint);
    this.watchpoints.push(watchpoint);
  }

  unwatch(watchpoint: Watchpoint): void {
    this.watchpoints = this.watchpoints.filter((other) => !isSame(other, watchpoint));
  }

  clear(): void {
    this.breakpoints.clear();
    this.watchpoints = [];
  }

  /** Whether there was a breakpoint here until just now. */
  wasLifted(address: bigint): boolean {
    return this.installed.has(address) && !this.breakpoints.has(address);
  }

  install(keepsLifted: boolean): void {
    this.installed = new Set([...(keepsLifted ? this.installed : []), ...this.breakpoints]);
    this.system.engine.setBreakpoints({ addresses: this.installed, admits: this.admits });
  }

  /** While `run` lasts, the machine pauses at each hit that the listener hears. */
  async listen<Result>(listener: Listener, run: () => Promise<Result>): Promise<Result> {
    this.listener = listener;
    for (const cpu of this.system.threads) {
      const watches = this.watchpoints.map((point) => ({ ...point, hit: () => this.accessed(cpu, point) }));
      cpu.mmu.setWatches(OWNER, watches);
    }
    try {
      return await run();
    } finally {
      this.listener = this.atBreakpoint = this.atWatchpoint = undefined;
      for (const { mmu } of this.system.threads) mmu.setWatches(OWNER, []);
    }
  }

  /** What the machine has paused for. */
  collect(): Hit | undefined {
    const found = [this.atWatchpoint, this.atBreakpoint].find((suspicion) => suspicion?.[1]());
    this.atBreakpoint = this.atWatchpoint = undefined;
    return found?.[0];
  }

  private readonly admits = (thread: Cpu): boolean => {
    const { listener } = this;
    if (!listener || !this.breakpoints.has(thread.linearRip) || !listener.hearsBreakpoint(thread))
      return true;
    const issued = issuedBy(thread);
    this.atBreakpoint = [{ thread }, () => listener.stopsAhead || thread.issued > issued];
    this.pause();
    return !listener.stopsAhead;
  };

  private accessed(thread: Cpu, watchpoint: Watchpoint): void {
    if (!this.listener?.hearsWatchpoint(thread)) return;
    const { retired } = thread;
    const isDelivery = thread.slot(BUDGET) === 0;
    if (!this.atWatchpoint?.[1]())
      this.atWatchpoint = [{ thread, watchpoint, isDelivery }, () => isDelivery || thread.retired > retired];
    this.pause();
  }
}
