/* gcc calls the first three even in freestanding code. */
#include "kernel.h"

void *memset(void *to, int byte, size_t size) {
  void *next = to;
  size_t words = size / 8, rest = size % 8;
  uint64_t pattern = (uint8_t)byte * 0x0101010101010101ul;
  asm volatile("rep stosq" : "+D"(next), "+c"(words) : "a"(pattern) : "memory");
  asm volatile("rep stosb" : "+D"(next), "+c"(rest) : "a"(pattern) : "memory");
  return to;
}

void *memcpy(void *to, const void *from, size_t size) {
  void *next = to;
  asm volatile("rep movsb" : "+D"(next), "+S"(from), "+c"(size) : : "memory");
  return to;
}

int memcmp(const void *left, const void *right, size_t size) {
  const uint8_t *a = left, *b = right;
  for (size_t i = 0; i < size; i++)
    if (a[i] != b[i]) return a[i] - b[i];
  return 0;
}

uint64_t parse_hex(const char *text) {
  uint64_t value = 0;
  if (text[0] == '0' && text[1] == 'x') text += 2;
  for (;; text++) {
    char lower = *text | 0x20;
    if (*text >= '0' && *text <= '9') value = 16 * value + *text - '0';
    else if (lower >= 'a' && lower <= 'f') value = 16 * value + lower - 'a' + 10;
    else return value;
  }
}
