/** Registers at offsets from a base address or port. Accesses are 1, 2 or 4 bytes; wider ones arrive in parts. */
export interface Registers {
  /** `thread` is the index of the thread that makes the access. The result is unsigned. */
  read(offset: number, size: number, thread: number): number;
  write(offset: number, size: number, value: number, thread: number): void;
}

/** A range of physical addresses or of ports, and what answers there. */
export interface Mapping {
  readonly base: number;
  readonly length: number;
  readonly registers: Registers;
}

/** Guest RAM by physical address. Bytes beyond its end read as zero and ignore writes. */
export interface PhysicalMemory {
  readonly size: number;
  /** Returns a copy. */
  read(address: number, length: number): Uint8Array;
  write(address: number, bytes: Uint8Array): void;
}
