/* Solves a tracking problem from a state. */
#include "problem.h"

MPC_API void mpc_prepare_limits(const mpc_problem *p) { mpc_refresh_limits(&p->solver, 1); }

MPC_API void mpc_reset(const mpc_problem *p) { mpc_forget(&p->solver, 1); }

/* Sets start. Returns whether it has changed. */
static int set_start(const mpc_problem *p, const mpc_io *x0)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    int moved = 0;
    for (int i = 0; i < n.z; i++) {
        const mpc_real value = i < n.x ? (mpc_real)x0[i] : p->u_prev[i - n.x];
        moved |= value != p->start[i];
        p->start[i] = value;
    }
    return moved;
}

MPC_API mpc_status mpc_solve(const mpc_problem *p, const mpc_io *x0, mpc_io *u0)
{
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_dims n = mpc_sizes(s);
    const int moved = set_start(p, x0), ready = mpc_prepare(p) == MPC_READY;
    mpc_status status = MPC_NUMERICAL;
    if (ready) {
        mpc_fill_start(p);
        status = mpc_optimise(&p->solver, moved);
    } else {
        mpc_forget(&p->solver, 0);
        s->live->iterations = s->live->limited = 0;
    }

    mpc_real *input = mpc_qp_of(p)->stage1;
    for (int j = 0; j < n.u; j++) input[j] = ready ? mpc_planned(s, n.z + j) + p->target[n.z + j] : p->target[n.z + j];
    mpc_clip_input(p, 0, p->start + n.x, input);
    for (int j = 0; j < n.u; j++) u0[j] = (mpc_io)input[j];
    p->live->status = (int)status;
    return status;
}
