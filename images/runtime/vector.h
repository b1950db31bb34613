/*
 * Types for vector operands in inline assembly. gcc never touches the zmm and k registers, so they need no
 * clobbers and keep their values from one asm statement to the next.
 */
#pragma once
#include <stdint.h>

#define LANES 16

/* The card faults on a vector operand that is not aligned to its size. */
typedef struct {
  _Alignas(64) float lanes[LANES];
} floats;

typedef struct {
  _Alignas(64) int32_t lanes[LANES];
} integers;
