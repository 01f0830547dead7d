/* Solves a tracking problem from a state. */
#include "problem.h"

MPC_API void mpc_prepare_constraints(const mpc_problem *p)
{
    mpc_refresh_constraints(&p->solver,
                            mpc_starts_inside(&p->solver.iterate) ? MPC_NATURAL_ROW_SCALE : MPC_EXACT_ROW_SCALE);
}

MPC_API void mpc_reset(const mpc_problem *p)
{
    mpc_forget(&p->solver, 1);
    if (mpc_rule_count(p)) p->decisions.live->is_warm = 0;
}

/* Sets start. Returns whether it has changed. */
static int set_start(const mpc_problem *p, const mpc_io *x0)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    int moved = MPC_BATCHES && mpc_replace(n.x, x0, p->start);
    for (int i = MPC_BATCHES ? n.x : 0; i < n.z; i++) {
        const mpc_real value = i < n.x ? (mpc_real)x0[i] : p->u_prev[i - n.x];
        moved |= value != p->start[i];
        p->start[i] = value;
    }
    return moved;
}

/* Solves, and after a failure looks for the least-violation plan if it `recovers`. Out: whether there is a plan at
 * all. */
MPC_INLINE mpc_status find_plan(const mpc_problem *p, const mpc_io *x0, int recovers, int *ready)
{
    const mpc_iterate *s = &p->solver.iterate;
    const int is_new_start = set_start(p, x0);
    mpc_status status = MPC_NUMERICAL;
    s->live->stopped = 0;
    *ready = mpc_prepare(p) == MPC_READY;
    if (*ready) {
        mpc_fill_start(p);
        if (!mpc_rule_count(p)) status = mpc_optimise(&p->solver, is_new_start, recovers);
    } else {
        mpc_forget(&p->solver, 0);
        s->live->iterations = s->live->constrained = s->live->ran = 0;
    }
    MPC_ONLY(BRANCHING, if (mpc_rule_count(p)) status = mpc_search(p, is_new_start, recovers, *ready));
    status = mpc_timed(s, status);
    mpc_suspect_if(p, status != MPC_SOLVED && (status == MPC_NUMERICAL || mpc_is_merged(s)));
    p->live->status = (int)status;
    return status;
}

MPC_API mpc_status mpc_attempt(const mpc_problem *p, const mpc_io *x0)
{
    int ready;
    return find_plan(p, x0, 0, &ready);
}

MPC_API mpc_status mpc_solve(const mpc_problem *p, const mpc_io *x0, mpc_io *u0)
{
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_dims n = mpc_sizes(s);
    int ready;
    const mpc_status status = find_plan(p, x0, 1, &ready);
    if (mpc_shape_of(mpc_qp_of(p)).prices && status == MPC_UNBOUNDED) ready = 0;

    mpc_real *input = mpc_qp_of(p)->stage1;
    VEC_FOR (j, n.u) {
        const mpc_vec target = vec_load(p->target + n.z + j);
        vec_store(input + j, ready ? vec_add(mpc_planned(s, n.z + j), target) : target);
    }
    if (mpc_rule_count(p)) input = p->decisions.plan + n.z;
    else mpc_make_safe(p, 0, p->start + n.x, input);
    for (int j = 0; j < mpc_stated_inputs(p); j++) u0[j] = (mpc_io)input[j];
    return status;
}
