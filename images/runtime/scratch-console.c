/* Barrelfish's console. One register holds up to four characters, and another marks which of them count. */
#include "card.h"

#define CONTROL SBOX_SCRATCH(8)
#define DATA SBOX_SCRATCH(15)

enum { VALID = 0x7a };

/* Sends four characters at a time, and fewer at the end of a line. */
static void put(char c) {
  static uint32_t data, control, shift;
  data |= (uint32_t)(uint8_t)c << shift;
  control |= VALID << shift;
  shift += 8;
  if (shift < 32 && c != '\n') return;

  DATA = data;
  CONTROL = control;
  while (CONTROL) relax(); /* The host clears it when it has printed. */
  data = control = shift = 0;
}

void use_scratch_console(void) { console.put = put; }
