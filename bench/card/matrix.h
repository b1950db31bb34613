/* What the card's matrix product and the host's have in common. C += A * B, again and again. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#if defined DOUBLE
typedef double element;
#elif defined INTEGER
typedef int32_t element;
#else
typedef float element;
#endif

enum { SIZE = 64, PASSES = 40000 };

static _Alignas(64) element a[SIZE][SIZE], b[SIZE][SIZE], c[SIZE][SIZE];

/* Fractions of both signs, and some zeros. */
static void fill_matrices(void) {
  for (int row = 0; row < SIZE; row++)
    for (int column = 0; column < SIZE; column++) {
      a[row][column] = ((row * 7 + column * 3) % 171 - 80) / 7.0L;
      b[row][column] = ((row * column + 5 * row) % 231 - 110) / 13.0L;
    }
}

static uint64_t checksum(void) {
  uint64_t sum = 0;
  for (size_t i = 0; i < sizeof c; i++) sum = sum * 31 + ((unsigned char *)c)[i];
  return sum;
}
