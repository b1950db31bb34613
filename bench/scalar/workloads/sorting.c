/* Branches that depend on data: quicksort, binary search and a sieve. */
#include "../workload.h"

enum { COUNT = 1 << 18, SIEVE = 1 << 22 };

static int32_t values[COUNT];
static uint8_t composite[SIEVE];

static void quicksort(int32_t *low, int32_t *high) {
  while (low < high) {
    int32_t pivot = low[(high - low) / 2], *i = low, *j = high;
    while (i <= j) {
      while (*i < pivot) i++;
      while (*j > pivot) j--;
      if (i > j) break;
      int32_t held = *i;
      *i++ = *j, *j-- = held;
    }
    quicksort(low, j);
    low = i;
  }
}

static size_t rank(int32_t value) {
  size_t low = 0, high = COUNT;
  while (low < high) {
    size_t middle = (low + high) / 2;
    if (values[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

uint64_t workload(void) {
  uint64_t seed = 1, sum = 0;
  for (int pass = 1; pass <= 16; pass++) {
    for (int i = 0; i < COUNT; i++) values[i] = next_random(&seed);
    quicksort(values, values + COUNT - 1);
    for (int i = 0; i < COUNT; i++) sum += rank(next_random(&seed));
    for (size_t i = 2; i < SIEVE; i++) {
      if (composite[i] == pass) continue;
      sum++;
      for (size_t multiple = i * i; multiple < SIEVE; multiple += i) composite[multiple] = pass;
    }
  }
  return sum;
}
