/** What using an MMX register does to the x87, whose registers it borrows. */
import type { Cpu } from '../../cpu.js';
import { X87 } from '../../layout.js';
import { Status, X87_STATUS_OFFSET, X87_TAGS_OFFSET } from '../../x87/state.js';
import type { Lifter } from '../lifter.js';
import { mathFault } from './x87.js';

const ALL_IN_USE = 0xff;

function takeOverX87(b: Lifter, tags: number): void {
  const status = b.load(2, b.thread, X87 + X87_STATUS_OFFSET);
  b.callIf(b.and(status, Status.errorSummary), mathFault);
  b.store(2, b.thread, b.and(status, ~Status.top), X87 + X87_STATUS_OFFSET);
  b.store(1, b.thread, tags, X87 + X87_TAGS_OFFSET);
}

export const enterMmx = (b: Lifter): void => takeOverX87(b, ALL_IN_USE);
export const leaveMmx = (b: Lifter): void => takeOverX87(b, 0);

/** For a conversion that traps: the processor has switched to MMX by then. */
export function enterMmxAtOnce({ x87 }: Cpu): void {
  x87.top = 0;
  x87.abridgedTags = ALL_IN_USE;
}
