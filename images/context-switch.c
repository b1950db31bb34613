/* Three tasks share one hardware thread under a timer. Each keeps its own values in all the vector state. */
#include "kernel.h"
#include "vector.h"

#define EACH_MASK ".irp n, 0, 1, 2, 3, 4, 5, 6, 7\n"
#define EACH_ZMM \
  ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, " \
  "28, 29, 30, 31\n"

enum { TASKS = 3, ZMMS = 32, MASKS = 8, ROUNDS = 1001, TIME_SLICE = 2003, LEAST_SWITCHES = 100 };
enum { DEFAULT_MXCSR = 0x200000, ROUNDING_SHIFT = 13, INTERRUPTS_ON = 0x200 };

/* FXSAVE covers only the x87 and MXCSR. The rest follows it, where Intel's Linux has it. */
struct vector_state {
  _Alignas(64) uint8_t fxsave[512], header[64];
  integers zmm[ZMMS];
  uint16_t k[MASKS];
};

static struct task {
  struct frame frame;
  struct vector_state vectors;
  _Alignas(16) char stack[STACK_SIZE];
} tasks[TASKS];

static unsigned current, switches;
static atomic_uint finished;

static void store_registers(struct vector_state *state) {
  asm volatile(EACH_ZMM "vmovaps %%zmm\\n, 64 * \\n(%0)\n.endr" : : "r"(state->zmm) : "memory");
  asm volatile(EACH_MASK "kmov %%k\\n, %%eax; mov %%ax, 2 * \\n(%0)\n.endr" : : "r"(state->k) : "rax", "memory");
}

static void load_registers(const struct vector_state *state) {
  asm volatile(EACH_ZMM "vmovaps 64 * \\n(%0), %%zmm\\n\n.endr" : : "r"(state->zmm) : "memory");
  asm volatile(EACH_MASK "movzwl 2 * \\n(%0), %%eax; kmov %%eax, %%k\\n\n.endr" : : "r"(state->k) : "rax", "memory");
}

static void save(struct vector_state *state) {
  asm volatile("fxsave64 %0" : "=m"(state->fxsave));
  store_registers(state);
}

/* The order matters: on the card, FXRSTOR clears the low 128 bits of every zmm register. */
static void restore(const struct vector_state *state) {
  asm volatile("fxrstor64 %0" : : "m"(state->fxsave));
  load_registers(state);
}

static void on_timer(struct frame *frame) {
  tasks[current].frame = *frame;
  save(&tasks[current].vectors);
  current = (current + 1) % TASKS;
  restore(&tasks[current].vectors);
  *frame = tasks[current].frame;
  switches++;
  end_of_interrupt();
}

static int32_t first_value(int task, int zmm, int lane) { return task << 24 | zmm << 16 | lane; }
static uint16_t first_mask(int task, int k) { return 0x1357 * (task * MASKS + k + 1); }

static void exercise(int task) {
  struct vector_state state;
  const int32_t step = task + 1;
  uint32_t mxcsr = DEFAULT_MXCSR | step << ROUNDING_SHIFT, final_mxcsr;
  for (int zmm = 0; zmm < ZMMS; zmm++)
    for (int lane = 0; lane < LANES; lane++) state.zmm[zmm].lanes[lane] = first_value(task, zmm, lane);
  for (int k = 0; k < MASKS; k++) state.k[k] = first_mask(task, k);

  load_registers(&state);
  asm volatile("ldmxcsr %0" : : "m"(mxcsr));
  long double x87_sum = 0;
  for (int round = 0; round < ROUNDS; round++) {
    asm volatile(EACH_ZMM "vpaddd %0%{1to16%}, %%zmm\\n, %%zmm\\n\n.endr" : : "m"(step));
    asm volatile(EACH_MASK "knot %k\\n, %k\\n\n.endr");
    asm volatile("fiaddl %1" : "+t"(x87_sum) : "m"(step));
  }
  asm volatile("stmxcsr %0" : "=m"(final_mxcsr));
  store_registers(&state);

  for (int zmm = 0; zmm < ZMMS; zmm++)
    for (int lane = 0; lane < LANES; lane++)
      check(state.zmm[zmm].lanes[lane] == first_value(task, zmm, lane) + ROUNDS * step,
            "task %d lost lane %d of zmm%d", task, lane, zmm);
  for (int k = 0; k < MASKS; k++) /* ROUNDS is odd. */
    check((state.k[k] ^ first_mask(task, k)) == UINT16_MAX, "task %d lost k%d", task, k);
  check(final_mxcsr == mxcsr, "task %d lost MXCSR", task);
  check((int)x87_sum == ROUNDS * step, "task %d lost the x87's stack", task);
  finished++;
}

static _Noreturn void task_main(int task) {
  exercise(task);
  for (;;) asm volatile("hlt");
}

int kernel_main(void) {
  /* This code is task 0. The others start as if an interrupt had stopped them at their first instruction. */
  for (int task = 1; task < TASKS; task++) {
    tasks[task].frame = (struct frame){
        .rip = (uintptr_t)task_main,
        .rdi = task,
        .rsp = (uintptr_t)&tasks[task].stack[STACK_SIZE - sizeof(void *)],
        .cs = CODE_SELECTOR,
        .ss = DATA_SELECTOR,
        .rflags = INTERRUPTS_ON,
    };
    save(&tasks[task].vectors);
  }

  set_handler(TIMER_VECTOR, on_timer);
  start_timer(TIME_SLICE);
  asm volatile("sti" : : : "memory");
  exercise(0);
  asm volatile("cli" : : : "memory");
  while (finished < TASKS) wait_for_interrupt();

  check(switches >= LEAST_SWITCHES, "there were only %u switches", switches);
  print("%d tasks kept every zmm, k, MXCSR and x87 value through %u switches\n", TASKS, switches);
  return 0;
}
