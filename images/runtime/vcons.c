/* The console of Intel's Linux. Each side writes its indices and its data to the other's memory. */
#include "card.h"

/* Where knc-vm has the header. A bzImage is told so on its command line. */
#define DEFAULT_HEADER (HOST_MEMORY + 0x10000)

enum { HOST_READY = 0xbad0, CARD_READY = 0xc0de, VERSION = 1, INPUT_INTERRUPT = 2, INPUT_SIZE = 256 };

/* In host memory. */
static volatile struct {
  uint32_t host_magic, card_magic;
  uint16_t host_version, card_version;
  volatile char *output;
  uint32_t output_write, output_size;
  volatile void *host_indices;
  volatile char *input;
  uint32_t input_read, input_size;
} *header;

static volatile struct {
  uint32_t output_read, input_write, status;
} host;
static volatile char input[INPUT_SIZE];

/* Equal indices mean an empty ring, so one byte always stays free. */
static void put(char c) {
  uint32_t at = header->output_write, next = (at + 1) % header->output_size;
  while (next == host.output_read) relax();
  header->output[at] = c;
  header->output_write = next;
}

static char get(void) {
  uint32_t at = header->input_read;
  while (at == host.input_write) wait_for_interrupt();
  char c = input[at];
  header->input_read = (at + 1) % INPUT_SIZE;
  return c;
}

static void on_input(struct frame *frame) {
  (void)frame;
  end_of_interrupt();
}

void use_vcons(void) {
  const char *address = boot_option("vcons_hdr_addr=");
  header = (void *)(address ? parse_hex(address) : DEFAULT_HEADER);
  check(header->host_magic == HOST_READY, "the host has no vcons header at %lx", (uintptr_t)header);

  set_handler(FIRST_FREE_VECTOR, on_input);
  SBOX_INTERRUPT(INPUT_INTERRUPT, 1) = this_thread()->apic_id;
  SBOX_INTERRUPT(INPUT_INTERRUPT, 0) = FIRST_FREE_VECTOR;

  header->host_indices = &host;
  header->input = input;
  header->input_size = INPUT_SIZE;
  header->card_version = VERSION;
  header->card_magic = CARD_READY;
  console = (struct console){put, get};
}
