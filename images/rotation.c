/* Observes the order in which a core issues its threads' instructions. It needs --quantum 1. */
#include "kernel.h"

enum { DRAWS = 64, TIMED = 100, LONE_THREAD_CYCLES = 2 };

static unsigned siblings;
static atomic_uint arrived, done;

/* Each thread draws tickets from one counter at the same pace, so the tickets spell out the order of issue. */
static atomic_uint next_ticket;
static char holder[THREADS_PER_CORE * DRAWS + 1];
static unsigned cycles_taken[THREADS_PER_CORE];

/* The cycles that TIMED instructions take, from one RDTSC to the next. */
static unsigned time_instructions(void) {
  uint32_t before, after;
  asm volatile("rdtsc; mov %%eax, %0; .rept %c2 - 2; nop; .endr; rdtsc"
               : "=&r"(before), "=a"(after)
               : "i"(TIMED)
               : "rdx");
  return after - before;
}

/* These waits do not relax(), because a delayed thread leaves the rotation. */
static void observe(void) {
  unsigned me = this_thread()->apic_id % THREADS_PER_CORE;
  for (arrived++; arrived < siblings;) continue;
  for (int draw = 0; draw < DRAWS; draw++) holder[next_ticket++] = '0' + me;
  cycles_taken[me] = time_instructions();
  for (done++; done < siblings;) continue;
}

/* Leaves out the first and the last few turns, in which not every thread is drawing. */
static void check_rotation(void) {
  enum { MARGIN = 4, SHOWN = 24 };
  char *order = holder + MARGIN * siblings;
  unsigned length = (DRAWS - 2 * MARGIN) * siblings, present = 0;
  for (unsigned i = 0; i < siblings; i++) present |= 1 << (order[i] - '0');
  bool rotates = present == (1u << siblings) - 1 && memcmp(order, order + siblings, length - siblings) == 0;
  order[SHOWN] = '\0';
  check(rotates, "the threads drew tickets in the order %s...; use --quantum 1", order);
  print("%u threads drew tickets in strict rotation: %s...\n", siblings, order);
}

int kernel_main(void) {
  unsigned alone = time_instructions();
  check(alone == LONE_THREAD_CYCLES * TIMED, "%d instructions of a lone thread took %u cycles", TIMED, alone);
  print("a lone thread: %u cycles an instruction\n", alone / TIMED);

  /* The boot thread is the first of the last core, so the rest of the list is its core. */
  siblings = thread_count - boot_thread->index;
  if (siblings == 1) return 0;
  for (unsigned i = boot_thread->index + 1; i < thread_count; i++) start_thread(threads[i].apic_id, observe);
  observe();

  check_rotation();
  for (unsigned i = 0; i < siblings; i++)
    check(cycles_taken[i] == siblings * TIMED, "%d instructions of thread %u took %u cycles", TIMED, i,
          cycles_taken[i]);
  print("each of %u threads: %u cycles an instruction\n", siblings, cycles_taken[0] / TIMED);
  return 0;
}
