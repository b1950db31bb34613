/* Ring 3 makes system calls, and every fourth switches to another address space. */
#include "../workload.h"

enum { CALLS = 4000000, STAR = 0xc0000081, LSTAR = 0xc0000082 };

extern uint64_t pml4[512];
static _Alignas(4096) uint64_t other_pml4[512];
static _Alignas(4096) uint64_t accounts[4][512];
static _Alignas(16) uint8_t kernel_stack[4096] __attribute__((used));
static uint64_t user_rsp __attribute__((used));

static __attribute__((used)) uint64_t handle(uint64_t number, uint64_t argument) {
  if (number == CALLS) finish(argument);
  if (number % 4 == 0) __asm__ volatile("mov %0, %%cr3" : : "r"(number & 4 ? pml4 : other_pml4) : "memory");
  return accounts[number % 4][argument % 512] += argument + number;
}

void system_call_entry(void);
__asm__(
    ".text\nsystem_call_entry:\n"
    "  swapgs; mov %rsp, user_rsp(%rip); lea kernel_stack+4096(%rip), %rsp\n"
    "  push %rcx; push %r11; call handle; pop %r11; pop %rcx\n"
    "  mov user_rsp(%rip), %rsp; swapgs; sysretq");

static void user_program(void) {
  for (uint64_t number = 0, sum = 0;; number++) {
    uint64_t result, first = number, second = sum;
    __asm__ volatile("syscall"
                     : "=a"(result), "+D"(first), "+S"(second)
                     :
                     : "rcx", "rdx", "r8", "r9", "r10", "r11", "memory", "cc");
    sum = sum * 3 + result;
  }
}

static void write_msr(uint32_t msr, uint64_t value) {
  __asm__ volatile("wrmsr" : : "c"(msr), "a"((uint32_t)value), "d"(value >> 32));
}

uint64_t workload(void) {
  other_pml4[0] = pml4[0];
  write_msr(STAR, 0x10ull << 48 | 0x08ull << 32);
  write_msr(LSTAR, (uint64_t)system_call_entry);
  __asm__ volatile("mov $2, %%r11d; sysretq" : : "c"(user_program) : "r11", "memory");
  __builtin_unreachable();
}
