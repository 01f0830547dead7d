/* A step of iterative LQR: the Riccati sweep of the merit's slope, then the model itself under the feedback. */
#include "steps.h"

MPC_API mpc_real nl_ilqr_direction(mpc_planner *p)
{
    mpc_backward(nl_factor(p), nl_factor(p)->gains, NULL, p->slope, nl_iterate(p)->w);
    return mpc_dot(nl_dims(p).all_inputs, nl_iterate(p)->w, nl_iterate(p)->w);
}

/* u = u_now + K (z - z_now) - length L^-T w */
MPC_API int nl_ilqr_move(mpc_planner *p, mpc_real length)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *change = p->scratch, *w = nl_qp(p)->stage1;
    mpc_copy(n.z, p->now.plan, p->trial.plan);
    for (int k = 0; k < n.N; k++) {
        const mpc_real *now = p->now.plan + k * n.sp;
        mpc_real *stage = p->trial.plan + k * n.sp;
        for (int i = 0; i < n.z; i++) change[i] = stage[i] - now[i];
        for (int j = 0; j < n.u; j++) w[j] = length * nl_iterate(p)->w[k * n.u + j];
        mpc_feed_back(n.z, n.u, nl_factor(p)->gains + k * n.gain, w, nl_qp(p)->stage0, change);
        for (int j = n.z; j < n.s; j++) stage[j] = now[j] + change[j];
        if (!nl_advance(p, k, stage, stage + n.sp, 0)) return 0;
    }
    return nl_evaluate(p, &p->trial, NL_VALUES, 1);
}
