/* The card's other way in: a bzImage, entered in 32-bit mode. An ELF kernel leaves this file out. */
#include "layout.h"

/* The card's bootstrap reads only these fields. */
        .section .setup, "a"
        .globl bzimage_header
bzimage_header:
        .org    0x1f1
        .byte   1                       /* setup_sects: the kernel starts after two sectors */
        .org    0x202
        .ascii  "HdrS"
        .org    0x400

/* Maps the first GiB, and goes on to _start with ESI still pointing at boot_params. */
        .section .entry32, "ax"
        .code32
        .globl bzimage_entry
bzimage_entry:
        cld
        mov     $bss_start, %edi        /* A flat image does not include its zeros. */
        mov     $kernel_end, %ecx
        sub     %edi, %ecx
        xor     %eax, %eax
        rep stosb

        movl    $early_pdpt + PAGE_PRESENT + PAGE_WRITABLE, early_pml4
        movl    $early_directory + PAGE_PRESENT + PAGE_WRITABLE, early_pdpt
        mov     $PAGE_PRESENT + PAGE_WRITABLE + PAGE_LARGE, %eax
1:      mov     %eax, early_directory(, %ecx, 8)
        add     $LARGE_PAGE_SIZE, %eax
        inc     %ecx
        cmp     $PAGE_SIZE / 8, %ecx
        jb      1b

        lgdt    gdt_pointer
        mov     $CR4_PAE, %eax
        mov     %eax, %cr4
        mov     $early_pml4, %eax
        mov     %eax, %cr3
        mov     $MSR_EFER, %ecx
        rdmsr
        or      $EFER_LONG_MODE, %eax
        wrmsr
        mov     $CR0_PROTECTED_AND_PAGED, %eax
        mov     %eax, %cr0
        ljmp    $CODE_SELECTOR, $2f

        .code64
2:      mov     %esi, %esi              /* The upper half is undefined after the switch. */
        jmp     _start

        .section .bss.early_tables, "aw", @nobits
        .balign PAGE_SIZE
early_pml4:      .skip PAGE_SIZE
early_pdpt:      .skip PAGE_SIZE
early_directory: .skip PAGE_SIZE
