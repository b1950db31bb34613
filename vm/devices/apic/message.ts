/** Bits 10:8 of an ICR, an LVT entry or a redirection entry. */
export const Delivery = {
  fixed: 0,
  lowestPriority: 1,
  nmi: 4,
  init: 5,
  startup: 6,
  external: 7,
} as const;

/** The low word of an ICR, an LVT entry or a redirection entry: all three share these fields. */
export const VECTOR = 0xff;
export const LOGICAL = 1 << 11;
export const LEVEL_TRIGGERED = 1 << 15;
export const MASKED = 1 << 16;

export const deliveryOf = (command: number): number => (command >>> 8) & 7;

/** How interrupts travel between the APICs of a machine. */
export interface InterruptBus {
  /** Returns whether any local APIC accepted the interrupt. */
  send(command: number, destination: number): boolean;
  /** Whether `send` would give some thread an interrupt that it does not have waiting already. */
  wouldBeNews(command: number, destination: number): boolean;
}
