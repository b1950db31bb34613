/* A bzImage for the card, run with --machine knc. Like Intel's Linux, it finds vcons on its command line. */
#include "card.h"

static atomic_uint started;

static void count_thread(void) { started++; }

int kernel_main(void) {
  check(boot_option("vcons_hdr_addr="), "the command line does not say where vcons is");
  use_vcons();
  print("command line: %s\n", (const char *)(uintptr_t)boot_params->command_line);

  const uint8_t *ramdisk = (const uint8_t *)(uintptr_t)boot_params->ramdisk_address;
  unsigned sum = 0;
  for (unsigned i = 0; i < boot_params->ramdisk_size; i++) sum += ramdisk[i];
  print("ramdisk: %u bytes that add up to %u\n", boot_params->ramdisk_size, sum);

  run_on_all_threads(count_thread);
  print("threads started: %u\n", started);
  power_off();
}
