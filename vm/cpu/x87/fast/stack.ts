import type { X87Host } from '../host.js';
import type { Operands } from '../operands.js';
import {
  STACK_DEPTH,
  Status,
  TOP_SHIFT,
  X87_REGISTER_STRIDE,
  X87_STATUS_OFFSET,
  X87_TAGS_OFFSET,
} from '../state.js';
import { Ordinary } from './ordinary.js';

const INDEX_MASK = STACK_DEPTH - 1;

/** One instruction's workspace. TOP, the tags and the status word change in the state only at `finish`. */
export class Stack {
  readonly a = new Ordinary();
  readonly b = new Ordinary();
  private view: DataView;
  private top = 0;
  private tags = 0;

  constructor(readonly operands: Operands) {
    this.view = operands.image;
  }

  open({ x87: state }: X87Host): this {
    this.view = state.view;
    this.top = state.top;
    this.tags = state.abridgedTags;
    return this;
  }

  read(value: Ordinary, index: number): boolean {
    const physical = (this.top + index) & INDEX_MASK;
    return (
      (this.tags & (1 << physical)) !== 0 && value.readExtended(this.view, physical * X87_REGISTER_STRIDE)
    );
  }

  write(value: Ordinary, index: number): void {
    const physical = (this.top + index) & INDEX_MASK;
    value.writeExtended(this.view, physical * X87_REGISTER_STRIDE);
    this.tags |= 1 << physical;
  }

  push(value: Ordinary): boolean {
    this.top = (this.top - 1) & INDEX_MASK;
    if (this.tags & (1 << this.top)) return false;
    this.write(value, 0);
    return this.finish(0, 0);
  }

  /** Clears the condition codes in `written`, then sets the bits in `raised`, none of which may trap. */
  finish(pops: number, raised: number, written: number = Status.c1): boolean {
    let { top, tags } = this;
    for (; pops > 0; pops--) {
      tags &= ~(1 << top);
      top = (top + 1) & INDEX_MASK;
    }
    const kept = this.view.getUint16(X87_STATUS_OFFSET, true) & ~(written | Status.top);
    this.view.setUint16(X87_STATUS_OFFSET, kept | raised | (top << TOP_SHIFT), true);
    this.view.setUint8(X87_TAGS_OFFSET, tags);
    return true;
  }
}
