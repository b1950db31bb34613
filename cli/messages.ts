import { printable } from '../vm/firmware/symbols.js';

/** One line for the user. Standard output belongs to the guest. */
export function say(message: string): void {
  process.stderr.write(`knc-vm: ${printable(message)}\n`);
}
