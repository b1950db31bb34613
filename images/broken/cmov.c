/* Broken: uses CMOV, as code that was not built with `knc-vm as` does. The card has no such instruction. */
#include "kernel.h"

static __attribute__((noipa)) long larger(long a, long b) {
  /* cmovl %rsi, %rax, in bytes so that the assembler does not mend it. */
  asm("cmp %1, %0; .byte 0x48, 0x0f, 0x4c, 0xc6" : "+a"(a) : "S"(b));
  return a;
}

int kernel_main(void) {
  print("the larger of 3 and 4 is %ld\n", larger(3, 4));
  return 0;
}
