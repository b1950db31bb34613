/* The console of the mainline Linux port: two rings that the host formats in the card's RAM. Both sides poll. */
#include "card.h"

enum { REGION_MAGIC = 0x52494850, CONSOLE_CHANNEL = 1, POLL_CYCLES = 100 * CYCLES_PER_MICROSECOND };

struct region {
  uint32_t magic, version, size, channel_count;
  struct channel {
    _Alignas(64) uint32_t kind;
    uint32_t flags, input_offset, input_size, output_offset, output_size;
  } channels[];
};

/* The indices run freely. Each has a cache line to itself. */
static volatile struct ring {
  uint32_t magic, size;
  _Alignas(64) uint32_t head;
  _Alignas(64) uint32_t tail;
  _Alignas(64) char data[];
} *input, *output;

static void put(char c) {
  while (output->head - output->tail == output->size) delay(POLL_CYCLES);
  output->data[output->head % output->size] = c;
  output->head++;
}

static char get(void) {
  while (input->head == input->tail) delay(POLL_CYCLES);
  char c = input->data[input->tail % input->size];
  input->tail++;
  return c;
}

void use_ring_console(void) {
  const char *base = boot_option("phi.ring=");
  check(base, "there are no rings; use --append phi.ring=0x10000000,0x100000");
  struct region *region = (void *)parse_hex(base);
  check(region->magic == REGION_MAGIC, "the host has not formatted the rings");

  for (unsigned i = 0; i < region->channel_count; i++) {
    if (region->channels[i].kind != CONSOLE_CHANNEL) continue;
    input = (void *)region + region->channels[i].input_offset;
    output = (void *)region + region->channels[i].output_offset;
  }
  check(output, "the rings have no console channel");
  console = (struct console){put, get};
}
