/* Interrupt entry: builds a `struct frame` on the stack and calls the vector's handler with it. */
#include "layout.h"

/* The exceptions for which the processor pushes an error code: 8, 10 to 14, and 17. */
#define WITH_ERROR_CODE 0x27d00

        .text
        .balign STUB_SIZE
        .globl interrupt_stubs
        .type interrupt_stubs, @function
interrupt_stubs:
        vector = 0
        .rept VECTOR_COUNT
        .if ((WITH_ERROR_CODE >> vector) & 1) == 0
        pushq   $0
        .endif
        pushq   $vector
        jmp     interrupt_entry
        .balign STUB_SIZE
        vector = vector + 1
        .endr
        .size interrupt_stubs, . - interrupt_stubs

        .type interrupt_entry, @function
interrupt_entry:
        .irp register, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rbx, rdx, rcx, rax
        push    %\register
        .endr
        cld
        mov     15 * 8(%rsp), %rax      /* the vector */
        mov     %rsp, %rdi
        call    *interrupt_handlers(, %rax, 8)
        .irp register, rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
        pop     %\register
        .endr
        add     $16, %rsp
        iretq
        .size interrupt_entry, . - interrupt_entry
