/* The interrupt descriptor table, which all threads share. */
#include "internal.h"

enum { PRESENT_INTERRUPT_GATE = 0x8e };

static struct gate {
  uint16_t offset_low, selector;
  uint8_t stack_table_index, type;
  uint16_t offset_middle;
  uint64_t offset_high;
} idt[VECTOR_COUNT];

/* stubs.S has a stub for each vector, which calls the handler. */
extern const char interrupt_stubs[VECTOR_COUNT][STUB_SIZE];
void (*interrupt_handlers[VECTOR_COUNT])(struct frame *);

void set_handler(unsigned vector, void (*handler)(struct frame *)) {
  check(vector < VECTOR_COUNT, "vector %u needs a larger VECTOR_COUNT", vector);
  uintptr_t stub = (uintptr_t)interrupt_stubs[vector];
  interrupt_handlers[vector] = handler;
  idt[vector] = (struct gate){
      .offset_low = stub,
      .offset_middle = stub >> 16,
      .offset_high = stub >> 32,
      .selector = CODE_SELECTOR,
      .type = PRESENT_INTERRUPT_GATE,
  };
}

void load_idt(void) {
  struct __attribute__((packed)) {
    uint16_t limit;
    struct gate *base;
  } pointer = {sizeof idt - 1, idt};
  asm volatile("lidt %0" : : "m"(pointer));
}
