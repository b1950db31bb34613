/* The kernel's first and last steps. */
#include "internal.h"

/* knc-vm ends the run when this is written. A real card has nothing there. */
#define EXIT_REGISTER (*(volatile uint32_t *)0xfef01000)

const struct boot_params *boot_params;

/* Called once, by _start, which then goes on to thread_main(). */
void set_up_kernel(const struct boot_params *params) {
  boot_params = params;
  set_up_paging();
  find_threads();
}

const char *boot_option(const char *prefix) {
  const char *line = (const char *)(uintptr_t)boot_params->command_line;
  for (const char *word = line; *word; word++) {
    if (word != line && word[-1] != ' ') continue;
    size_t matched = 0;
    while (prefix[matched] && prefix[matched] == word[matched]) matched++;
    if (!prefix[matched]) return word + matched;
  }
  return NULL;
}

void exit(int status) {
  EXIT_REGISTER = status;
  halt_for_good();
}
