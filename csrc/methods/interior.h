/* An interior-point method, for intervals that are hard or soft. It takes over where too many rows are active for a
 * dense factor: its memory and its steps are linear in the horizon, and their count hardly depends on the active set.
 * It needs no more of the QP than its products, so firmware has it for little flash. */
#ifndef MPC_INTERIOR_H
#define MPC_INTERIOR_H

#include "../iterate/iterate.h"

/* For the functions that a step spends its time in. */
#ifdef MPC_SELDOM_CROWDED
#define MPC_BARRIER_WORK MPC_RARE
#define MPC_BARRIER_UNROLL
#else
#define MPC_BARRIER_WORK MPC_SHARED
#define MPC_BARRIER_UNROLL MPC_UNROLL
#endif

/* One side of a row. */
typedef struct {
    mpc_real slack, force;
} mpc_barrier;

/* Where each part of the method's room starts, in reals, after two barriers for each row. The factor has `span` stages.
 * The cost-to-go is kept at the end of each span but the last, for the others to be worked out again. */
typedef struct {
    int curvature, w, H, T, vectors, factor, kept, end;
    int stage, triangle; /* the lengths of a stage of the factor, and of a packed cost-to-go */
} mpc_interior_plan;

MPC_INLINE mpc_interior_plan mpc_plan_interior(mpc_dims n, int span)
{
    mpc_interior_plan at = {.curvature = 4 * n.all_rows, .w = 5 * n.all_rows, .H = 5 * n.all_rows + n.all_inputs};
    at.stage = n.u * n.z + n.u * (n.u + 1) / 2;
    at.triangle = n.z * (n.z + 1) / 2;
    at.T = at.H + n.sp * n.s;
    at.vectors = at.T + n.zp * n.s;
    at.factor = at.vectors + 3 * n.sp + n.rp;
    at.kept = at.factor + span * at.stage;
    at.end = at.kept + (n.N - 1) / mpc_more(span, 1) * at.triangle;
    return at;
}

#define MPC_INTERIOR_ARRAYS(X, K) X(mpc_real, room, mpc_plan_interior(n, shape.span).end, shape.span, MPC_WORKING)

typedef struct {
    MPC_INTERIOR_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_interior;

MPC_INLINE int mpc_has_interior(const mpc_iterate *s) { return mpc_shape_of(mpc_stages(s)).span > 0; }

MPC_INLINE mpc_interior_plan mpc_interior_plan_of(const mpc_iterate *s)
{
    return mpc_plan_interior(mpc_sizes(s), mpc_shape_of(mpc_stages(s)).span);
}

/* Its room may be the dense factor's, so the members must have been removed. */
MPC_API mpc_status mpc_run_interior(const mpc_interior *m, const mpc_iterate *s);

/* Minimises move' H move / 2 + y' diag(curvature) y / 2 + force'y. The rows' y replaces `force`. Destroys w. */
MPC_API void mpc_solve_barrier(const mpc_interior *m, const mpc_iterate *s, const mpc_real *curvature, mpc_real *force);

#endif
