/* Finding the hardware threads and starting them. */
#include "internal.h"

#define MSR_GS_BASE 0xc0000101

struct thread threads[MAX_THREADS], *boot_thread;
unsigned thread_count;

static struct {
  struct thread *thread;
  void (*work)(void);
} by_apic_id[MAX_THREADS];

static void run_kernel(void) { exit(kernel_main()); }

static void prepare(unsigned apic_id, void (*work)(void)) {
  map_stack(apic_id);
  by_apic_id[apic_id].work = work;
}

/* CPUID claims 248 threads on every card. Only SFI has the real ones. */
void find_threads(void) {
  const uint32_t *apic_ids = sfi_entries("CPUS", sizeof *apic_ids, &thread_count);
  for (unsigned i = 0; i < thread_count; i++) {
    threads[i] = (struct thread){.self = &threads[i], .index = i, .apic_id = apic_ids[i]};
    by_apic_id[apic_ids[i]].thread = &threads[i];
  }
  boot_thread = by_apic_id[my_apic_id()].thread;
  prepare(boot_thread->apic_id, run_kernel);

  extern const char trampoline[], trampoline_end[];
  memcpy((void *)TRAMPOLINE, trampoline, trampoline_end - trampoline);
}

/* Each thread's first C function, called by start.S. */
_Noreturn void thread_main(unsigned apic_id) {
  write_msr(MSR_GS_BASE, (uintptr_t)by_apic_id[apic_id].thread);
  asm volatile("fninit");
  load_idt();
  enable_apic();
  by_apic_id[apic_id].work();
  halt_for_good();
}

void start_thread(unsigned apic_id, void (*work)(void)) {
  check(apic_id < MAX_THREADS, "no card has APIC ID %u", apic_id);
  prepare(apic_id, work);
  send_init_and_startup(apic_id, TRAMPOLINE);
}

static void (*common_work)(void);
static atomic_uint unfinished;

static void do_common_work(void) {
  common_work();
  unfinished--;
}

void run_on_all_threads(void (*work)(void)) {
  common_work = work;
  unfinished = thread_count;
  for (unsigned i = 0; i < thread_count; i++)
    if (&threads[i] != this_thread()) start_thread(threads[i].apic_id, do_common_work);
  do_common_work();
  while (unfinished) relax();
}

struct share my_share(unsigned count) {
  uint64_t index = this_thread()->index;
  return (struct share){count * index / thread_count, count * (index + 1) / thread_count};
}
