/* Numbers that both C and assembly need. */
#pragma once

#define PAGE_SIZE 0x1000
#define LARGE_PAGE_SIZE 0x200000

#define PAGE_PRESENT 0x01
#define PAGE_WRITABLE 0x02
#define PAGE_UNCACHED 0x18
#define PAGE_LARGE 0x80

#define CR0_PROTECTED_AND_PAGED 0x80000033 /* PG, NE, ET, MP, PE */
#define CR4_PAE 0x20                       /* The card faults on PGE and OSFXSR. */
#define MSR_EFER 0xc0000080
#define EFER_LONG_MODE 0x100

#define CODE_SELECTOR 0x08
#define DATA_SELECTOR 0x10

/* A thread starts in real mode, so its first code is copied to this page of low RAM. */
#define TRAMPOLINE 0x80000

/* Each APIC ID has a slot of virtual memory with a stack at its top. The rest stays unmapped, to catch overflows. */
#define STACK_SLOTS 0x100000000
#define STACK_SLOT_SIZE 0x10000
#define STACK_SIZE 0x4000

#define VECTOR_COUNT 64
#define STUB_SIZE 16
