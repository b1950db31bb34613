/* What the runtime's files need from each other. */
#pragma once
#include "kernel.h"

/* sfi.c: the entries of a firmware table, and how many there are. */
const void *sfi_entries(const char *signature, size_t entry_size, unsigned *count);

/* paging.c */
void set_up_paging(void);
void map_stack(unsigned apic_id);

/* threads.c */
void find_threads(void);

/* interrupts.c */
void load_idt(void);

/* apic.c */
unsigned my_apic_id(void);
void enable_apic(void);
void send_init_and_startup(unsigned apic_id, uintptr_t code);
