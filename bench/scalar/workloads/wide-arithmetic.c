/* 128-bit products and quotients: modular powers, and long multiplication with carries. */
#include "../workload.h"

enum { LIMBS = 32 };

static uint64_t multiply_modulo(uint64_t a, uint64_t b, uint64_t modulus) {
  uint64_t remainder;
  __asm__("mul %3; div %2" : "=&d"(remainder), "+&a"(a) : "r"(modulus), "r"(b) : "cc");
  return remainder;
}

static uint64_t power_modulo(uint64_t base, uint64_t exponent, uint64_t modulus) {
  uint64_t result = 1;
  for (; exponent; exponent >>= 1, base = multiply_modulo(base, base, modulus))
    if (exponent & 1) result = multiply_modulo(result, base, modulus);
  return result;
}

static __attribute__((noinline)) void square(uint64_t *product, const uint64_t *number) {
  for (int i = 0; i < LIMBS; i++) {
    unsigned __int128 carry = 0;
    for (int j = 0; j < LIMBS; j++, carry >>= 64) {
      carry += (unsigned __int128)number[i] * number[j] + product[i + j];
      product[i + j] = carry;
    }
    product[i + LIMBS] = carry;
  }
}

uint64_t workload(void) {
  static uint64_t number[LIMBS], product[2 * LIMBS];
  uint64_t seed = 1, sum = 0;
  for (int pass = 0; pass < 120000; pass++) {
    uint64_t modulus = next_random(&seed) | 1;
    number[pass % LIMBS] = power_modulo(sum % modulus, modulus - 2, modulus) + modulus;
    if (pass % 2) square(product, number);
    sum += product[LIMBS] + number[pass % LIMBS];
  }
  return sum;
}
