/* A matrix product in the usual Knights Corner form: a row of B in a register, and A broadcast from memory. */
#include "kernel.h"
#include "matrix.h"

#if defined DOUBLE
#define STEP "vfmadd231pd %c[row] * \\n(%[a])%{1to8%}, %%zmm31, %%zmm\\n"
#elif defined MASKED
#define STEP "vfmadd231ps %c[row] * \\n(%[a])%{1to16%}, %%zmm31, %%zmm\\n%{%%k1%}"
#elif defined SWIZZLED
#define STEP "vfmadd231ps %%zmm30%{bbbb%}, %%zmm31, %%zmm\\n"
#elif defined INTEGER
#define STEP "vpmadd231d %c[row] * \\n(%[a])%{1to16%}, %%zmm31, %%zmm\\n"
#else
#define STEP "vfmadd231ps %c[row] * \\n(%[a])%{1to16%}, %%zmm31, %%zmm\\n"
#endif

#define ROWS 16
#define EACH_ROW(text) ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n" text "\n.endr\n"

static void multiply_block(int row, int column) {
  const element *from_a = a[row], *from_b = &b[0][column];
  long left = SIZE;
  asm volatile(EACH_ROW("vmovaps %c[row] * \\n(%[c]), %%zmm\\n")
               "1: vmovaps (%[b]), %%zmm31\n"
               EACH_ROW(STEP)
               "add %[step], %[a]; add %[row], %[b]; dec %[left]; jnz 1b\n"
               EACH_ROW("vmovaps %%zmm\\n, %c[row] * \\n(%[c])")
               : [a] "+r"(from_a), [b] "+r"(from_b), [left] "+r"(left)
               : [c] "r"(&c[row][column]), [row] "i"(sizeof a[0]), [step] "i"(sizeof(element))
               : "memory", "cc");
}

int kernel_main(void) {
  fill_matrices();
  asm volatile("kmov %0, %%k1; vmovaps %1, %%zmm30" : : "r"(0x7bde), "m"(a));
  for (int pass = 0; pass < PASSES; pass++)
    for (int row = 0; row < SIZE; row += ROWS)
      for (int column = 0; column < SIZE; column += 64 / sizeof(element)) multiply_block(row, column);
  print("%lx\n", checksum());
  return 0;
}
