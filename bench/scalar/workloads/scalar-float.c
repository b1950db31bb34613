/* Gravitating bodies in SSE2 double precision. */
#include "../workload.h"

enum { BODIES = 16 };

static double position[BODIES][3], velocity[BODIES][3];

uint64_t workload(void) {
  uint64_t seed = 1;
  for (int i = 0; i < BODIES; i++)
    for (int axis = 0; axis < 3; axis++) position[i][axis] = (int)(next_random(&seed) % 1000) / 7.0;
  for (int step = 0; step < 40000; step++)
    for (int i = 0; i < BODIES; i++) {
      for (int j = 0; j < BODIES; j++) {
        double gap[3], squared = 0.5;
        for (int axis = 0; axis < 3; axis++) {
          gap[axis] = position[j][axis] - position[i][axis];
          squared += gap[axis] * gap[axis];
        }
        double pull = 0.01 / (squared * __builtin_sqrt(squared));
        for (int axis = 0; axis < 3; axis++) velocity[i][axis] += gap[axis] * pull;
      }
      for (int axis = 0; axis < 3; axis++) position[i][axis] += velocity[i][axis] * 0.01;
    }
  return (int64_t)(position[0][0] * 1e12);
}
