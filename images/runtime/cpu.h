/* Single instructions that C cannot say. */
#pragma once
#include <stdint.h>

#define CYCLES_PER_MICROSECOND 1100

static inline uint64_t read_tsc(void) {
  uint32_t low, high;
  asm volatile("rdtsc" : "=a"(low), "=d"(high) : : "memory");
  return (uint64_t)high << 32 | low;
}

static inline void write_msr(uint32_t msr, uint64_t value) {
  asm volatile("wrmsr" : : "c"(msr), "a"((uint32_t)value), "d"(value >> 32) : "memory");
}

static inline uintptr_t page_fault_address(void) {
  uintptr_t address;
  asm volatile("mov %%cr2, %0" : "=r"(address));
  return address;
}

/* Stalls this thread and leaves its issue slots to the core's others. The card has it in place of PAUSE. */
static inline void delay(uint32_t cycles) { asm volatile("delay %0" : : "r"(cycles) : "memory"); }

/* Call with interrupts off. STI takes effect one instruction late, so none can slip in before the HLT. */
static inline void wait_for_interrupt(void) { asm volatile("sti; hlt; cli" : : : "memory"); }

static inline _Noreturn void halt_for_good(void) {
  for (;;) asm volatile("cli; hlt");
}

/* The card has no fences, and needs none between stores. Only the compiler must keep the order. */
static inline void keep_order(void) { asm volatile("" : : : "memory"); }
