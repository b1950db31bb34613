import { CLOCK_HZ } from '../../config.js';
import type { StateOf, Zod } from '../../state.js';
import { moment, upTo } from '../stateful.js';

/**
 * The far end of the serial line: it decides when console input shows in the receive FIFO.
 *
 * A byte leaves the console's queue only when the guest reads it, so emptying the FIFO loses nothing.
 * That leaves the blind reads with which drivers clear the receiver. They find it empty, because bytes are
 * offered only to a guest that is listening: it has enabled the receive interrupt, or it keeps reading the
 * line status for some other reason than to transmit.
 */

export const FIFO_SIZE = 16;
/** Linux reads the line status at most five times between emptying the FIFO and its last blind read. */
const POLLS_OF_A_LISTENER = 8;
/** Interrupt-driven input comes at 115,200 baud, which leaves a kernel time to pass it on. */
const CYCLES_PER_BYTE = Math.round(CLOCK_HZ / 11_520);

export const inputLineSchema = (z: Zod) =>
  z.strictObject({
    /** How many bytes at the head of the console's queue count as being in the FIFO. */
    offered: upTo(z, FIFO_SIZE),
    /** Reads of the line status that found no input, less the bytes transmitted. */
    polls: upTo(z, POLLS_OF_A_LISTENER),
    /** No input interrupts the guest before this cycle. */
    quietUntil: moment(z),
    /** The guest has lowered RTS to ask for a pause. */
    paused: z.boolean(),
  });

export type InputLine = StateOf<typeof inputLineSchema>;

/** A kernel that never sets up the UART finds its input at the first look. */
export const newInputLine = (): InputLine => ({
  offered: 0,
  polls: POLLS_OF_A_LISTENER,
  quietUntil: 0,
  paused: false,
});

/** Counts a look at an empty receiver, and says whether the guest is waiting for input. */
export function notePoll(line: InputLine): boolean {
  line.polls = Math.min(line.polls + 1, POLLS_OF_A_LISTENER);
  return line.polls === POLLS_OF_A_LISTENER;
}

export function noteTransmit(line: InputLine): void {
  line.polls = Math.max(line.polls - 1, 0);
}

/** A driver is at work on the registers, so what it did before says nothing about what it wants now. */
export function noteSetUp(line: InputLine): void {
  line.polls = 0;
}

export function noteInterruptEnabled(line: InputLine, now: number): void {
  line.quietUntil = now + CYCLES_PER_BYTE;
}

/** An interrupt handler must find the end of each burst, or it would never return. */
export function noteReadByHandler(line: InputLine, now: number): void {
  line.polls = 0;
  line.quietUntil = Math.min(
    Math.max(line.quietUntil, now) + CYCLES_PER_BYTE,
    now + FIFO_SIZE * CYCLES_PER_BYTE,
  );
}
