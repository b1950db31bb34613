/* One address space for all threads, and pages of RAM that are handed out and never taken back. */
#include "card.h"
#include "internal.h"

#define FRAME_MASK 0xfffffff000
#define DEVICE_HOLE 0xfee00000
#define LOW_MEMORY_END 0x100000000

enum { ENTRIES = 512, TOP_SHIFT = 39, LARGE_SHIFT = 21, PAGE_SHIFT = 12, LEVEL_BITS = 9 };

/* The top-level table. The trampoline loads it too. */
_Alignas(PAGE_SIZE) uint64_t page_map[ENTRIES];

extern char kernel_end[];
static uintptr_t free_start, free_end;
static struct lock paging_lock;

/* Free memory is the rest of the RAM range that holds the kernel. */
static void find_free_memory(void) {
  enum { USABLE = 7 };
  unsigned count;
  const struct __attribute__((packed)) {
    uint32_t type;
    uint64_t start, virtual_start, pages, attributes;
  } *ranges = sfi_entries("MMAP", sizeof *ranges, &count);

  free_start = (uintptr_t)kernel_end;
  for (unsigned i = 0; i < count; i++) {
    uintptr_t end = ranges[i].start + ranges[i].pages * PAGE_SIZE;
    if (ranges[i].type == USABLE && ranges[i].start <= free_start && free_start < end) free_end = end;
  }
}

static uintptr_t take_page(void) {
  check(free_start < free_end, "out of memory");
  free_start += PAGE_SIZE;
  return free_start - PAGE_SIZE;
}

static uintptr_t take_zeroed_page(void) { return (uintptr_t)memset((void *)take_page(), 0, PAGE_SIZE); }

/* The entry for the page of 2^page_shift bytes at `address`. Makes the tables on the way to it. */
static uint64_t *entry_for(uintptr_t address, unsigned page_shift) {
  uint64_t *table = page_map;
  for (unsigned shift = TOP_SHIFT;; shift -= LEVEL_BITS) {
    uint64_t *entry = &table[(address >> shift) % ENTRIES];
    if (shift == page_shift) return entry;
    if (!*entry) *entry = take_zeroed_page() | PAGE_PRESENT | PAGE_WRITABLE;
    table = (uint64_t *)(*entry & FRAME_MASK);
  }
}

static void map_one_to_one(uintptr_t start, uintptr_t end, uint64_t flags) {
  for (uintptr_t page = start & -LARGE_PAGE_SIZE; page < end; page += LARGE_PAGE_SIZE)
    *entry_for(page, LARGE_SHIFT) = page | PAGE_PRESENT | PAGE_WRITABLE | PAGE_LARGE | flags;
}

void set_up_paging(void) {
  find_free_memory();
  map_one_to_one(0, DEVICE_HOLE, 0);
  map_one_to_one(DEVICE_HOLE, LOW_MEMORY_END, PAGE_UNCACHED);
  map_one_to_one(SBOX_BASE, SBOX_BASE + 1, PAGE_UNCACHED);
  map_one_to_one(HOST_MEMORY, HOST_MEMORY + 1, PAGE_UNCACHED);
  asm volatile("mov %0, %%cr3" : : "r"(page_map) : "memory");
}

/* No TLB holds an entry that is not present, so there is nothing to flush. */
static bool map_if_absent(uintptr_t address, uintptr_t (*page_source)(void)) {
  lock(&paging_lock);
  uint64_t *entry = entry_for(address, PAGE_SHIFT);
  bool absent = !*entry;
  if (absent) *entry = page_source() | PAGE_PRESENT | PAGE_WRITABLE;
  unlock(&paging_lock);
  return absent;
}

bool map_new_page(uintptr_t address) { return map_if_absent(address, take_zeroed_page); }

void map_stack(unsigned apic_id) {
  uintptr_t top = STACK_SLOTS + (apic_id + 1) * STACK_SLOT_SIZE;
  for (uintptr_t page = top - STACK_SIZE; page < top; page += PAGE_SIZE) map_if_absent(page, take_page);
}
