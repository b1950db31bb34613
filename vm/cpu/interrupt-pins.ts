/** What a thread needs from its local APIC. */
export interface InterruptController {
  /** Whether a maskable interrupt would be delivered now if the thread accepted it. */
  hasInterrupt(): boolean;
  /** Accepts that interrupt and returns its vector. */
  acknowledge(): number;
  /** The whole TPR; CR8 is its upper four bits. */
  taskPriority: number;
  /** The APIC base MSR. */
  readonly baseRegister: bigint;
  /** Returns false, and changes nothing, for a value that must raise #GP. */
  setBaseRegister(value: bigint): boolean;
  /** Fires the performance-counter LVT entry. */
  counterOverflowed(): void;
  /** The cycle of the next timer interrupt, or Infinity. It concerns this thread alone. */
  readonly timerDeadline: number;
  /** Called once the thread's time `now` has reached `timerDeadline`, perhaps many periods late. */
  expireTimer(now: number): void;
}

/** What a local APIC may tell its thread. Each call only latches; the thread acts between instructions. */
export interface InterruptPins {
  /** `hasInterrupt()` or `timerDeadline` may have changed. */
  interruptsChanged(): void;
  nmi(): void;
  init(): void;
  startup(vector: number): void;
}
