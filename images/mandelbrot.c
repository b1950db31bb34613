/* The Mandelbrot set, sixteen points at a time. A write mask retires each lane as its point escapes. */
#include "kernel.h"
#include "vector.h"

enum { WIDTH = 80, HEIGHT = 25, STEPS = 48 };

static const float ESCAPE = 4;
static integers steps[HEIGHT][WIDTH / LANES];

/* Without SSE, only a long double can be returned. */
static long double real_at(int column) { return (column - 56) / 28.0f; }
static long double imaginary_at(int row) { return (row - HEIGHT / 2) / 10.0f; }

/* Counts the steps of z = z^2 + c for which |z| stays within 2. */
static void iterate(const floats *real, float imaginary, integers *counts) {
  static const int32_t one = 1;
  unsigned left = STEPS;
  asm volatile("   vmovaps %[real], %%zmm0\n"           /* zmm0, zmm1: c */
               "   vbroadcastss %[imaginary], %%zmm1\n"
               "   vmovaps %%zmm0, %%zmm2\n"            /* zmm2, zmm3: z */
               "   vmovaps %%zmm1, %%zmm3\n"
               "   vpxord %%zmm4, %%zmm4, %%zmm4\n"     /* zmm4: the counts */
               "   kxnor %%k1, %%k1\n"                  /* k1: the lanes still inside */
               "1: vmulps %%zmm2, %%zmm2, %%zmm5\n"
               "   vmulps %%zmm3, %%zmm3, %%zmm6\n"
               "   vaddps %%zmm6, %%zmm5, %%zmm7\n"
               "   vcmpleps %[escape]%{1to16%}, %%zmm7, %%k1%{%%k1%}\n"
               "   jkzd 2f, %%k1\n"
               "   vpaddd %[one]%{1to16%}, %%zmm4, %%zmm4%{%%k1%}\n"
               "   vmulps %%zmm3, %%zmm2, %%zmm7\n"
               "   vaddps %%zmm7, %%zmm7, %%zmm7\n"
               "   vaddps %%zmm1, %%zmm7, %%zmm3%{%%k1%}\n"
               "   vsubps %%zmm6, %%zmm5, %%zmm5\n"
               "   vaddps %%zmm0, %%zmm5, %%zmm2%{%%k1%}\n"
               "   dec %[left]\n"
               "   jnz 1b\n"
               "2: vmovdqa32 %%zmm4, %[counts]"
               : [counts] "=m"(*counts), [left] "+r"(left)
               : [real] "m"(*real), [imaginary] "m"(imaginary), [escape] "m"(ESCAPE), [one] "m"(one));
}

/* The same on the x87. Each store to a volatile float rounds as the vector unit does. */
static int iterate_on_x87(int row, int column) {
  volatile float real = real_at(column), imaginary = imaginary_at(row), x = real, y = imaginary;
  for (int count = 0; count < STEPS; count++) {
    volatile float xx = x * x, yy = y * y, xy = x * y, norm = xx + yy, difference = xx - yy;
    if (norm > ESCAPE) return count;
    x = difference + real;
    y = 2 * xy + imaginary;
  }
  return STEPS;
}

static void compute(void) {
  struct share rows = my_share(HEIGHT);
  for (unsigned row = rows.first; row < rows.end; row++)
    for (int block = 0; block < WIDTH / LANES; block++) {
      floats real;
      for (int lane = 0; lane < LANES; lane++) real.lanes[lane] = real_at(block * LANES + lane);
      iterate(&real, imaginary_at(row), &steps[row][block]);
    }
}

static char shade(int count) { return count == STEPS ? '@' : count > 9 ? '*' : "   ..::-=+"[count]; }

int kernel_main(void) {
  run_on_all_threads(compute);

  unsigned inside = 0;
  for (int row = 0; row < HEIGHT; row++) {
    char line[WIDTH + 1] = {0};
    for (int column = 0; column < WIDTH; column++) {
      int count = steps[row][column / LANES].lanes[column % LANES], expected = iterate_on_x87(row, column);
      check(count == expected, "point %d, %d took %d steps, and %d on the x87", row, column, count, expected);
      line[column] = shade(count);
      inside += count == STEPS;
    }
    print("%s\n", line);
  }
  print("%u of %u points are inside, and the x87 agrees on every count\n", inside, WIDTH * HEIGHT);
  return 0;
}
