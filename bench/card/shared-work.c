/* A fixed amount of table look-ups and hashing, shared among the threads, which meet after each round. */
#include "kernel.h"

enum { ITEMS = 244 * 256, ROUNDS = 60, STEPS = 200, TABLE_SIZE = 1024 };

static uint64_t items[ITEMS];
static uint32_t table[TABLE_SIZE];
static struct barrier round_end;
static unsigned workers;

static __attribute__((noinline)) uint64_t stir(uint64_t item) {
  for (int step = 0; step < STEPS; step++) item = item * 0x9e3779b97f4a7c15 + table[item >> 54] + (item >> 31);
  return item;
}

/* The boot thread is among the last `workers`. The others return at once, and halt. */
static void work(void) {
  unsigned worker = thread_count - 1 - this_thread()->index;
  if (worker >= workers) return;
  for (int round = 0; round < ROUNDS; round++) {
    for (unsigned i = ITEMS * worker / workers; i < ITEMS * (worker + 1) / workers; i++) items[i] = stir(items[i] + i);
    barrier_wait(&round_end, workers);
  }
}

int kernel_main(void) {
  const char *option = boot_option("workers=");
  workers = option ? parse_hex(option) : thread_count;
  for (unsigned i = 0; i < TABLE_SIZE; i++) table[i] = i * i * 2654435761u;
  run_on_all_threads(work);
  uint64_t sum = 0;
  for (unsigned i = 0; i < ITEMS; i++) sum += items[i];
  print("%lx\n", sum);
  return 0;
}
