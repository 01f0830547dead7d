/* The simulated quadrotor. On a real one, sensors give x and the motors take u. */
#include "controller.h"
#include "plant.h"

enum { NX = CONTROLLER_NX, NU = CONTROLLER_NU };

static void advance_plant(float *x, const float *u)
{
    float next[NX];
    for (int i = 0; i < NX; i++) {
        next[i] = c[i];
        for (int j = 0; j < NX; j++) next[i] += A[i * NX + j] * x[j];
        for (int j = 0; j < NU; j++) next[i] += B[i * NU + j] * u[j];
    }
    for (int i = 0; i < NX; i++) x[i] = next[i];
}
