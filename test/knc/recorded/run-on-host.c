/* Runs one AVX-512 instruction for each frame on standard input, and writes the frame back. */
#include <stdint.h>
#include <stdio.h>

struct frame {
  _Alignas(64) uint8_t vectors[4][64];
  uint8_t memory[256];
  uint16_t k1, k2;
  uint32_t mxcsr, address, twin;
};

/* Each is one instruction and a RET. */
extern const char twins[][16];

int main(void) {
  static struct frame f;
  while (fread(&f, sizeof f, 1, stdin) == 1) {
    __asm__ volatile("vmovaps 64(%[zmm]), %%zmm1; vmovaps 128(%[zmm]), %%zmm2; vmovaps 192(%[zmm]), %%zmm3\n"
                     "kmovw %[k1], %%k1; kmovw %[k2], %%k2; ldmxcsr %[mxcsr]\n"
                     "call *%[code]\n"
                     "stmxcsr %[mxcsr]; kmovw %%k1, %[k1]\n"
                     "vmovaps %%zmm1, 64(%[zmm]); vmovaps %%zmm2, 128(%[zmm]); vmovaps %%zmm3, 192(%[zmm])"
                     : [k1] "+m"(f.k1), [mxcsr] "+m"(f.mxcsr)
                     : [k2] "m"(f.k2), [zmm] "r"(f.vectors), [code] "r"(twins[f.twin]), "a"(f.memory + f.address)
                     : "memory", "xmm1", "xmm2", "xmm3");
    fwrite(&f, sizeof f, 1, stdout);
  }
  return 0;
}
