/** Prints results as they come, a row each. */

export type Goal = { readonly atLeast: number } | { readonly atMost: number };

export const figure = (value: number): string =>
  value >= 1000 ? Math.round(value).toLocaleString('en') : value.toPrecision(3);

export const inSeconds = ({ seconds }: { seconds: number }): string => `${figure(seconds)} s`;

export function heading(text: string): void {
  console.log(`\n${text}`);
}

function verdict(value: number, goal: Goal): string {
  const isMet = 'atLeast' in goal ? value >= goal.atLeast : value <= goal.atMost;
  const bound = 'atLeast' in goal ? `at least ${figure(goal.atLeast)}` : `at most ${figure(goal.atMost)}`;
  return `${isMet ? 'meets' : 'MISSES'} ${bound}`;
}

/** `details` are the measurements that `value` follows from. */
export function row(name: string, details: string, value: number, goal?: Goal): void {
  const columns = [name.padEnd(26), details.padEnd(48), figure(value).padStart(7)];
  console.log(`  ${[...columns, goal ? verdict(value, goal) : ''].join('  ')}`.trimEnd());
}
