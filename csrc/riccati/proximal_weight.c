/* The proximal term that prices call for. A price has no curvature to size it by, so it goes by the constraints. In a
 * linear program that is what gives each row a scale. */
#include "../stages/cones.h"
#include "factor.h"

/* A length that is far beyond a nearer one comes from a bound that stands for none. The origin may be all but on that
 * nearer bound, which therefore counts as at least 1 in its own units. */
MPC_INLINE mpc_real within_reach(mpc_real length, mpc_real nearer)
{
    return nearer > 0 ? mpc_min(length, MPC_MOST_SPAN * mpc_max(nearer, 1)) : length;
}

/* Sets `room` to the widest that each row has at any stage; or if it is never bounded on both sides, to minus its
 * farthest bound. */
static void measure_rooms(const mpc_qp *qp, mpc_real *room)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int i = 0; i < n.rows; i++) {
        mpc_real widest = 0, farthest = 0;
        for (int at = 0; at < n.staged_rows; at += n.rp) {
            const mpc_real lower = qp->lower[mpc_bound_at(at, i)], upper = qp->upper[mpc_bound_at(at, i)];
            const mpc_real distance = mpc_min(mpc_abs(upper - qp->bias[at + i]), mpc_abs(lower - qp->bias[at + i]));
            if (mpc_is_finite(upper - lower)) widest = mpc_max(widest, within_reach(upper - lower, distance));
            if (mpc_is_finite(distance)) farthest = mpc_max(farthest, distance);
        }
        room[i] = widest > 0 ? widest : -farthest;
    }
    MPC_FOR_HELD_CONES (cone, qp)
        for (int i = cone.first % n.rp; i < cone.last % n.rp && cone.ball; i++)
            room[i] = mpc_max(room[i], 2 * qp->bias[cone.last]);
}

typedef struct {
    mpc_real span;       /* how far the constraints let an input go */
    mpc_real multiplier; /* the least that a constraint's price exerts on it, or infinity */
} leeway;

/* Follows a pulse of input j, for the few stages that it needs to reach every state. */
static leeway measure_leeway(const mpc_factor *f, const mpc_real *room, int j)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *stage = qp->stage0, *next = qp->stage1, nearest = MPC_INFINITY, farthest = 0;
    leeway found = {.span = MPC_INFINITY, .multiplier = MPC_INFINITY};
    mpc_zero(n.sp, stage);
    stage[n.z + j] = 1;
    for (int k = 0; k < mpc_fewer(n.N, n.x + 1); k++) {
        for (int i = 0; i < n.rows; i++) {
            const mpc_real y = mpc_abs(mpc_dot(n.s, mpc_Gt(qp, n, k) + i * n.sp, stage));
            const mpc_real price = mpc_max(mpc_price(qp, k * n.rp + i), mpc_price(qp, n.staged_rows - n.rp + i));
            if (y > 0 && room[i] > 0) found.span = mpc_min(found.span, room[i] / y);
            if (y > 0 && room[i] < 0) nearest = mpc_min(nearest, -room[i] / y);
            if (y > 0 && room[i] < 0) farthest = mpc_max(farthest, -room[i] / y);
            if (price * y > 0) found.multiplier = mpc_min(found.multiplier, price * y);
        }
        mpc_matvec(n.z, n.s, mpc_F(qp, n, k), stage, NULL, next);
        mpc_zero(n.sp, stage);
        mpc_copy(n.z, next, stage);
    }
    /* Of lone bounds, the farthest may be one that the input barely moves, and the nearest one that the origin is
     * on. */
    if (!mpc_is_finite(found.span))
        found.span = farthest > 0 ? mpc_max(2 * nearest, MPC_LEAST_SPAN * within_reach(farthest, nearest)) : 1;
    return found;
}

/* The most that the gradient makes of one input's span. It looks only a few stages on, as an unstable plant would
 * magnify it past anything that the constraints allow. */
static mpc_real largest_gain(const mpc_qp *qp, const mpc_real *span)
{
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *p = qp->stage0, *h = qp->stage1, largest = 0;
    for (int k = n.N - 1; k >= 0; k--) {
        if ((n.N - 1 - k) % (2 * n.x + 2) == 0) mpc_copy(n.z, qp->gradient + (k + 1) * n.sp, p);
        mpc_matvec(n.s, n.z, mpc_Ft(qp, n, k), p, qp->gradient + k * n.sp, h);
        for (int j = 0; j < n.u; j++) largest = mpc_max(largest, mpc_abs(h[n.z + j]) * span[j]);
        mpc_copy(n.z, h, p);
    }
    return largest;
}

MPC_API MPC_RARE void mpc_measure_proximal_basis(const mpc_factor *f, mpc_real *proximal_basis)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *span = proximal_basis + MPC_SPANS, by_constraints = MPC_INFINITY;
    measure_rooms(qp, f->per_row);
    for (int j = 0; j < n.u; j++) {
        const leeway found = measure_leeway(f, f->per_row, j);
        span[j] = found.span;
        by_constraints = mpc_min(by_constraints, found.multiplier * found.span);
    }

    /* A constraint's price may be a high one that is never paid, so it counts only for want of a gradient. */
    const mpc_real by_gradient = mpc_shape_of(qp).prices ? largest_gain(qp, span) : 0;
    const mpc_real stake = (by_gradient > 0 ? by_gradient : by_constraints) / MPC_THROW;
    proximal_basis[MPC_FLAT_SHARE] = by_gradient > 0 ? MPC_SWAMPED : 0;
    proximal_basis[MPC_HOLD] = mpc_is_finite(stake) ? stake : 0;
}
