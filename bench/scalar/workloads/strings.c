/* REP MOVS, STOS, CMPS and SCAS on short and long runs at odd alignments. */
#include "../workload.h"

enum { SIZE = 1 << 18 };

static uint8_t source[SIZE], copy[SIZE];

/* Gives the count that is left. */
#define REPEAT(instruction, to, from, count, value)                                               \
  ({                                                                                              \
    void *di = (to), *si = (from);                                                                \
    size_t left = (count);                                                                        \
    __asm__ volatile(instruction : "+D"(di), "+S"(si), "+c"(left) : "a"(value) : "memory", "cc"); \
    left;                                                                                         \
  })

uint64_t workload(void) {
  uint64_t seed = 1, sum = 0;
  for (int i = 0; i < SIZE; i++) source[i] = next_random(&seed);
  for (int pass = 0; pass < 1000000; pass++) {
    uint64_t random = next_random(&seed);
    size_t length = 1 + random % (pass % 8 ? 64 : 8192);
    uint8_t *from = source + (random >> 16) % (SIZE / 2), *to = copy + (random >> 40) % (SIZE / 2);
    REPEAT("rep stosq", to, 0, length / 8, 0L);
    REPEAT("rep movsb", to, from, length, 0);
    to[length - length / 4 - 1]++;
    sum += REPEAT("repe cmpsb", to, from, length, 0);
    sum += REPEAT("repne scasb", to, 0, length, pass);
    REPEAT("rep movsq", to + 1, from, length / 8, 0);
    sum = sum * 3 + to[length / 2];
  }
  return sum;
}
