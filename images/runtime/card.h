/* The card's own devices, and the consoles that its host serves. */
#pragma once
#include "kernel.h"

#define SBOX_BASE 0x8007d0000
#define HOST_MEMORY 0x8000000000

#define SBOX(offset) (*(volatile uint32_t *)(SBOX_BASE + (offset)))
#define SBOX_ELAPSED_TIME SBOX(0x1074)
#define SBOX_IO_APIC_ENTRY(pin, word) SBOX(0xa840 + 8 * (pin) + 4 * (word))
#define SBOX_INTERRUPT(number, word) SBOX(0xa9d0 + 8 * (number) + 4 * (word))
#define SBOX_SCRATCH(number) SBOX(0xab20 + 4 * (number))
#define SBOX_SHUTDOWN_DOORBELL SBOX(0xcc94)

/* Asks the host to power the card off, which knc-vm takes for status 0. */
static inline _Noreturn void power_off(void) {
  enum { RING = 1u << 31, POWER_OFF = 3 };
  SBOX_SHUTDOWN_DOORBELL = RING | POWER_OFF;
  halt_for_good();
}

/* Each of these takes the UART's place as `console`. */

/* Barrelfish's: two scratch registers. It has no input. */
void use_scratch_console(void);
/* That of Intel's Linux. Input interrupts go to the calling thread, on FIRST_FREE_VECTOR. */
void use_vcons(void);
/* That of the mainline Linux port. It needs phi.ring=BASE,SIZE on the command line. */
void use_ring_console(void);
