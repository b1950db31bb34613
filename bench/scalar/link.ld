ENTRY(start)
SECTIONS {
  . = 1M;
  .note : { *(.note.pvh) }
  .text : { *(.text .text.*) }
  .rodata : { *(.rodata .rodata.*) }
  . = ALIGN(4K);
  .data : { *(.data .data.*) }
  .bss : { *(.bss .bss.* COMMON) }
  /DISCARD/ : { *(.eh_frame .comment .note.*) }
}
