/*
 * Talks through one of the card's own consoles and then powers off, so it uses no device that a card lacks.
 * --append chooses: console=scratch, console=vcons (the default), or phi.ring=0x10000000,0x100000.
 */
#include "card.h"

/* More than the smallest rings hold, so that their indices wrap. */
enum { LINES = 100, LONGEST_INPUT = 1024 };

static void greet(const char *name) {
  print("hello through %s\n", name);
  for (int line = 1; line <= LINES; line++) print("%3d abcdefghijklmnopqrstuvwxyz ABCDEFGHIJKLMNOPQRSTUVWXYZ\n", line);
}

static void answer(void) {
  char line[LONGEST_INPUT];
  print("type a line\n");
  read_line(line, sizeof line);
  print("you typed: %s\n", line);
}

int kernel_main(void) {
  if (boot_option("console=scratch")) {
    use_scratch_console();
    greet("the scratch registers");
  } else if (boot_option("phi.ring=")) {
    use_ring_console();
    greet("the rings");
    answer();
  } else {
    use_vcons();
    greet("vcons");
    answer();
  }
  power_off();
}
