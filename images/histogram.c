/* A histogram of bytes by gather and scatter. Each lane has its own column of counts, so no two lanes collide. */
#include "kernel.h"
#include "vector.h"

enum { SAMPLES = 16384, BINS = 16, SAMPLES_PER_MARK = 64 };

static _Alignas(64) uint8_t samples[SAMPLES];
static atomic_uint histogram[BINS];

static void count_share(void) {
  static const integers lane_numbers = {{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}};
  static const int32_t one = 1;
  integers counts[BINS] = {0};

  /* One gather or scatter may do only some lanes. It clears their mask bits, and the loop does the rest. */
  struct share vectors = my_share(SAMPLES / LANES);
  for (unsigned i = vectors.first; i < vectors.end; i++)
    asm volatile("   vmovdqa32 (%[samples])%{uint8%}, %%zmm0\n"
                 "   vpslld $4, %%zmm0, %%zmm0\n"
                 "   vpaddd %[lane_numbers], %%zmm0, %%zmm0\n"
                 "   kxnor %%k1, %%k1\n"
                 "1: vpgatherdd (%[counts], %%zmm0, 4), %%zmm1%{%%k1%}\n"
                 "   jknzd 1b, %%k1\n"
                 "   vpaddd %[one]%{1to16%}, %%zmm1, %%zmm1\n"
                 "   kxnor %%k1, %%k1\n"
                 "2: vpscatterdd %%zmm1, (%[counts], %%zmm0, 4)%{%%k1%}\n"
                 "   jknzd 2b, %%k1"
                 :
                 : [samples] "r"(&samples[i * LANES]), [counts] "r"(counts), [lane_numbers] "m"(lane_numbers),
                   [one] "m"(one)
                 : "memory");

  for (int bin = 0; bin < BINS; bin++) {
    unsigned sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += counts[bin].lanes[lane];
    histogram[bin] += sum;
  }
}

/* The sum of five dice with faces 0 to 3. */
static uint8_t next_sample(void) {
  static uint32_t state = 1;
  state = state * 1664525 + 1013904223;
  uint8_t sum = 0;
  for (int shift = 22; shift < 32; shift += 2) sum += state >> shift & 3;
  return sum;
}

int kernel_main(void) {
  unsigned expected[BINS] = {0};
  for (int i = 0; i < SAMPLES; i++) expected[samples[i] = next_sample()]++;

  run_on_all_threads(count_share);

  for (int bin = 0; bin < BINS; bin++) {
    check(histogram[bin] == expected[bin], "bin %d has %u and should have %u", bin, histogram[bin], expected[bin]);
    print("%2d %5u ", bin, histogram[bin]);
    for (unsigned marked = 0; marked < histogram[bin]; marked += SAMPLES_PER_MARK) print("#");
    print("\n");
  }
  print("histogram of %d samples: every bin correct\n", SAMPLES);
  return 0;
}
