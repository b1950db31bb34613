/* Time never runs backwards between threads: who takes a lock reads no earlier time than its last holder did. */
#include "card.h"

enum { TURNS = 2000 };

static struct lock clock_lock;
static struct barrier start;
static struct {
  uint64_t tsc;
  uint32_t elapsed;
  struct thread *holder;
  unsigned handovers;
} last;

static void take_turn(void) {
  lock(&clock_lock);
  uint64_t tsc = read_tsc();
  uint32_t elapsed = SBOX_ELAPSED_TIME;
  check(tsc >= last.tsc, "the TSC went from %lu back to %lu", last.tsc, tsc);
  check((int32_t)(elapsed - last.elapsed) >= 0, "the SBOX's clock went from %u back to %u", last.elapsed, elapsed);
  last.handovers += last.holder && last.holder != this_thread();
  last.holder = this_thread();
  last.elapsed = SBOX_ELAPSED_TIME;
  last.tsc = read_tsc();
  unlock(&clock_lock);
}

/* Uneven work between the turns, some of it asleep, pulls the threads apart. */
static void work(void) {
  uint32_t random = this_thread()->index + 1;
  barrier_wait(&start, thread_count);
  struct share turns = my_share(TURNS);
  for (unsigned turn = turns.first; turn < turns.end; turn++) {
    random = random * 1664525 + 1013904223;
    if (turn % 4 == 0) delay(random >> 22);
    for (unsigned steps = random >> 26; steps; steps--) keep_order();
    take_turn();
  }
}

int kernel_main(void) {
  run_on_all_threads(work);
  check(last.handovers >= thread_count - 1, "the lock changed hands only %u times", last.handovers);
  print("time never ran backwards in %d turns; the lock changed hands %u times\n", TURNS, last.handovers);
  return 0;
}
