#pragma once
#include <stddef.h>
#include <stdint.h>

/* Each kernel defines this. Its result is printed, so that the emulators' answers can be compared. */
uint64_t workload(void);

_Noreturn void finish(uint64_t result);

static inline uint64_t next_random(uint64_t *state) {
  *state ^= *state << 13;
  *state ^= *state >> 7;
  return *state ^= *state << 17;
}
