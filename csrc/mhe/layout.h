/* How much room an estimator takes, and how that is divided. */
#ifndef MPC_MHE_LAYOUT_H
#define MPC_MHE_LAYOUT_H

#include "../linalg/kalman.h"
#include "../nonlinear/integrate.h"
#include "../qp/small.h"
#include "types.h"

typedef struct {
    int x, u, p, y, z, q;
    int zp, yp;  /* z and y, padded */
    int slots;   /* in the ring */
    int V;       /* entries of that matrix */
    int values;  /* the most of a function */
    int columns; /* likewise, of its Jacobian */
    int in_time; /* the room for each reflector of a time update */
    int by_y;    /* and of a measurement update, whose last entry is the innovation */
    int record, stage, scratch;
    int free; /* the most coordinates that the readings leave free */
    int capacity;
} mhe_dims;

/* For kernels with so many lanes. More never take less room. */
MPC_INLINE mhe_dims mhe_measure_sizes(mhe_sizes s, int lanes)
{
    mhe_dims n;
    n.x = s.nx, n.u = s.nu, n.p = s.np, n.y = s.ny, n.z = s.nx + s.estimated, n.q = s.noises;
    n.zp = (n.z + lanes - 1) & -lanes, n.yp = (n.y + lanes - 1) & -lanes;
    n.slots = s.window ? s.window + 1 : 0;
    n.V = s.correlated ? n.y * n.y : n.y;
    n.values = mpc_more(n.x, n.y), n.columns = mpc_more(n.z, n.x + n.u);
    n.in_time = MPC_REFLECTOR(n.q + n.z), n.by_y = MPC_REFLECTOR(n.zp + 1) + 1;
    n.record = n.z + n.u + n.p + n.y + 1 + n.z * n.q + n.V;
    n.stage = n.zp * (n.z + 7) + n.z * n.in_time + n.y * n.by_y;
    n.scratch = mpc_more(n.zp * (2 * n.z + n.q + 2), s.correlated ? 2 * n.y * n.yp + MPC_REFLECTOR(2 * n.y) : 0);
    n.free = n.z + s.window * n.q;
    n.capacity = s.capacity;
    return n;
}

typedef struct {
    double records, evaluation, reals, indices; /* doubles, so that an absurd window cannot wrap around */
} mhe_lengths;

/* The reals are scratch, the stages, and then the arrays of bounds.c. */
MPC_INLINE mhe_lengths mhe_lengths_of(mhe_sizes s, int lanes)
{
    const mhe_dims n = mhe_measure_sizes(s, lanes);
    const int spare = mpc_more(MPC_DIFFERENCE_SPARE(n.values, n.columns), MPC_NOISE_SPARE(n.values, n.columns));
    const double m = n.capacity, stages = n.slots + 1;
    const double for_bounds = (m + 1) * MPC_REFLECTOR(n.free) + m * (m + 1) / 2 + m * (2 * m + 4) + MPC_SMALL_REALS(m);
    mhe_lengths lengths;
    lengths.records = stages * n.record;
    lengths.evaluation =
        n.values * (1 + n.columns) + mpc_more(spare, s.integrates * MPC_INTEGRATION_SPARE(n.x, n.columns));
    lengths.reals = n.scratch + stages * n.stage + (m > 0 ? for_bounds : 0) + lanes;
    lengths.indices = m > 0 ? 2 * (m + 1) + MPC_SMALL_INTS(m, m) : 0;
    return lengths;
}

#endif
