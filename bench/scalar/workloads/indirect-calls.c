/* Calls through pointers: methods of a dozen kinds of object, and a sort with a comparison function. */
#include "../workload.h"

enum { OBJECTS = 1024, KEYS = 1 << 16 };

struct object {
  uint64_t (*step)(struct object *, uint64_t);
  uint64_t state;
};

#define METHOD(name, expression) \
  static uint64_t name(struct object *self, uint64_t x) { return self->state = (expression); }
METHOD(sum, self->state + x)
METHOD(difference, self->state - x)
METHOD(mix, self->state ^ x >> 3)
METHOD(scale, self->state * 5 + x)
METHOD(larger, self->state > x ? self->state - 1 : x + 1)
METHOD(rotate, (x << 7 | x >> 57) + self->state)
METHOD(mask, (self->state & 0xffff) + x)
METHOD(flip, ~x + (self->state >> 1))
METHOD(square, x * x + self->state)
METHOD(swap, __builtin_bswap64(x) ^ self->state)
METHOD(narrow, (int32_t)x + self->state)
METHOD(count, self->state + 1 + (x & 1))

static struct object objects[OBJECTS];
static uint32_t keys[KEYS];

static int ascending(const uint32_t *a, const uint32_t *b) { return (*a > *b) - (*a < *b); }

static __attribute__((noipa)) void shell_sort(int (*compare)(const uint32_t *, const uint32_t *)) {
  for (size_t gap = KEYS / 3; gap; gap = gap == 2 ? 1 : gap * 5 / 11)
    for (size_t i = gap; i < KEYS; i++) {
      uint32_t key = keys[i];
      size_t j = i;
      for (; j >= gap && compare(&keys[j - gap], &key) > 0; j -= gap) keys[j] = keys[j - gap];
      keys[j] = key;
    }
}

uint64_t workload(void) {
  static uint64_t (*const methods[])(struct object *, uint64_t) = {
      sum, difference, mix, scale, larger, rotate, mask, flip, square, swap, narrow, count};
  uint64_t seed = 1, x = 0;
  for (int i = 0; i < OBJECTS; i++) objects[i].step = methods[next_random(&seed) % 12];
  for (int pass = 0; pass < 60000; pass++)
    for (int i = 0; i < OBJECTS; i++) x = objects[i].step(&objects[i], x);
  for (int pass = 0; pass < 20; pass++) {
    for (int i = 0; i < KEYS; i++) keys[i] = next_random(&seed);
    shell_sort(ascending);
    x += keys[pass];
  }
  return x;
}
