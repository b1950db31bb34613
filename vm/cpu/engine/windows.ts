/**
 * Lets accesses that lie close together, such as a run of pushes or the fields of a structure, share one
 * look-up in the TLB. It fails if any of them would, and also if together they straddle two pages.
 */
import { Access, PAGE_SHIFT } from '../../memory/access.js';
import { type Expressions, splitSum } from '../ir/expressions.js';
import type { Locator } from '../ir/knowledge.js';
import { GIVEN } from '../ir/ops.js';
import { NO_ARGS, Value } from '../ir/value.js';

/** One in eight windows this wide straddles pages. */
const WIDEST = 512;
/** Each byte of a gap adds to the odds of straddling, which sends the rest of a run to its slower fallback. */
const WIDEST_GAP = 128;

export class Window {
  /** The host address of `WIDEST` bytes before the first access, so that every offset from it is positive. */
  readonly host = new Value(GIVEN, NO_ARGS, 32);
  isShared = false;
  /** From the first access. */
  private start = 0;
  private end: number;

  constructor(
    readonly address: Value,
    size: number,
    public access: number,
  ) {
    this.end = size;
  }

  /** What to look up, and how far `host` lies from the answer. */
  extent(b: Expressions): { address: Value; size: number; toHost: number } {
    return {
      address: b.add(this.address, this.start),
      size: this.end - this.start,
      toHost: -WIDEST - this.start,
    };
  }

  /** The offset of an access from `host`, if the window can take it in. */
  admit(address: Value, size: number, access: number): number | undefined {
    const [base, offset] = splitSum(address);
    const [ownBase, ownOffset] = splitSum(this.address);
    if (base !== ownBase || (access ^ this.access) & Access.USER) return undefined;
    const distance = Number(BigInt.asIntN(64, offset - ownOffset));
    const start = Math.min(this.start, distance);
    const end = Math.max(this.end, distance + size);
    const isElsewhere = !base && (offset ^ ownOffset) >> BigInt(PAGE_SHIFT);
    const gap = Math.max(this.start - distance - size, distance - this.end);
    if (end - start > WIDEST || gap > WIDEST_GAP || isElsewhere) return undefined;
    [this.start, this.end, this.isShared] = [start, end, true];
    this.access |= access;
    return WIDEST + distance;
  }
}

/** The windows of one trace. */
export class Windows implements Locator {
  private readonly byHost = new Map<Value, Window>();

  locate(b: Expressions, address: Value, size: number, access: number): { host: Value; opened?: Value } {
    for (const window of this.byHost.values()) {
      const offset = window.admit(address, size, access);
      if (offset !== undefined) return { host: b.add(window.host, offset) };
    }
    const window = new Window(address, size, access);
    this.byHost.set(window.host, window);
    return { host: b.add(window.host, WIDEST), opened: window.host };
  }

  at(host: Value): Window | undefined {
    return this.byHost.get(host);
  }
}
