/* A matrix product by fused multiply-add, with the rows shared among the threads. */
#include "kernel.h"
#include "vector.h"

enum { SIZE = 64 };

static _Alignas(64) float a[SIZE][SIZE], b[SIZE][SIZE], product[SIZE][SIZE];

/* Small whole numbers, so that integer arithmetic gives the very same product. */
static int a_at(int row, int column) { return (row * 7 + column * 3) % 17 - 8; }
static int b_at(int row, int column) { return (row * column + 5 * row) % 23 - 11; }

/* A row of the product stays in zmm0 to zmm3, and gains a multiple of one row of B at each step. */
static void multiply_row(unsigned row) {
  asm volatile(".irp n, 0, 1, 2, 3\n"
               "  vpxord %zmm\\n, %zmm\\n, %zmm\\n\n"
               ".endr");
  for (unsigned k = 0; k < SIZE; k++)
    asm volatile("vbroadcastss %0, %%zmm4\n"
                 ".irp n, 0, 1, 2, 3\n"
                 "  vfmadd231ps 64 * \\n(%1), %%zmm4, %%zmm\\n\n"
                 ".endr"
                 :
                 : "m"(a[row][k]), "r"(b[k]), "m"(b[k]));
  asm volatile(".irp n, 0, 1, 2, 3\n"
               "  vmovaps %%zmm\\n, 64 * \\n(%1)\n"
               ".endr"
               : "=m"(product[row])
               : "r"(product[row]));
}

static void multiply(void) {
  struct share rows = my_share(SIZE);
  for (unsigned row = rows.first; row < rows.end; row++) multiply_row(row);
}

int kernel_main(void) {
  for (int row = 0; row < SIZE; row++)
    for (int column = 0; column < SIZE; column++) {
      a[row][column] = a_at(row, column);
      b[row][column] = b_at(row, column);
    }

  run_on_all_threads(multiply);

  int trace = 0;
  for (int row = 0; row < SIZE; row++) {
    for (int column = 0; column < SIZE; column++) {
      int expected = 0;
      for (int k = 0; k < SIZE; k++) expected += a_at(row, k) * b_at(k, column);
      float exact = expected;
      check(memcmp(&product[row][column], &exact, sizeof exact) == 0, "element %d, %d is not %d", row, column,
            expected);
    }
    trace += (int)product[row][row];
  }
  print("%d by %d matrix product: trace %d, every element correct\n", SIZE, SIZE, trace);
  return 0;
}
