/* The Simple Firmware Interface, which the card has in place of ACPI. */
#include "internal.h"

enum { SEARCH_START = 0xe0000, SEARCH_END = 0x100000, SEARCH_STEP = 16 };

struct table {
  uint32_t signature, length;
  uint8_t revision, checksum, maker[14];
  uint8_t entries[];
};

static bool is_table(const struct table *table, const char *signature) {
  uint32_t wanted;
  __builtin_memcpy(&wanted, signature, sizeof wanted);
  if (table->signature != wanted) return false;
  uint8_t sum = 0;
  for (uint32_t i = 0; i < table->length; i++) sum += ((const uint8_t *)table)[i];
  return sum == 0;
}

static unsigned entry_count(const struct table *table, size_t entry_size) {
  return (table->length - sizeof *table) / entry_size;
}

/* SYST lists the other tables. */
static const struct table *system_table(void) {
  static const struct table *found;
  for (uintptr_t address = SEARCH_START; !found && address < SEARCH_END; address += SEARCH_STEP)
    if (is_table((const void *)address, "SYST")) found = (const void *)address;
  check(found, "there are no SFI tables; this kernel is for --machine knc");
  return found;
}

const void *sfi_entries(const char *signature, size_t entry_size, unsigned *count) {
  const struct table *system = system_table(), *found = NULL;
  const struct table *const *tables = (const void *)system->entries;
  for (unsigned i = 0; i < entry_count(system, sizeof *tables); i++)
    if (is_table(tables[i], signature)) found = tables[i];
  check(found, "there is no SFI table %s", signature);
  *count = entry_count(found, entry_size);
  return found->entries;
}
