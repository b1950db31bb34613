/* SHA-256's compression function with arbitrary round constants, a table-driven CRC, and a hash table. */
#include "../workload.h"

enum { WORDS = 1 << 14, SLOTS = 1 << 16 };

static uint32_t message[WORDS], constants[64], crc_table[256];
static uint64_t slots[SLOTS];

static uint32_t rotate(uint32_t x, int n) { return x >> n | x << (32 - n); }

static __attribute__((noinline)) void compress(uint32_t *state, const uint32_t *block) {
  uint32_t w[64];
  for (int i = 0; i < 16; i++) w[i] = __builtin_bswap32(block[i]);
  for (int i = 16; i < 64; i++)
    w[i] = w[i - 16] + w[i - 7] + (rotate(w[i - 15], 7) ^ rotate(w[i - 15], 18) ^ w[i - 15] >> 3) +
           (rotate(w[i - 2], 17) ^ rotate(w[i - 2], 19) ^ w[i - 2] >> 10);
  uint32_t a = state[0], b = state[1], c = state[2], d = state[3];
  uint32_t e = state[4], f = state[5], g = state[6], h = state[7];
  for (int i = 0; i < 64; i++) {
    uint32_t t = h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + ((e & f) ^ (~e & g)) + constants[i] + w[i];
    uint32_t u = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
    h = g, g = f, f = e, e = d + t, d = c, c = b, b = a, a = t + u;
  }
  state[0] += a, state[1] += b, state[2] += c, state[3] += d;
  state[4] += e, state[5] += f, state[6] += g, state[7] += h;
}

static uint64_t count_distinct(uint64_t *seed) {
  uint64_t distinct = 0;
  for (int i = 0; i < SLOTS; i++) slots[i] = 0;
  for (int i = 0; i < SLOTS; i++) {
    uint64_t key = next_random(seed) % SLOTS + 1, at = key * 0x9e3779b97f4a7c15 >> 48;
    while (slots[at] && slots[at] != key) at = (at + 1) % SLOTS;
    distinct += !slots[at];
    slots[at] = key;
  }
  return distinct;
}

uint64_t workload(void) {
  uint64_t seed = 1, distinct = 0;
  uint32_t state[8] = {1}, crc = ~0u;
  for (int i = 0; i < WORDS; i++) constants[i % 64] = message[i] = next_random(&seed);
  for (uint32_t i = 0; i < 256; i++) {
    crc_table[i] = i;
    for (int bit = 0; bit < 8; bit++) crc_table[i] = crc_table[i] >> 1 ^ (crc_table[i] & 1 ? 0xedb88320 : 0);
  }
  for (int pass = 0; pass < 1000; pass++) {
    for (int i = 0; i < WORDS; i += 16) compress(state, message + i);
    for (size_t i = 0; i < sizeof message; i++) crc = crc >> 8 ^ crc_table[(crc ^ ((uint8_t *)message)[i]) & 255];
    if (pass % 4 == 0) distinct += count_distinct(&seed);
  }
  return ((uint64_t)state[0] << 32 | crc) + distinct;
}
