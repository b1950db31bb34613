/* Broken: loads a vector from an address that is no multiple of 64. */
#include "kernel.h"
#include "vector.h"

static _Alignas(64) float samples[2 * LANES];

static __attribute__((noipa)) void load_window(const float *first) {
  asm volatile("vmovaps (%0), %%zmm0" : : "r"(first) : "memory");
}

int kernel_main(void) {
  for (int start = 0; start < LANES; start++) {
    print("window %d\n", start);
    load_window(&samples[start]);
  }
  return 0;
}
