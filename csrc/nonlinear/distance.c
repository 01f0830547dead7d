/* Obstacles, balls and cones, as one row each: |v - centre| - slope t, for listed entries v and t of (x, u).
 * A table is: the count of v; the number of stages, 1 or N; the columns of v and then of t; and for each stage,
 * the centre and then the slope. */
#include "differences.h"
#include "steps.h"

/* A plan that heads straight for an obstacle's centre is at a saddle, with no reason to prefer either side. */
#define NL_ON_AXIS ((mpc_io)1e-6)
#define NL_TILT ((mpc_io)1e-2)

MPC_API void nl_distance(const mpc_io *table, int k, mpc_real lower, int columns, const mpc_evaluation *e)
{
    const mpc_io *argument = e->x; /* which u follows */
    mpc_io *jacobian = e->jacobian;
    const int count = (int)table[0];
    const mpc_io *column = table + 2, *centre = column + (count + 1) * (table[1] > 1 ? k + 1 : 1);
    mpc_io distance = 0;
    for (int i = 0; i < count; i++) {
        const mpc_io offset = argument[(int)column[i]] - centre[i];
        distance += offset * offset;
    }
    distance = MPC_IO(sqrt)(distance);
    *e->value = distance - centre[count] * argument[(int)column[count]];
    if (!jacobian) return;

    for (int j = 0; j < columns; j++) jacobian[j] = 0;
    for (int i = 0; i < count; i++) {
        const mpc_io share = distance > 0 ? (argument[(int)column[i]] - centre[i]) / distance : 0;
        jacobian[(int)column[i]] = *e->value < (mpc_io)lower && MPC_IO(fabs)(share) < NL_ON_AXIS ? NL_TILT : share;
    }
    for (int j = 0; j < columns * columns && e->hessian; j++) e->hessian[j] = 0;
    for (int i = 0; i < count && e->hessian && distance > 0; i++) {
        for (int j = 0; j < count; j++) {
            const int a = (int)column[i], b = (int)column[j];
            e->hessian[a * columns + b] = *e->weights / distance * ((mpc_io)(i == j) - jacobian[a] * jacobian[b]);
        }
    }
    jacobian[(int)column[count]] -= centre[count];
}
