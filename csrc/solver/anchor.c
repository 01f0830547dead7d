/* The unconstrained optimum may lie so far from the plan that free + move has few digits left. The plan then takes its
 * place as the origin, and Newton's method goes on from there by the stated cost's own gradient. */
#include "../stages/products.h"
#include "solver.h"

#define MOST_CANCELLED MPC_BY_PRECISION(1e5, 30) /* the limits' correction over the plan, both as efforts */
#define LEAST_PLAN MPC_REAL(0.1)                 /* as a share of an input's span, where prices hold it at zero */

/* The largest effort of any one input of the plan. */
static mpc_real measure_plan(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_real largest = 0;
    mpc_complete_plan(s);
    for (int j = 0; j < n.u; j++) {
        mpc_real size = LEAST_PLAN * mpc_span_of(f, j);
        for (int at = n.z + j; at < n.N * n.sp; at += n.sp)
            size = mpc_max(size, mpc_abs(vec_lane(mpc_planned(s, at), 0)));
        largest =
            mpc_max(largest, size * size * mpc_max(f->input_scale[j], mpc_is_damped(f) ? f->damping[n.z + j] : 0));
    }
    return mpc_sqrt(largest);
}

MPC_API int mpc_is_blurred(const mpc_iterate *s)
{
    const mpc_real least =
        LEAST_PLAN * mpc_span_of(&s->factor, 0) * mpc_sqrt(s->factor.input_scale[0]); /* a quick floor */
    return s->live->effort > MOST_CANCELLED * least && s->live->effort > MOST_CANCELLED * measure_plan(s);
}

/* Runs free through the dynamics again, under feedback, since a sum may have missed them by its rounding. */
static void retrace_plan(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_real *miss = s->move;
    mpc_zero(n.sp, miss);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = f->free + k * n.sp, *next = stage + n.sp;
        mpc_feed_back(n.z, n.u, mpc_gain(f, n, f->gains, k), NULL, f->qp.stage0, miss);
        for (int j = n.z; j < n.s; j++) stage[j] += miss[j];
        mpc_times_F(&f->qp, n, k, stage, f->qp.live->affine ? f->qp.drift + (k + 1) * n.sp : NULL, f->qp.stage1);
        for (int i = 0; i < n.z; i++) {
            miss[i] = f->qp.stage1[i] - next[i];
            next[i] = f->qp.stage1[i];
        }
    }
}

MPC_API MPC_RARE void mpc_anchor(const mpc_solver *solver, const mpc_real *plan)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    mpc_complete_plan(s);
    if (plan) mpc_copy(n.trajectory, plan, s->factor.free);
    else mpc_axpy(n.trajectory, 1, s->move, s->factor.free);
    retrace_plan(s);
    mpc_zero(n.trajectory, s->move);
    s->live->least_effort = measure_plan(s);
    s->live->anchored = 1;
}
