/* What the runtime offers to a kernel. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include "cpu.h"
#include "layout.h"
#include "sync.h"

/* Yours to write. It runs on the boot thread with interrupts off, and returns the exit status. */
int kernel_main(void);

/* ---- boot.c ---- */

/* The fields of Linux's structure that the card's bootstrap fills in. */
struct __attribute__((packed)) boot_params {
  char before_ramdisk[0x218];
  uint32_t ramdisk_address, ramdisk_size;
  char before_command_line[8];
  uint32_t command_line;
};

/* A real card passes it only to a bzImage. */
extern const struct boot_params *boot_params;

/* The text after `prefix` in the command line, or NULL. */
const char *boot_option(const char *prefix);

_Noreturn void exit(int status);

/* Ends the run with status 1 unless the condition holds. The rest is as for print(). */
#define check(condition, ...) ((condition) ? (void)0 : (print("FAILED: " __VA_ARGS__), print("\n"), exit(1)))

/* ---- console.c ---- */

struct console {
  void (*put)(char);
  /* Waits for a character. */
  char (*get)(void);
};

/* knc-vm's UART at first. A real card has none: see card.h. */
extern struct console console;

/* Knows %c, %s, %d, %u and %x, with a width and `l`. One call's text is never mixed with another thread's. */
void print(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Reads up to the end of a line, which it leaves out. */
void read_line(char *line, size_t size);

/* ---- threads.c ---- */

#define MAX_THREADS 248
#define THREADS_PER_CORE 4

struct thread {
  struct thread *self;
  /* From 0 to thread_count - 1. The boot thread is the first of the last core, so seldom 0. */
  unsigned index;
  unsigned apic_id;
};

extern struct thread threads[MAX_THREADS], *boot_thread;
extern unsigned thread_count;

static inline struct thread *this_thread(void) {
  struct thread *thread;
  asm("mov %%gs:0, %0" : "=r"(thread));
  return thread;
}

static inline unsigned core_of(const struct thread *thread) { return thread->apic_id / THREADS_PER_CORE; }

/* Starts a thread, which runs `work` with interrupts off and then halts. */
void start_thread(unsigned apic_id, void (*work)(void));

/* Runs `work` on every thread, the caller included, and returns when all have finished. */
void run_on_all_threads(void (*work)(void));

/* This thread's part of `count` items: from `first` up to, but without, `end`. */
struct share {
  unsigned first, end;
};
struct share my_share(unsigned count);

/* ---- interrupts.c ---- */

enum { PAGE_FAULT_VECTOR = 14, TIMER_VECTOR = 32, FIRST_FREE_VECTOR = 33, SPURIOUS_VECTOR = VECTOR_COUNT - 1 };

/* The interrupted code's registers, which a handler may change. Vector and x87 state is not saved. */
struct frame {
  uint64_t rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15;
  uint64_t vector, error_code;
  uint64_t rip, cs, rflags, rsp, ss;
};

/* For all threads. An exception without a handler ends in a triple fault, which knc-vm explains. */
void set_handler(unsigned vector, void (*handler)(struct frame *));

/* ---- apic.c ---- */

/* The handler of a timer, device or inter-processor interrupt must call this. */
void end_of_interrupt(void);
void send_interrupt(unsigned apic_id, unsigned vector);

/* Raises TIMER_VECTOR on this thread every so many cycles. */
void start_timer(uint32_t period);
void stop_timer(void);

/* Sends an I/O APIC pin's interrupts to this thread. */
void route_interrupt(unsigned pin, unsigned vector);

/* ---- paging.c ---- */

/* The low 4 GiB, the SBOX and the start of host memory are mapped one to one. This range is the kernel's to fill. */
#define FREE_VIRTUAL_MEMORY 0x200000000

/* Puts a zeroed page at `address`. Returns false if there was one already. */
bool map_new_page(uintptr_t address);

/* ---- string.c ---- */

void *memset(void *to, int byte, size_t size);
void *memcpy(void *to, const void *from, size_t size);
int memcmp(const void *left, const void *right, size_t size);

/* Reads a hexadecimal number, with or without 0x. */
uint64_t parse_hex(const char *text);
