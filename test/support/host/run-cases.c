/*
 * Runs 64-bit cases on the host's processor (x86-64 Linux): see oracles.ts. A signal handler does all the work. It
 * takes the outcome of one case from the interrupted context, and returns into the next.
 */
#define _GNU_SOURCE
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { INT3 = 0xcc, FXSAVE_USED = 416, XSTATE_BV = 512, X87_AND_SSE = 3, RSP = 4, BP = 3, UD = 6 };
static const uint8_t MOV_RSP[] = {0x48, 0xbc};

/* It comes in with the code and the memory after it, and goes out with the memory. */
static struct {
    uint64_t registers[16];
    uint32_t flags, bitness, code_size, memory_address, memory_size, has_fxsave, vector, stop;
} header;
static uint8_t fxsave[512];

static const int REGISTERS[16] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI,
                                  REG_R8,  REG_R9,  REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15};

static void fail(const char *what) {
    perror(what);
    exit(1);
}

static void get(void *bytes, size_t size) {
    if (size && fread(bytes, size, 1, stdin) != 1) fail("a case is cut short");
}

static void *memory(void) { return (void *)(uintptr_t)header.memory_address; }

static void report(const mcontext_t *context) {
    for (int i = 0; i < 16; i++) header.registers[i] = context->gregs[REGISTERS[i]];
    header.flags = context->gregs[REG_EFL];
    header.vector = context->gregs[REG_TRAPNO];
    header.stop = context->gregs[REG_RIP] - CODE;
    /* Under some hypervisors the closing INT3 now and then raises #UD. */
    if (header.vector == UD && header.stop == header.code_size) {
        header.vector = BP;
        header.stop++;
    }
    memcpy(fxsave, context->fpregs, FXSAVE_USED);
    fwrite(&header, sizeof header, 1, stdout);
    if (header.has_fxsave) fwrite(fxsave, sizeof fxsave, 1, stdout);
    fwrite(memory(), 1, header.memory_size, stdout);
}

static void start(mcontext_t *context) {
    memset((void *)CODE, INT3, header.code_size);
    if (fread(&header, sizeof header, 1, stdin) != 1) exit(0);
    if (header.has_fxsave) {
        get(fxsave, sizeof fxsave);
        memcpy(context->fpregs, fxsave, FXSAVE_USED);
        ((uint8_t *)context->fpregs)[XSTATE_BV] |= X87_AND_SSE;
    }
    get(memory(), header.memory_size);
    get((void *)CODE, header.code_size);
    for (int i = 0; i < 16; i++) context->gregs[REGISTERS[i]] = header.registers[i];
    context->gregs[REG_EFL] = header.flags;
    /* Not every host returns from a signal with an RSP that is not canonical, so a prologue loads it. */
    uint8_t *prologue = (uint8_t *)CODE - 10;
    memcpy(prologue, MOV_RSP, 2);
    memcpy(prologue + 2, &header.registers[RSP], 8);
    context->gregs[REG_RSP] = DATA;
    context->gregs[REG_RIP] = (uintptr_t)prologue;
}

static void on_signal(int signal, siginfo_t *info, void *interrupted) {
    (void)info;
    mcontext_t *context = &((ucontext_t *)interrupted)->uc_mcontext;
    if (signal != SIGUSR1) report(context);
    start(context);
}

static void map(uintptr_t address, int protection) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
    if (mmap((void *)address, AREA_SIZE, protection, flags, -1, 0) == MAP_FAILED) fail("mmap");
}

int main(void) {
    static char stack[1 << 18];
    map(CODE, PROT_READ | PROT_WRITE | PROT_EXEC);
    map(CODE - AREA_SIZE, PROT_READ | PROT_WRITE | PROT_EXEC);
    map(DATA, PROT_READ | PROT_WRITE);
    memset((void *)CODE, INT3, AREA_SIZE);
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    const int signals[] = {SIGUSR1, SIGTRAP, SIGILL, SIGFPE, SIGSEGV, SIGBUS};
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) sigaction(signals[i], &action, NULL);
    raise(SIGUSR1);
}
