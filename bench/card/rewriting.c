/* Writes a new function for ever, in ever new places, and runs each long enough to get it compiled. */
#include "kernel.h"

enum { CODE_SIZE = 1 << 20, ADDITIONS = 24, TURNS = 3000 };

static uint8_t code[CODE_SIZE];

static uint8_t *emit(uint8_t *at, const void *bytes, size_t size) { return (uint8_t *)memcpy(at, bytes, size) + size; }

int kernel_main(void) {
  for (uint32_t seed = 1;; seed = seed * 1664525 + 1013904223) {
    uint8_t *start = code + (seed >> 8) % (CODE_SIZE - 4096), *at = start;
    at = emit(at, "\x31\xc0", 2);                                                /* xor %eax, %eax */
    for (int i = 0; i < ADDITIONS; i++) at = emit(emit(at, "\x05", 1), &seed, 4); /* add $seed, %eax */
    at = emit(at, "\xff\xcf\x75", 3);                                            /* dec %edi; jnz to the first add */
    *at = start + 2 - (at + 1);
    at[1] = 0xc3;                                                                /* ret */
    uint32_t sum = ((uint32_t(*)(uint32_t))start)(TURNS);
    check(sum == seed * ADDITIONS * TURNS, "stale code ran");
  }
}
