/* Brings derived data up to date, redoing only what mpc_set has outdated. */
#include "kernels.h"

/* Whether `what` was stale. It counts as fresh from here on. */
static int take_stale(mpc_solver *s, unsigned what)
{
    const int was = (s->stale & what) != 0;
    s->stale &= ~what;
    return was;
}

/* Sets drift, y_target and the feedforward of the unconstrained policy on the error from the target. */
static void follow_target(mpc_solver *s, mpc_dims n)
{
    mpc_real *target = s->target, *drift = s->drift;
    mpc_copy(n.x, target + n.sp, target);
    for (int k = 0; k < n.N; k++) /* with u_ref_k in both places, du is the difference of the errors */
        for (int j = 0; j < n.z - n.x; j++) target[k * n.sp + n.x + j] = target[k * n.sp + n.z + j];
    for (int j = 0; j < n.z - n.x; j++) target[n.N * n.sp + n.x + j] = target[(n.N - 1) * n.sp + n.z + j];

    mpc_row_values(s, target, s->bias, s->y_target);
    mpc_stage_products(n.N, mpc_shape_of(s).varying_model, n.z, n.s, s->F, target, n.sp, NULL, drift + n.sp, n.sp);
    for (int k = 1; k <= n.N; k++) {
        for (int i = 0; i < n.z; i++) drift[k * n.sp + i] -= target[k * n.sp + i];
        for (int i = 0; i < n.x; i++) drift[k * n.sp + i] += s->c[(k - 1) * n.x + i];
    }
    s->drifts = mpc_dot(n.trajectory, drift, drift) != 0;
    if (!s->drifts) return;

    /* The feedforward is the Newton step from any trajectory that obeys the dynamics. */
    mpc_zero(n.zp, s->free);
    mpc_rollout(s, &s->factor, NULL, drift, s->free);
    mpc_hessian_times(s, s->free, s->damped, s->adjoint);
    mpc_backward(s, &s->factor, n.N - 1, s->adjoint, s->feedforward);
}

MPC_API mpc_error mpc_prepare(mpc_solver *s)
{
    if (take_stale(s, MPC_STALE_MODEL)) mpc_pack_model(s);
    if (take_stale(s, MPC_STALE_WEIGHTS)) mpc_pack_weights(s);
    if (take_stale(s, MPC_STALE_ROWS)) mpc_pack_rows(s);
    if (take_stale(s, MPC_STALE_BIAS)) mpc_pack_bias(s);
    if (s->stale & MPC_STALE_FACTOR) {
        mpc_measure_inputs(s);
        mpc_error error = s->stale & MPC_STALE_TERMINAL && s->settings.follow_model ? mpc_solve_dare(s) : MPC_READY;
        if (!error) error = mpc_factorise(s);
        if (error) return error;
        take_stale(s, MPC_STALE_TERMINAL | MPC_STALE_FACTOR);
    }
    if (take_stale(s, MPC_STALE_TARGET)) follow_target(s, mpc_dims_of(s));
    return MPC_READY;
}

MPC_API void mpc_prepare_limits(mpc_solver *s)
{
    if (!mpc_shape_of(s).rows) return;
    if (take_stale(s, MPC_STALE_REACH)) mpc_measure_reach(s);
    if (mpc_shape_of(s).method == MPC_ADMM) {
        if (s->stale & MPC_STALE_PENALTY) mpc_start_penalty(s);
    } else if (take_stale(s, MPC_STALE_ACTIVE)) {
        mpc_forget_responses(s);
    }
}
