/* The thread's local APIC, and the I/O APIC. The card's ID fields are wider than a PC's, and lie elsewhere. */
#include "card.h"
#include "internal.h"

#define APIC(offset) (*(volatile uint32_t *)(0xfee00000ul + (offset)))

enum {
  ID = 0x20,
  END_OF_INTERRUPT = 0xb0,
  SPURIOUS = 0xf0,
  COMMAND = 0x300,
  DESTINATION = 0x310,
  TIMER = 0x320,
  TIMER_COUNT = 0x380,
  TIMER_DIVIDER = 0x3e0,
};
enum { ID_SHIFT = 23, DESTINATION_SHIFT = 16 }; /* Both are 24 on a PC. */
enum { ENABLED = 0x100, PERIODIC = 0x20000, DIVIDE_BY_1 = 0xb };
enum { INIT = 0x500, STARTUP = 0x600, BUSY = 0x1000, ASSERT = 0x4000 };

static void ignore(struct frame *frame) { (void)frame; }

unsigned my_apic_id(void) { return APIC(ID) >> ID_SHIFT; }

void enable_apic(void) {
  set_handler(SPURIOUS_VECTOR, ignore);
  APIC(SPURIOUS) = ENABLED | SPURIOUS_VECTOR;
}

void end_of_interrupt(void) { APIC(END_OF_INTERRUPT) = 0; }

static void send(unsigned apic_id, uint32_t command) {
  keep_order();
  APIC(DESTINATION) = apic_id << DESTINATION_SHIFT;
  APIC(COMMAND) = ASSERT | command;
  while (APIC(COMMAND) & BUSY) relax();
}

void send_interrupt(unsigned apic_id, unsigned vector) { send(apic_id, vector); }

/* knc-vm needs no pause between these, and no second start-up IPI. Intel's sequence for hardware has both. */
void send_init_and_startup(unsigned apic_id, uintptr_t code) {
  send(apic_id, INIT);
  send(apic_id, STARTUP | code / PAGE_SIZE);
}

void start_timer(uint32_t period) {
  APIC(TIMER_DIVIDER) = DIVIDE_BY_1;
  APIC(TIMER) = PERIODIC | TIMER_VECTOR;
  APIC(TIMER_COUNT) = period;
}

void stop_timer(void) { APIC(TIMER_COUNT) = 0; }

/* Edge-triggered. The card's I/O APIC has its entries in memory, with no index register. */
void route_interrupt(unsigned pin, unsigned vector) {
  SBOX_IO_APIC_ENTRY(pin, 1) = my_apic_id();
  SBOX_IO_APIC_ENTRY(pin, 0) = vector;
}
