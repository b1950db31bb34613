/*
 * A bug to hunt in gdb: another thread runs off the end of an array, into the boot thread's balance. The run exits
 * with 1. Break at balance_is_wrong, `watch bank.balance`, and `reverse-continue` stops at the guilty store.
 */
#include "kernel.h"

enum { DEPOSITS = 10, AMOUNT = 100, READINGS = 8, READING = 7777 };

static volatile struct {
  long readings[READINGS];
  long balance;
} bank;

static struct barrier both;

static __attribute__((noipa)) void deposit(long amount) { bank.balance += amount; }

static __attribute__((noipa)) void record_reading(unsigned slot, long reading) { bank.readings[slot] = reading; }

static void take_readings(void) {
  barrier_wait(&both, 2);
  for (unsigned slot = 1; slot <= READINGS; slot++) record_reading(slot, READING); /* The bug: slots start at 0. */
  barrier_wait(&both, 2);
}

static __attribute__((noipa)) int balance_is_wrong(long expected) {
  print("the balance is %ld and should be %ld\n", bank.balance, expected);
  return 1;
}

int kernel_main(void) {
  check(thread_count > 1, "a race needs two threads");
  start_thread(threads[(boot_thread->index + 1) % thread_count].apic_id, take_readings);

  for (int i = 0; i < DEPOSITS; i++) deposit(AMOUNT);
  barrier_wait(&both, 2);
  barrier_wait(&both, 2);
  return bank.balance == DEPOSITS * AMOUNT ? 0 : balance_is_wrong(DEPOSITS * AMOUNT);
}
