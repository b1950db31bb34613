/* One random cycle through 64 MiB of 4 KiB pages. */
#include "../workload.h"

enum { NODES = 1 << 20 };

static struct node {
  struct node *next;
  uint64_t value[7];
} nodes[NODES];

uint64_t workload(void) {
  uint64_t seed = 1, sum = 0;
  for (size_t i = 0; i < NODES; i++) nodes[i].next = &nodes[i], nodes[i].value[0] = i;
  for (size_t i = NODES - 1; i; i--) {
    struct node *other = &nodes[next_random(&seed) % i], *next = other->next;
    other->next = nodes[i].next;
    nodes[i].next = next;
  }
  struct node *node = nodes;
  for (int i = 0; i < 8 * NODES; i++, node = node->next) sum = sum * 3 + node->value[0];
  return sum;
}
