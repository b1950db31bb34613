/* Boots by PVH, which QEMU and knc-vm share, maps 128 MiB in 4 KiB pages, and enters 64-bit mode. */
#define PAGES 32768
#define OPEN 7

        .section .note.pvh, "a", @note
        .balign 4
        .long 4, 4, 18
        .asciz "Xen"
        .long start

        .text
        .code32
        .globl start, pml4
start:  xor %ecx, %ecx
1:      mov %ecx, %eax
        shl $12, %eax
        or $OPEN, %eax
        mov %eax, tables(, %ecx, 8)
        cmp $PAGES / 512, %ecx
        jae 2f
        add $tables, %eax
        mov %eax, directory(, %ecx, 8)
2:      inc %ecx
        cmp $PAGES, %ecx
        jb 1b
        movl $directory + OPEN, pointers
        movl $pointers + OPEN, pml4

        mov $pml4, %eax
        mov %eax, %cr3
        mov $0x620, %eax                /* PAE, OSFXSR, OSXMMEXCPT */
        mov %eax, %cr4
        mov $0xc0000080, %ecx
        mov $0x101, %eax                /* EFER: long mode, SYSCALL */
        xor %edx, %edx
        wrmsr
        mov $0x80000033, %eax
        mov %eax, %cr0
        lgdt gdtr
        ljmp $8, $1f

        .code64
1:      mov $16, %eax
        mov %eax, %ss
        mov $stack_top, %esp
        call workload
        mov %rax, %rdi
        call finish

        .data
        /* In the order that SYSCALL and SYSRET expect. */
gdt:    .quad 0, 0x00af9b000000ffff, 0x00cf93000000ffff, 0x00cff3000000ffff, 0x00affb000000ffff
gdtr:   .word gdtr - gdt - 1
        .long gdt

        .bss
        .balign 4096
pml4:   .skip 4096
pointers: .skip 4096
directory: .skip 4096
tables: .skip PAGES * 8
        .skip 1 << 20
stack_top:

        .section .note.GNU-stack, "", @progbits
