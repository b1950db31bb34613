/* Broken: recurses into the unmapped page below its stack. The page-fault handler would need that stack too. */
#include "kernel.h"

static void on_page_fault(struct frame *frame) {
  print("page fault at %lx, from %lx\n", page_fault_address(), frame->rip);
  exit(1);
}

static __attribute__((noipa)) unsigned long sum_up_to(unsigned long n) {
  volatile unsigned long kept = n;
  return n ? sum_up_to(n - 1) + kept : 0;
}

int kernel_main(void) {
  set_handler(PAGE_FAULT_VECTOR, on_page_fault);
  print("the sum up to 100 is %lu\n", sum_up_to(100));
  print("the sum up to 100000 is %lu\n", sum_up_to(100000));
  return 0;
}
