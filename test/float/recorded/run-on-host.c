/* Runs single floating-point instructions on the host CPU: one frame in, the same frame out. See host.ts. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

struct frame {
  uint8_t code[15], length;
  uint8_t x87[112];    /* FRSTOR before, FNSAVE after */
  uint8_t memory[112]; /* at (%rsi) */
  uint64_t xmm[3], rax, rflags;
  uint32_t mxcsr, trapped;
};

/* Fixed, because the x87 records both addresses. */
static uint8_t *const code = (uint8_t *)0x12340000;
static uint8_t *const memory = (uint8_t *)0x12341000;
static struct frame f;

static void skip_instruction(int signal, siginfo_t *info, void *context) {
  ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP] = (greg_t)(code + f.length);
  f.trapped = 1;
}

int main(void) {
  struct sigaction action = {.sa_sigaction = skip_instruction, .sa_flags = SA_SIGINFO};
  sigaction(SIGFPE, &action, NULL);
  if (mmap(code, 0x2000, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE,
           -1, 0) != code)
    return 1;
  while (fread(&f, sizeof f, 1, stdin) == 1) {
    memcpy(code, f.code, f.length);
    code[f.length] = 0xc3; /* ret */
    memcpy(memory, f.memory, sizeof f.memory);
    __asm__ volatile("movq %[x0], %%xmm0; movq %[x1], %%xmm1; movq %[x2], %%xmm2; ldmxcsr %[mxcsr]\n"
                     "frstor %[x87]; push %[rflags]; popf\n"
                     "call *%[code]\n"
                     "pushf; pop %[rflags]; fnsave %[x87]\n"
                     "stmxcsr %[mxcsr]; movq %%xmm0, %[x0]"
                     : [x0] "+m"(f.xmm[0]), [mxcsr] "+m"(f.mxcsr), [x87] "+m"(f.x87), [rflags] "+r"(f.rflags),
                       "+a"(f.rax)
                     : [x1] "m"(f.xmm[1]), [x2] "m"(f.xmm[2]), [code] "r"(code), "S"(memory)
                     : "xmm0", "xmm1", "xmm2", "memory", "cc");
    memcpy(f.memory, memory, sizeof f.memory);
    fwrite(&f, sizeof f, 1, stdout);
  }
  return 0;
}
