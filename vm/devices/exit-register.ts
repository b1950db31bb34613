import type { Registers } from '../memory/bus.js';
import type { BoardContext } from './device.js';

const HIGHEST_STATUS = 255;
const UPPER_HALF = 4;

/** A write ends the run with the value as its status. */
export function exitRegister(context: BoardContext): Registers {
  const { qemuExit } = context.config;
  return {
    read: () => 0,
    write(offset, _size, value) {
      if (offset === 0) {
        const status = qemuExit ? (2 * value + 1) & HIGHEST_STATUS : Math.min(value, HIGHEST_STATUS);
        context.end({ reason: 'exit', status });
      } else if (offset === UPPER_HALF && value !== 0 && !qemuExit) {
        // The second part of a 64-bit store corrects the verdict of the first.
        context.end({ reason: 'exit', status: HIGHEST_STATUS });
      }
    },
  };
}
