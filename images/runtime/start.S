/* How threads reach C: the boot thread from _start, and the others from the trampoline. */
#include "layout.h"

        .text
        .globl _start
        .type _start, @function
/* The bootstrap enters here in 64-bit mode. knc-vm also passes boot_params in RSI. */
_start: mov     $boot_stack_top, %esp
        xor     %ebp, %ebp
        mov     %rsi, %rdi
        call    set_up_kernel
        .size _start, . - _start

        .type enter_thread, @function
/* Every thread comes this way: it takes the kernel's segments and the stack of its APIC ID. */
enter_thread:
        mov     $1, %eax
        cpuid
        shr     $24, %ebx
        imul    $STACK_SLOT_SIZE, %rbx, %rax
        movabs  $STACK_SLOTS + STACK_SLOT_SIZE, %rsp
        add     %rax, %rsp

        lgdt    gdt_pointer(%rip)
        mov     $DATA_SELECTOR, %eax
        mov     %eax, %ds
        mov     %eax, %es
        mov     %eax, %ss
        pushq   $CODE_SELECTOR
        pushq   $1f
        lretq

1:      xor     %ebp, %ebp              /* A backtrace ends here. */
        mov     %ebx, %edi
        call    thread_main
        ud2
        .size enter_thread, . - enter_thread

/* Runs from its copy at TRAMPOLINE, and goes from real mode straight to long mode. */
        .section .rodata.trampoline, "a"
        .code16
        .globl trampoline, trampoline_end
trampoline:
        lgdtl   %cs:gdt_pointer - trampoline
        mov     $CR4_PAE, %eax
        mov     %eax, %cr4
        mov     $page_map, %eax
        mov     %eax, %cr3
        mov     $MSR_EFER, %ecx
        rdmsr
        or      $EFER_LONG_MODE, %eax
        wrmsr
        mov     $CR0_PROTECTED_AND_PAGED, %eax
        mov     %eax, %cr0
        ljmpl   $CODE_SELECTOR, $enter_thread

        .globl gdt_pointer
gdt_pointer:
        .word   gdt_end - gdt - 1
        .quad   gdt
trampoline_end:

/* The accessed bits are set already, so that the processor never writes here. */
        .section .rodata.gdt, "a"
        .balign 8
gdt:    .quad   0
        .quad   0x00af9b000000ffff      /* 64-bit code, ring 0 */
        .quad   0x00cf93000000ffff      /* data */
gdt_end:

        .bss
        .balign 64
        .skip   PAGE_SIZE
boot_stack_top:
