/** The small kernel around a random program. Its handlers log what they interrupt, and always resume. */
import { DATA, PAGE_TABLES, STACK } from '../support/rig.js';

export const MAX_THREADS = 8;
/** Shared data with random contents. Operands reach up to `REACH` bytes into it. */
export const SHARED = DATA + 0x1000;
export const REACH = 0x12000;
/** Pages that come when they are touched, and that programs take away again. */
export const ON_DEMAND = 0x400000;
/** A page that programs map to either of two pieces of code. */
export const OVERLAY = ON_DEMAND + 0x100000;
/** From a thread's stack to its second one, whose pages also come on demand. */
export const TO_USER_STACK = ON_DEMAND + 0x40000 - STACK;
export const END_OF_RAM = 0x1000000;
export const UNMAPPED = 0x40000000;
export const OPEN_PAGE = 7;
const SMALL_PAGES = 0x10000;
/** The page-table entry of an address from `ON_DEMAND` on. */
export const entryOf = (address: number) => SMALL_PAGES + ((address - ON_DEMAND) >> 12) * 8;

export const APIC = 0xfee00000;
export const [TIMER_VECTOR, IPI_VECTOR, LEAVE_RING_3] = [0x20, 0x41, 0x80];
export const [USER_CODE, USER_DATA] = [0x23, 0x2b];

/** The runtime's variables. The first five count events. */
export const VARIABLES = {
  faults: DATA,
  pageFaults: DATA + 8,
  ticks: DATA + 16,
  messages: DATA + 24,
  stackFaults: DATA + 32,
  checksum: DATA + 40,
  spinLock: DATA + 48,
};

/** After a fault a thread goes on behind the next of these NOPs. */
export const RESUME_HERE = '.byte 0x0f, 0x1f, 0x80; .long MARK';

export const STACK_SPACING = 0x4000;
export const stackOf = (thread: number) => STACK + thread * STACK_SPACING;

/** Leaves the page in the TLB. */
export const unmap = (page: number) => `movl $0, ${entryOf(page)}`;

/** Goes on in ring 3, with the stack that RDX points at. */
export const enterRing3 = (label: string) =>
  `push $${USER_DATA}; push %rdx; pushf; push $${USER_CODE}; push $${label}; iretq; ${label}:`;

const GATES = {
  0: 'fault',
  2: 'nmi',
  5: 'fault',
  6: 'fault',
  12: 'fault_with_code',
  13: 'fault_with_code',
  14: 'page_fault',
  16: 'fault',
  19: 'fault',
  [TIMER_VECTOR]: 'tick',
  [IPI_VECTOR]: 'message',
  [LEAVE_RING_3]: 'leave_ring_3',
};

/** A thread starts with its number in RAX, and calls `main` for ever. */
export const runtime = (timerPeriod: number) => `
  MARK = 0x6b72616d
  ${Object.entries(VARIABLES)
    .map(([name, address]) => `${name} = ${address}`)
    .join('\n')}

  start: lgdt gdtr; lidt idtr
  shl $4, %eax; add $tss_descriptors - gdt, %eax; ltr %ax
  mov $${USER_DATA}, %eax; mov %eax, %ds; mov %eax, %es
  movq $${SMALL_PAGES + OPEN_PAGE}, ${PAGE_TABLES + 0x2000 + (ON_DEMAND >> 21) * 8}
  movq $overlay_0 + ${OPEN_PAGE}, ${entryOf(OVERLAY)}
  mov $${APIC}, %eax
  movl $0x1ff, 0xf0(%rax)                         # enabled
  movl $0xb, 0x3e0(%rax)                          # undivided
  movl $0x20000 + ${TIMER_VECTOR}, 0x320(%rax)    # periodic
  movl $${timerPeriod}, 0x380(%rax)
  sti
  1: call main; jmp 1b

  # A difference between the engines must not be overwritten unseen, so it goes into the checksum.
  .macro log counter
    incq \\counter; rolq $7, checksum; push %rax
    .irp register, rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
      add %\\register, checksum
    .endr
    mov 8(%rsp), %rax; add 24(%rsp), %rax; xor %rax, checksum
  .endm

  page_fault:
    push %rax; mov %cr2, %rax; add %rax, checksum; sub $${ON_DEMAND}, %rax
    cmp $${REACH}, %rax; jb 1f
    cmp $${OVERLAY - ON_DEMAND}, %rax; jb 3f
    pop %rax
  fault_with_code:
    xchg %rax, (%rsp); add %rax, checksum; pop %rax
  fault:
    log faults
    mov 8(%rsp), %rax
    2: inc %rax; cmpl $MARK, -4(%rax); jne 2b
    mov %rax, 8(%rsp); pop %rax; iretq
  3: incq stackFaults
  1: shr $12, %eax; push %rbx; mov %eax, %ebx; shl $12, %ebx; add $${ON_DEMAND + OPEN_PAGE}, %ebx
    mov %rbx, ${SMALL_PAGES}(, %rax, 8); pop %rbx; pop %rax; add $8, %rsp
    log pageFaults
    pop %rax; iretq
  nmi: log messages
    pop %rax; iretq
  message: log messages
    jmp 1f
  tick: log ticks
    1: mov $${APIC}, %eax; movl $0, 0xb0(%rax); pop %rax; iretq
  leave_ring_3:
    movq $0x08, 8(%rsp); movq $0x10, 32(%rsp); iretq

  # The runtime starts at 1 MiB, so the second word of each address in these tables is 0x10.
  .balign 4096
  idt: ${Object.entries(GATES)
    .map(
      ([vector, name]) => `.org idt + 16 * ${vector}; .word ${name} - start, 0x08, 0xee00, 0x10, 0, 0, 0, 0`,
    )
    .join('\n')}
  idtr: .word . - idt - 1; .quad idt
  .balign 16
  gdt: .quad 0, 0x00af9b000000ffff, 0x00cf93000000ffff
    .quad 0x00cf9f000000ffff                      # 32-bit and conforming, so that either ring can call it
    .quad 0x00affb000000ffff, 0x00cff3000000ffff
  tss_descriptors: ${forEachThread((n) => `.word 103, tss_${n} - start, 0x8910, 0, 0, 0, 0, 0`)}
  gdtr: .word . - gdt - 1; .quad gdt
  ${forEachThread((n) => `tss_${n}: .long 0; .quad ${stackOf(n) + 0x1000}; .skip 92`)}
`;

const forEachThread = (line: (thread: number) => string) =>
  Array.from({ length: MAX_THREADS }, (_, thread) => line(thread)).join('\n');
