/* A spin lock and a barrier. Both start out zeroed. */
#pragma once
#include <stdatomic.h>
#include "cpu.h"

/* One step of a busy wait. */
static inline void relax(void) { delay(1000); }

/* An interrupt handler must not take a lock that the code it interrupts may hold. */
struct lock {
  atomic_uint taken;
};

static inline void lock(struct lock *lock) {
  while (atomic_exchange(&lock->taken, 1))
    while (lock->taken) relax();
}

static inline void unlock(struct lock *lock) { atomic_store_explicit(&lock->taken, 0, memory_order_release); }

struct barrier {
  atomic_uint arrived, round;
};

/* Returns once `count` threads have called it. The barrier is then ready for another round. */
static inline void barrier_wait(struct barrier *barrier, unsigned count) {
  unsigned round = barrier->round;
  if (++barrier->arrived == count) {
    barrier->arrived = 0;
    barrier->round++;
  }
  while (barrier->round == round) relax();
}
