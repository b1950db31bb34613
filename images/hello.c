/*
 * A tour of the card. Every thread starts, takes timer interrupts, and computes its part of a dot product on the
 * vector unit, in memory that a page-fault handler maps on first touch.
 */
#include "kernel.h"
#include "vector.h"

enum { VECTORS = 512, TICKS = 3, TICK_CYCLES = 20 * CYCLES_PER_MICROSECOND };

/* Nothing is mapped here at first. */
static struct {
  floats x[VECTORS], y[VECTORS];
} *const data = (void *)FREE_VIRTUAL_MEMORY;

static atomic_uint pages_mapped;

static struct {
  volatile unsigned ticks;
  int sum;
} results[MAX_THREADS];

/* Small whole numbers, so that every sum is exact in a float. */
static int x_at(unsigned i) { return i % 31; }
static int y_at(unsigned i) { return i % 7 + 1; }

static void on_page_fault(struct frame *frame) {
  uintptr_t address = page_fault_address();
  check(address - (uintptr_t)data < sizeof *data, "page fault at %lx, from %lx", address, frame->rip);
  pages_mapped += map_new_page(address);
}

static void on_timer(struct frame *frame) {
  (void)frame;
  if (++results[this_thread()->index].ticks == TICKS) stop_timer();
  end_of_interrupt();
}

static void fill(struct share share) {
  for (unsigned i = share.first * LANES; i < share.end * LANES; i++) {
    data->x[i / LANES].lanes[i % LANES] = x_at(i);
    data->y[i / LANES].lanes[i % LANES] = y_at(i);
  }
}

static int dot_product(struct share share) {
  static const float zero = 0;
  floats sums;
  asm volatile("vbroadcastss %0, %%zmm0" : : "m"(zero));
  for (unsigned i = share.first; i < share.end; i++) {
    asm volatile("vmovaps %0, %%zmm1" : : "m"(data->x[i]));
    asm volatile("vfmadd231ps %0, %%zmm1, %%zmm0" : : "m"(data->y[i]));
  }
  asm volatile("vmovaps %%zmm0, %0" : "=m"(sums));

  float sum = 0;
  for (unsigned lane = 0; lane < LANES; lane++) sum += sums.lanes[lane];
  return sum;
}

static void work(void) {
  unsigned me = this_thread()->index;
  start_timer(TICK_CYCLES);
  while (results[me].ticks < TICKS) wait_for_interrupt();

  fill(my_share(VECTORS));
  results[me].sum = dot_product(my_share(VECTORS));
}

int kernel_main(void) {
  print("Hello from Knights Corner, with %u thread%s\n", thread_count, thread_count == 1 ? "" : "s");
  set_handler(PAGE_FAULT_VECTOR, on_page_fault);
  set_handler(TIMER_VECTOR, on_timer);
  run_on_all_threads(work);

  int total = 0, expected = 0;
  for (unsigned i = 0; i < thread_count; i++) {
    print("core %2u thread %u: %u timer interrupts, partial sum %d\n", core_of(&threads[i]),
          threads[i].apic_id % THREADS_PER_CORE, results[i].ticks, results[i].sum);
    total += results[i].sum;
  }
  for (unsigned i = 0; i < VECTORS * LANES; i++) expected += x_at(i) * y_at(i);

  check(pages_mapped == sizeof *data / PAGE_SIZE, "%u pages were mapped", pages_mapped);
  print("page faults mapped %u pages\n", pages_mapped);
  check(total == expected, "the dot product is %d and should be %d", total, expected);
  print("dot product of %u floats: %d, correct\n", VECTORS * LANES, total);
  return 0;
}
