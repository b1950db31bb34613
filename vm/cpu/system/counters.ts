import type { Cpu } from '../cpu.js';

export interface CountersState {
  counts: number[];
  selects: number[];
  /** These three have a bit for each counter. */
  enabled: number;
  overflowed: number;
  filtered: number;
  /** What SPFLT last said. */
  filterOpen: boolean;
  /** The cycle and the count of retired instructions up to which `counts` goes; 0 while nothing counts. */
  countedCycles: number;
  countedInstructions: number;
  /** The cycle at which the thread halted, or 0 if it has not. */
  haltedAt: number;
}

export const COUNTER_COUNT = 2;
export const COUNTER_RANGE = 2 ** 40;
export const ALL_COUNTERS = 2 ** COUNTER_COUNT - 1;

const Select = {
  EVENT: 0xffff,
  USER: 1 << 16,
  KERNEL: 1 << 17,
  EDGE: 1 << 18,
  INTERRUPT: 1 << 20,
  ENABLE: 1 << 22,
  INVERT: 1 << 23,
} as const;
const THRESHOLD_SHIFT = 24;
const Event = { CYCLES: 0x2a, INSTRUCTIONS: 0x16 } as const;

export const COUNTERS_AFTER_RESET: Readonly<CountersState> = {
  counts: [0, 0],
  selects: [0, 0],
  enabled: 0,
  overflowed: 0,
  filtered: 0,
  filterOpen: false,
  countedCycles: 0,
  countedInstructions: 0,
  haltedAt: 0,
};

const copyOf = (state: CountersState): CountersState => ({
  ...state,
  counts: [...state.counts],
  selects: [...state.selects],
});

/** What a counter gains. No event happens twice in a cycle, and no instruction in two cycles running. */
function gain(select: number, cycles: number, instructions: number): number {
  const event = select & Select.EVENT;
  const threshold = select >>> THRESHOLD_SHIFT;
  const events =
    threshold > 1 ? 0 : event === Event.CYCLES ? cycles : event === Event.INSTRUCTIONS ? instructions : 0;
  if (select & Select.EDGE) return event === Event.CYCLES ? 0 : events;
  return threshold && select & Select.INVERT ? Math.max(0, cycles - events) : events;
}

/** The card's performance counters. They are brought up to date between slices and before anything looks. */
export class Counters {
  /** Whether any counter is switched on. */
  active = false;
  private state = copyOf(COUNTERS_AFTER_RESET);

  constructor(private readonly cpu: Cpu) {}

  get current(): Readonly<CountersState> {
    this.settle();
    return this.state;
  }

  change(apply: (state: CountersState) => void): void {
    this.settle();
    apply(this.state);
    this.derive();
    this.state.countedCycles = this.active ? Math.max(this.cpu.now, this.state.countedCycles) : 0;
    this.state.countedInstructions = this.active ? this.cpu.retired : 0;
    if (this.active) this.cpu.endSlice();
  }

  /** For whatever changes the ring, on which counting depends. */
  aboutToChange(): void {
    if (!this.active) return;
    this.settle();
    this.cpu.endSlice();
  }

  /** How many instructions may issue before an overflow has to be looked for. */
  budget(): number {
    let room = COUNTER_RANGE;
    for (let n = 0; n < COUNTER_COUNT; n++)
      if (this.isCounting(n)) room = Math.min(room, COUNTER_RANGE - this.state.counts[n]);
    return Math.max(1, Math.floor(room / this.cpu.stride));
  }

  settle(): void {
    if (!this.active) return;
    const { cpu, state } = this;
    const cycles = Math.max(0, cpu.now - state.countedCycles);
    const instructions = Math.max(0, cpu.retired - state.countedInstructions);
    state.countedCycles += cycles;
    state.countedInstructions += instructions;
    for (let n = 0; n < COUNTER_COUNT; n++) {
      if (!this.isCounting(n)) continue;
      const count = state.counts[n] + gain(state.selects[n], cycles, instructions);
      state.counts[n] = count % COUNTER_RANGE;
      if (count < COUNTER_RANGE) continue;
      state.overflowed |= 1 << n;
      if (state.selects[n] & Select.INTERRUPT) cpu.apic.counterOverflowed();
    }
  }

  halting(): void {
    if (this.cpu.machine === 'knc') this.state.haltedAt = this.cpu.now + this.cpu.stride;
  }

  /** Before a thread wakes. The cycle event belongs to the core, and stops only while all its threads halt. */
  waking(): void {
    const { cpu } = this;
    if (cpu.machine !== 'knc') return;
    const { config, threads } = cpu.platform;
    const first = cpu.index - (cpu.index % config.threads);
    const core = threads.slice(first, first + config.threads);
    if (core.every(({ activity }) => activity === 'halted' || activity === 'awaiting-startup')) {
      const asleep = Math.max(0, cpu.now - Math.max(...core.map(({ counters }) => counters.state.haltedAt)));
      for (const { counters } of core) if (counters.active) counters.state.countedCycles += asleep;
    }
    this.state.haltedAt = 0;
  }

  save(): CountersState {
    return copyOf(this.state);
  }

  restore(state: CountersState): void {
    this.state = copyOf(state);
    this.derive();
  }

  private isOn(n: number): boolean {
    return (this.state.selects[n] & Select.ENABLE) !== 0 && (this.state.enabled & (1 << n)) !== 0;
  }

  private isCounting(n: number): boolean {
    const { selects, filtered, filterOpen } = this.state;
    const ring = this.cpu.privilege === 0 ? Select.KERNEL : Select.USER;
    return this.isOn(n) && (selects[n] & ring) !== 0 && (filterOpen || !(filtered & (1 << n)));
  }

  private derive(): void {
    this.active = this.state.selects.some((_, n) => this.isOn(n));
  }
}
