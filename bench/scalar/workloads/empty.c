/* Exits at once, to time start-up. */
#include "../workload.h"

uint64_t workload(void) { return 0; }
