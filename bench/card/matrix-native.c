/* matrix.c's product with 128-bit FMA. It takes two rows at a time, whose sums stay in the host's registers. */
#include <immintrin.h>
#include <stdio.h>
#include "matrix.h"

enum { ROWS = 2, QUARTERS = 4 };

#define EACH_SUM \
  _Pragma("GCC unroll 2") for (int n = 0; n < ROWS; n++) _Pragma("GCC unroll 4") for (int q = 0; q < QUARTERS; q++)

static __attribute__((noinline)) void multiply_block(int row, int column) {
  __m128 sums[ROWS][QUARTERS];
  EACH_SUM sums[n][q] = _mm_load_ps(&c[row + n][column + 4 * q]);
  for (int k = 0; k < SIZE; k++)
    EACH_SUM sums[n][q] = _mm_fmadd_ps(_mm_set1_ps(a[row + n][k]), _mm_load_ps(&b[k][column + 4 * q]), sums[n][q]);
  EACH_SUM _mm_store_ps(&c[row + n][column + 4 * q], sums[n][q]);
}

int main(void) {
  fill_matrices();
  for (int pass = 0; pass < PASSES; pass++)
    for (int row = 0; row < SIZE; row += ROWS)
      for (int column = 0; column < SIZE; column += 4 * QUARTERS) multiply_block(row, column);
  printf("%lx\n", checksum());
}
