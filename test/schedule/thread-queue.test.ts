import { expect, test } from 'vitest';
import { ThreadQueue } from '../../vm/schedule/thread-queue.js';
import { Random } from '../support/random.js';

test('the queue always offers the earliest thread, and of equals the lowest', () => {
  const random = new Random(1);
  const dues = Array(37).fill(Infinity);
  const queue = new ThreadQueue(dues.length);
  for (let step = 0; step < 5000; step++) {
    const thread = random.below(dues.length);
    dues[thread] = random.chance(0.3) ? Infinity : random.below(50);
    queue.set(thread, dues[thread]);
    const earliest = Math.min(...dues);
    expect(queue.firstDue).toBe(earliest);
    if (earliest < Infinity) expect(queue.first).toBe(dues.indexOf(earliest));
  }
});
