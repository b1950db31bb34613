import { SELF, VECTOR_SIZE, VECTORS } from '../layout.js';
import type { Store } from './builder.js';
import type { Expressions } from './expressions.js';
import { GIVEN, STORES } from './ops.js';
import type { Value } from './value.js';

/** Finds host addresses with fewer look-ups than there are accesses. */
export interface Locator {
  /** `opened` is the result of a new look-up, if `host` needs one. */
  locate(b: Expressions, address: Value, size: number, access: number): { host: Value; opened?: Value };
}

const QUARTER = 16;
const isQuarter = (offset: number): boolean =>
  offset >= VECTORS && offset < VECTORS + 32 * VECTOR_SIZE && offset % QUARTER === 0;

/** What the compiler carries from one instruction to the next. */
export class Knowledge {
  readonly slots = new Map<number, Value>();
  readonly invariants = new Map<unknown, Value>();
  /** Quarters of vector registers, by offset. */
  private quarters: Map<number, Value> | undefined;

  constructor(readonly locator?: Locator) {}

  /** The 16 bytes at a host address. Those of a register are loaded only once. */
  vectorAt(host: Value, offset: number, load: () => Value): Value {
    if (host !== this.slots.get(SELF) || !isQuarter(offset)) return load();
    const value = this.quarters?.get(offset) ?? load();
    (this.quarters ??= new Map()).set(offset, value);
    return value;
  }

  /** Where a register holds this value, if one is known to. */
  offsetOf(value: Value): number | undefined {
    for (const [offset, held] of this.quarters ?? []) if (held === value) return offset;
    return undefined;
  }

  noteStore({ op, args: [host, value], offset }: Store): void {
    const isInThread = host === this.slots.get(SELF);
    if (isInThread && op === STORES['v128.store'] && isQuarter(offset)) {
      (this.quarters ??= new Map()).set(offset, value);
    } else if (isInThread && op.accessesMemory) {
      const start = offset - (offset % QUARTER);
      this.quarters?.delete(start);
      if (offset % QUARTER > 8 || op === STORES['v128.store']) this.quarters?.delete(start + QUARTER);
    } else if (isInThread || host.op !== GIVEN) this.quarters = undefined;
  }
}
