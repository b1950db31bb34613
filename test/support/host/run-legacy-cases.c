/*
 * Runs 16- and 32-bit cases as a Multiboot kernel: see oracles.ts. They come in a module, in the layout of
 * run-cases.c, and run in ring 3. Their outcomes go to QEMU's debug console.
 */
#include <stdint.h>

enum { INT3 = 0xcc, DEBUG_CONSOLE = 0xe9, DEBUG_EXIT = 0xf4, VECTORS = 16, STUB_SIZE = 16, USER_GATE = 0xee };
enum { KERNEL_CODE = 0x08, FLAT_DATA = 0x10, CODE_32 = 0x1b, DATA_32 = 0x23, CODE_16 = 0x2b, DATA_16 = 0x33 };
enum { TASK = 0x38, KERNEL_STACK = 0x8000, PROLOGUE = 0xfff0 };

static struct {
    struct { uint32_t low, high; } registers[16];
    uint32_t flags, bitness, code_size, memory_address, memory_size, has_fxsave, vector, stop;
} header;

/* `pushed` is as PUSHAD leaves it, from EDI to EAX. */
struct frame { uint32_t pushed[8], vector, error, eip, cs, eflags, esp, ss; };

static const uint8_t *next, *end;

__asm__(".text; .align 4; .long 0x1badb002, 0, -0x1badb002\n"
        ".globl _start; _start: mov $0x7000, %esp; push %ebx; call boot\n"
        ".align 16; stubs: .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n"
        "  .align 16; .if \\n != 8 && (\\n < 10 || \\n > 14); push $0; .endif; push $\\n; jmp trap\n"
        ".endr\n"
        "trap: pusha; cld; push %ss; pop %ds; push %ss; pop %es; push %esp; call finish; pop %eax\n"
        "resume: push %esp; call start; pop %eax; mov 56(%esp), %ds; mov 56(%esp), %es\n"
        "  popa; add $8, %esp; iret\n");
extern const char stubs[];

static void get(void *bytes, uint32_t size) {
    __asm__ volatile("rep movsb" : "+D"(bytes), "+S"(next), "+c"(size) : : "memory");
}

static void put(const void *bytes, uint32_t size) {
    __asm__ volatile("rep outsb" : "+S"(bytes), "+c"(size) : "d"(DEBUG_CONSOLE) : "memory");
}

static uint32_t *saved(struct frame *frame, int index) { return index == 4 ? &frame->esp : &frame->pushed[7 - index]; }
static uint32_t code_offset(void) { return header.bitness == 16 ? 0 : CODE; }

void finish(struct frame *frame) {
    for (int i = 0; i < 8; i++) header.registers[i].low = *saved(frame, i);
    header.flags = frame->eflags;
    header.vector = frame->vector;
    header.stop = frame->eip - code_offset();
    put(&header, sizeof header);
    put((void *)header.memory_address, header.memory_size);
}

/* IRET to a 16-bit stack loads only SP, so 16-bit code is entered through MOV ESP and a jump. */
static uint32_t prologue_16(uint32_t esp) {
    struct __attribute__((packed)) { uint8_t mov[2]; uint32_t esp; uint8_t jmp; uint16_t distance; } *code =
        (void *)(CODE + PROLOGUE);
    *code = (__typeof__(*code)){{0x66, 0xbc}, esp, 0xe9, (uint16_t)-(PROLOGUE + sizeof *code)};
    return PROLOGUE;
}

void start(struct frame *frame) {
    if (next == end) __asm__ volatile("outb %%al, %0; hlt" : : "N"(DEBUG_EXIT), "a"(0));
    get(&header, sizeof header);
    get((void *)header.memory_address, header.memory_size);
    get((void *)CODE, header.code_size);
    ((uint8_t *)CODE)[header.code_size] = INT3;
    for (int i = 0; i < 8; i++) *saved(frame, i) = header.registers[i].low;
    frame->eflags = header.flags;
    frame->eip = header.bitness == 16 ? prologue_16(frame->esp) : CODE;
    frame->cs = header.bitness == 16 ? CODE_16 : CODE_32;
    frame->ss = header.bitness == 16 ? DATA_16 : DATA_32;
}

static uint64_t small_segment(uint32_t base, uint64_t access) {
    return 0xffff | (uint64_t)base << 16 | access << 40;
}

void boot(const uint32_t *multiboot) {
    static uint32_t task[26] = {0, KERNEL_STACK, FLAT_DATA};
    static uint64_t gdt[8] = {0, 0x00cf9b000000ffff, 0x00cf93000000ffff, 0x00cffb000000ffff, 0x00cff3000000ffff};
    static struct { uint16_t low, selector, type, high; } idt[VECTORS];
    const uint8_t *const *module = (void *)multiboot[6];
    next = module[0];
    end = module[1];
    gdt[CODE_16 >> 3] = small_segment(CODE, 0xfb);
    gdt[DATA_16 >> 3] = small_segment(DATA, 0xf3);
    gdt[TASK >> 3] = small_segment((uint32_t)task, 0x89);
    for (int i = 0; i < VECTORS; i++) {
        uint32_t stub = (uint32_t)stubs + i * STUB_SIZE;
        idt[i] = (__typeof__(*idt)){stub, KERNEL_CODE, USER_GATE << 8, stub >> 16};
    }
    struct __attribute__((packed)) { uint16_t limit; void *base; } gdtr = {sizeof gdt - 1, gdt}, idtr = {sizeof idt - 1, idt};
    __asm__ volatile("lgdt %0; lidt %1; ltr %w2; sub %3, %%esp; jmp resume"
                     : : "m"(gdtr), "m"(idtr), "r"(TASK), "i"(sizeof(struct frame)) : "memory");
}
