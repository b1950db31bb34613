import { readFileSync } from 'node:fs';

/**
 * Whether another job has the terminal, as after `&` or under `timeout`. Touching the terminal would then get this
 * process stopped. Only Linux tells; elsewhere the answer is no.
 */
export function isInBackground(): boolean {
  try {
    const stat = readFileSync('/proc/self/stat', 'latin1');
    const [, , group, , , foreground] = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 6);
    return Number(foreground) > 0 && foreground !== group;
  } catch {
    return false;
  }
}
