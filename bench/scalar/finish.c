#include "workload.h"

enum { COM1 = 0x3f8, EXIT_PORT = 0xf4 };

static void out(uint16_t port, uint8_t byte) { __asm__ volatile("outb %0, %1" : : "a"(byte), "d"(port)); }

void finish(uint64_t result) {
  for (int shift = 60; shift >= 0; shift -= 4) out(COM1, "0123456789abcdef"[result >> shift & 15]);
  out(COM1, '\n');
  for (;;) out(EXIT_PORT, 0);
}
