import { causeOf } from '../snapshots/files.js';
import { InputError } from '../vm/errors.js';
import { printable } from '../vm/firmware/symbols.js';
import { makeRoomForMessage } from './status-line.js';

/** One line for the user. Standard output belongs to the guest. */
export function say(message: string): void {
  makeRoomForMessage();
  process.stderr.write(`knc-vm: ${printable(message)}\n`);
}

/** The result of a command that runs no guest. A reader that has seen enough is no failure. */
export function print(lines: readonly string[]): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.on('error', () => undefined);
    process.stdout.write(
      lines.map((line) => `${line}\n`).join(''),
      (problem?: NodeJS.ErrnoException | null) => {
        if (!problem || problem.code === 'EPIPE') resolve();
        else reject(new InputError(`cannot write the output: ${causeOf(problem)}`));
      },
    );
  });
}
