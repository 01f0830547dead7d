/* Reads results out of the core. None of this is on a step's path. */
#include "../stages/cones.h"
#include "solver.h"

MPC_API MPC_RARE void mpc_read_plan(const mpc_iterate *s, mpc_real *plan)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_complete_plan(s);
    if (mpc_keeps_plan()) {
        mpc_copy(n.trajectory, f->free, plan);
        if (s->live->limited) mpc_axpy(n.trajectory, 1, s->move, plan);
        return;
    }
    mpc_zero(n.trajectory, plan);
    if (s->live->limited) mpc_rollout(f, s->usual_gains, s->w, NULL, plan, NULL, NULL);
    mpc_roll_out_free(f, mpc_feedforward(f), NULL);
    mpc_axpy(n.trajectory, 1, f->free, plan);
}

MPC_API mpc_real mpc_multiplier(const mpc_iterate *s, mpc_status status, int i)
{
    const mpc_qp *qp = mpc_stages(s);
    if (!s->live->limited) return 0;
    const mpc_real lambda = s->lambda[i], softness = mpc_softness(qp, i), y = s->factor.y_free[i] + s->y[i];
    const mpc_real lower = qp->lower[i], upper = qp->upper[i], breach = y - mpc_clip(y, lower, upper);
    if (status == MPC_INFEASIBLE && lambda == 0) return breach;
    /* On a row that only touches one bound, rounding may leave a push on the other. */
    if (status == MPC_SOLVED && upper > lower && lambda * ((upper - y) - (y - lower)) > 0) return 0;
    /* No method sees a soft row that the inputs cannot move, but its breach has a price all the same. */
    return softness > 0 && s->factor.reach[i] == 0 ? breach / softness : lambda;
}

/* A stiff row's weight would magnify the error in its breach, so there the multiplier gives the cost. */
static mpc_real soft_cost(const mpc_iterate *s, mpc_status status, int i, mpc_real breach)
{
    const mpc_real softness = mpc_softness(mpc_stages(s), i), reach = s->factor.reach[i];
    const int stiff = status == MPC_SOLVED && s->live->limited && softness < reach * reach;
    return stiff ? softness * s->lambda[i] * s->lambda[i] / 2 : breach * breach / (2 * softness);
}

MPC_API mpc_real mpc_judge_limits(const mpc_iterate *s, mpc_status status, const mpc_real *y, mpc_real *cost)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    mpc_real largest = 0;
    for (int i = 0; i < n.all_rows; i++) {
        const mpc_real breach = mpc_breach(qp, i, y[i]);
        if (mpc_softness(qp, i) == 0) largest = mpc_max(largest, breach);
        else *cost += soft_cost(s, status, i, breach);
    }
    MPC_FOR_CONES (cone, qp)
        for (int at = 0; at < n.all_rows; at += n.rp) largest = mpc_max(largest, mpc_cone_breach(cone, y + at, NULL));
    return largest;
}

MPC_API mpc_real mpc_dual_residual(const mpc_iterate *s)
{
    const mpc_real effort = s->live->limited ? mpc_effort(s) : 0;
    if (!(effort > 0)) return 0;
    mpc_backward(&s->factor, s->factor.gains, s->lambda, s->factor.adjoint, s->w);
    return mpc_sqrt(mpc_dot(mpc_sizes(s).all_inputs, s->w, s->w)) / effort;
}
