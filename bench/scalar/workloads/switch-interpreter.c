/* A stack machine, dispatched by a switch, that adds up the lengths of Collatz sequences. */
#include "../workload.h"

enum { PUSH, LOAD, STORE, ADD, SUBTRACT, MULTIPLY, HALVE, AND, JUMP, JUMP_IF_ZERO, STOP };
enum { START, N, STEPS };

static __attribute__((noipa)) uint64_t interpret(const uint8_t *program, uint64_t *variables) {
  uint64_t stack[16], *top = stack;
  for (const uint8_t *pc = program;;) {
    switch (*pc++) {
      case PUSH: *++top = *pc++; break;
      case LOAD: *++top = variables[*pc++]; break;
      case STORE: variables[*pc++] = *top--; break;
      case ADD: top--, top[0] += top[1]; break;
      case SUBTRACT: top--, top[0] -= top[1]; break;
      case MULTIPLY: top--, top[0] *= top[1]; break;
      case HALVE: *top >>= 1; break;
      case AND: top--, top[0] &= top[1]; break;
      case JUMP: pc = program + *pc; break;
      case JUMP_IF_ZERO: pc = *top-- ? pc + 1 : program + *pc; break;
      case STOP: return variables[STEPS];
    }
  }
}

uint64_t workload(void) {
  static const uint8_t program[] = {
      /*  0 */ LOAD, START, STORE, N,
      /*  4 */ LOAD, N, PUSH, 1, SUBTRACT, JUMP_IF_ZERO, 44,
      /* 11 */ LOAD, STEPS, PUSH, 1, ADD, STORE, STEPS,
      /* 18 */ LOAD, N, LOAD, N, PUSH, 1, AND, JUMP_IF_ZERO, 39,
      /* 27 */ PUSH, 3, MULTIPLY, PUSH, 1, ADD, STORE, N, JUMP, 4, STOP, STOP,
      /* 39 */ HALVE, STORE, N, JUMP, 4,
      /* 44 */ LOAD, START, PUSH, 1, SUBTRACT, STORE, START, LOAD, START, JUMP_IF_ZERO, 37, JUMP, 0};
  uint64_t variables[] = {[START] = 80000, [STEPS] = 0};
  return interpret(program, variables);
}
