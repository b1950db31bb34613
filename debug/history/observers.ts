import type { InstructionObserver } from '../../vm/schedule/scheduler.js';

type Observer = InstructionObserver | undefined;

/** The scheduler has room for one observer. Each of these two sees only what it asks for. */
export function bothObservers(first: Observer, second: Observer): Observer {
  if (!first || !second) return first ?? second;
  const observers = [first, second];
  let interested: InstructionObserver[] = [];
  return {
    unseen(cpu) {
      const counts = observers.map((observer) => observer.unseen?.(cpu) ?? 0);
      interested = observers.filter((_, i) => counts[i] === 0);
      return Math.min(...counts);
    },
    before: (cpu) => interested.forEach((observer) => observer.before(cpu)),
    after: (cpu) => interested.forEach((observer) => observer.after(cpu)),
  };
}
