/*
 * Broken: waits for a second core that never starts. Run it with --cores 2. It takes the boot core for the first,
 * as on a PC, but the card boots on its last.
 */
#include "kernel.h"

static volatile bool answered;

static void on_answer(struct frame *frame) {
  (void)frame;
  answered = true;
  end_of_interrupt();
}

static void answer(void) { send_interrupt(boot_thread->apic_id, FIRST_FREE_VECTOR); }

static __attribute__((noipa)) void wait_for_second_core(void) {
  while (!answered) wait_for_interrupt();
}

int kernel_main(void) {
  unsigned next_core = boot_thread->apic_id + THREADS_PER_CORE;
  set_handler(FIRST_FREE_VECTOR, on_answer);
  print("starting APIC ID %u\n", next_core);
  start_thread(next_core, answer);
  wait_for_second_core();
  print("the second core is up\n");
  return 0;
}
