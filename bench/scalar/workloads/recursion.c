/* Calls and returns: a Takeuchi function and the n-queens count. */
#include "../workload.h"

static __attribute__((noinline)) int tak(int x, int y, int z) {
  return y < x ? tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y)) : z;
}

static __attribute__((noinline)) uint64_t queens(unsigned all, unsigned columns, unsigned left, unsigned right) {
  if (columns == all) return 1;
  uint64_t count = 0;
  for (unsigned free = all & ~(columns | left | right); free; free &= free - 1) {
    unsigned place = free & -free;
    count += queens(all, columns | place, (left | place) << 1, (right | place) >> 1);
  }
  return count;
}

uint64_t workload(void) { return tak(30, 20, 9) + queens((1 << 13) - 1, 0, 0, 0); }
