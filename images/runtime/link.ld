/* One segment at 1 MiB, where virtual and physical addresses are the same. */
ENTRY(_start)

PHDRS { kernel PT_LOAD; }

SECTIONS {
  /* Only a bzImage has these two: its header's sectors, and then its entry as the first byte loaded. */
  .setup 1M - 1K : { *(.setup) } :kernel
  .text 1M : { *(.entry32) *(.text .text.*) } :kernel

  .rodata : { *(.rodata .rodata.*) }
  .note.gnu.build-id : { *(.note.gnu.build-id) }

  /* On a page of their own, stores to variables do not disturb compiled code. */
  .data ALIGN(4K) : { *(.data .data.*) }
  .bss : { bss_start = .; *(.bss .bss.*) }
  kernel_end = ALIGN(4K);

  /DISCARD/ : { *(.comment .note.gnu.property) }
}
