/* Reads results out of the workspace. Only mpc_clip_input is on a step's path. */
#include "kernels.h"

MPC_API void mpc_clip_input(const mpc_solver *s, int k, const mpc_real *u_prev, mpc_real *u)
{
    const mpc_dims n = mpc_dims_of(s);
    for (int j = 0; j < n.u; j++)
        if (!mpc_is_finite(u[j])) u[j] = 0;
    /* Rate rows come before input rows, so the input bounds have the last word. */
    for (int i = 0; i < n.rows && s->row[i].input >= 0; i++) {
        const int j = s->row[i].input, is_rate = n.z > n.x && s->stated_rows[i * n.sp + n.x + j] != 0;
        const mpc_real origin = is_rate && mpc_is_finite(u_prev[j]) ? u_prev[j] : 0;
        u[j] = mpc_clip(u[j], origin + s->lower[k * n.rp + i], origin + s->upper[k * n.rp + i]);
    }
}

/* The plan with its inputs clipped. An unfinished plan may change much by that, so its states are simulated afresh. */
static void assemble_plan(const mpc_solver *s, mpc_dims n, mpc_real *plan)
{
    for (int i = 0; i < n.trajectory; i++) plan[i] = mpc_planned(s, i);
    mpc_copy(n.z, s->start, plan);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = plan + k * n.sp, *next = stage + n.sp;
        mpc_clip_input(s, k, stage + n.x, stage + n.z);
        mpc_copy(n.z - n.x, stage + n.z, next + n.x);
        if (s->status == MPC_SOLVED) continue;
        mpc_matvec(n.z, n.s, mpc_F(s, n, k), stage, NULL, s->stage[0]);
        for (int i = 0; i < n.x; i++) next[i] = s->stage[0][i] + s->c[k * n.x + i];
    }
}

/* A stiff row's weight would magnify the error in its breach, so there the multiplier gives the cost. */
static mpc_real soft_cost(const mpc_solver *s, int i, mpc_real breach)
{
    const int stiff = s->status == MPC_SOLVED && s->limited && s->softness[i] < s->reach[i] * s->reach[i];
    return stiff ? s->softness[i] * s->lambda[i] * s->lambda[i] / 2 : breach * breach / (2 * s->softness[i]);
}

/* The soft rows' cost, and the hard ones' largest breach. */
static mpc_quality judge_limits(mpc_solver *s, mpc_dims n, const mpc_real *plan)
{
    mpc_quality quality = {0, 0, 0, s->iterations};
    mpc_real *y = s->dy;
    mpc_row_values(s, plan, s->bias, y);
    for (int i = 0; i < n.all_rows; i++) {
        const mpc_real breach = mpc_breach(s, i, y[i]);
        if (s->softness[i] == 0) quality.primal = mpc_max(quality.primal, breach);
        else quality.cost += soft_cost(s, i, breach);
    }
    for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);)
        for (int at = 0; at < n.all_rows; at += n.rp)
            quality.primal = mpc_max(quality.primal, mpc_cone_breach(cone, y + at, NULL));
    return quality;
}

/* |g|, in the inverse Hessian's norm, for the gradient g in `adjoint`. */
static mpc_real gradient_norm(mpc_solver *s, mpc_dims n)
{
    mpc_backward(s, &s->factor, n.N - 1, s->adjoint, s->w);
    return mpc_sqrt(mpc_dot(n.all_inputs, s->w, s->w));
}

static mpc_real dual_residual(mpc_solver *s, mpc_dims n)
{
    if (!s->limited) return 0;
    mpc_hessian_times(s, s->move, s->damped, s->adjoint);
    const mpc_real force = mpc_sqrt(mpc_abs(mpc_dot(n.trajectory, s->move, s->adjoint)));
    mpc_row_forces(s, s->lambda, s->adjoint, s->adjoint);
    return force > 0 ? gradient_norm(s, n) / force : 0;
}

MPC_API mpc_quality mpc_report(mpc_solver *s, mpc_real *x, mpc_real *u)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_real *plan = s->step;
    assemble_plan(s, n, plan);
    for (int k = 0; k <= n.N; k++) mpc_copy(n.x, plan + k * n.sp, x + k * n.x);
    for (int k = 0; k < n.N; k++) mpc_copy(n.u, plan + k * n.sp + n.z, u + k * n.u);

    mpc_quality quality = judge_limits(s, n, plan);
    mpc_axpy(n.trajectory, -1, s->target, plan);
    mpc_zero(n.x, plan); /* x_0 costs nothing */
    mpc_hessian_times(s, plan, 0, s->adjoint);
    quality.cost += mpc_dot(n.trajectory, plan, s->adjoint) / 2;
    quality.dual = dual_residual(s, n);
    return quality;
}

MPC_API void mpc_policy(mpc_solver *s, mpc_real *K, mpc_real *P)
{
    const mpc_dims n = mpc_dims_of(s);
    mpc_real *cost_to_go = s->matrix[0], *gain = s->factor.gains;
    mpc_copy(n.sp * n.z, s->Qf, cost_to_go);
    for (int k = n.N;; k--) {
        mpc_transpose(n.x, n.x, cost_to_go, n.sp, P + k * n.x * n.x, n.x);
        if (k == 0) break;
        mpc_riccati_step(s, k - 1, mpc_W(s, n, k - 1), cost_to_go, gain, MPC_LEAST_PIVOT);
        for (int j = 0; j < n.u; j++)
            for (int i = 0; i < n.x; i++) K[((k - 1) * n.u + j) * n.x + i] = -gain[i * n.up + j];
    }
    s->stale |= MPC_STALE_FACTOR; /* its first gain was the scratch */
}
