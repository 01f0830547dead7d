/* Obstacles, balls and cones, as one row each: |v - centre| - slope t, for listed entries v and t of (x, u).
 * A table is: the count of v; the number of stages, 1 or N; the columns of v and then of t; and for each stage,
 * the centre and then the slope. */
#include "steps.h"

/* A plan that heads straight for an obstacle's centre is at a saddle, with no reason to prefer either side. */
#define NL_ON_AXIS MPC_REAL(1e-6)
#define NL_TILT MPC_REAL(1e-2)

/* row = the gradient. With `tilt`, one that lies on an axis is turned a little off it. */
MPC_INLINE void nl_distance_slopes(mpc_dims n, const mpc_io *table, const mpc_io *centre, const mpc_real *stage,
                                   mpc_real distance, int tilt, mpc_real *row)
{
    const int count = (int)table[0];
    const mpc_real inverse = distance > 0 ? 1 / distance : 0;
    mpc_zero_stage(n.sp, row);
    for (int i = 0; i < count; i++) {
        const int entry = nl_entry(n, (int)table[2 + i]);
        const mpc_real share = (stage[entry] - (mpc_real)centre[i]) * inverse;
        row[entry] = tilt && mpc_abs(share) < NL_ON_AXIS ? NL_TILT : share;
    }
}

/* block += weight (I - row row'), on the entries of v. */
static void nl_distance_curvature(mpc_dims n, const mpc_io *table, const mpc_real *row, mpc_real weight,
                                  mpc_real *block)
{
    for (int i = 0; i < (int)table[0]; i++) {
        const int entry = nl_entry(n, (int)table[2 + i]);
        mpc_axpy(n.sp, -weight * row[entry], row, block + entry * n.sp);
        block[entry * n.sp + entry] += weight;
    }
}

MPC_API void nl_measure_distances(mpc_planner *p, const mpc_function *f, nl_point *point, nl_depth depth)
{
    const mpc_dims n = nl_dims(p);
    const mpc_io *table = (const mpc_io *)f->context;
    const int count = (int)table[0], t = nl_entry(n, (int)table[2 + count]), stride = table[1] > 1 ? count + 1 : 0;
    for (int k = 0, at = f->row; k < n.N; k++, at += n.rp) {
        const mpc_io *centre = table + 3 + count + k * stride;
        const mpc_real *stage = point->plan + (k + f->ahead) * n.sp, multiplier = p->lambda[at];
        mpc_real squares = 0;
        for (int i = 0; i < count; i++) {
            const mpc_real offset = stage[nl_entry(n, (int)table[2 + i])] - (mpc_real)centre[i];
            squares += offset * offset;
        }
        const mpc_real distance = mpc_sqrt(squares);
        point->y[at] = distance - (mpc_real)centre[count] * stage[t];
        if (depth == NL_VALUES || (depth == NL_SHEAR && multiplier == 0)) continue;

        mpc_real *held = nl_row(p, n, k, f->row), *row = depth == NL_SHEAR ? nl_qp(p)->stage0 : held;
        nl_distance_slopes(n, table, centre, stage, distance, p->iterations == 0 && point->y[at] < nl_qp(p)->lower[at],
                           row);
        if (nl_has_curvature() && depth == NL_HESSIANS && multiplier != 0 && distance > 0)
            nl_distance_curvature(n, table, row, multiplier / distance, p->curvature + (k + f->ahead) * nl_block(n));
        row[t] -= (mpc_real)centre[count];
        if (depth != NL_SHEAR) continue;
        mpc_axpy(n.sp, multiplier, row, p->shear + (k + f->ahead) * n.sp);
        mpc_axpy(n.sp, -multiplier, held, p->shear + (k + f->ahead) * n.sp);
    }
}
