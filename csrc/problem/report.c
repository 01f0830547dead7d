/* Gives a solution in the problem's own terms. None of this is on a step's path. */
#include "../stages/products.h"
#include "problem.h"

/* The inputs are made safe. An unfinished plan may change much by that, so its states are simulated afresh. */
MPC_API MPC_RARE void mpc_assemble_plan(const mpc_problem *p, mpc_real *plan)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_fill_start(p);
    mpc_read_plan(&p->solver.iterate, plan);
    mpc_axpy(n.trajectory, 1, p->target, plan);
    mpc_zero(n.sp - n.z, plan + n.N * n.sp + n.z);

    mpc_copy(n.z, p->start, plan);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = plan + k * n.sp, *next = stage + n.sp;
        mpc_make_safe(p, k, stage + n.x, stage + n.z);
        for (int j = 0; j < n.z - n.x; j++) next[n.x + j] = stage[n.z + j];
        if (p->live->status == MPC_SOLVED) continue;
        mpc_times_F(qp, n, k, stage, NULL, qp->stage1);
        for (int i = 0; i < n.x; i++) next[i] = qp->stage1[i] + (p->c ? p->c[k * n.x + i] : 0);
    }
}

MPC_API void mpc_split_plan(mpc_dims n, const mpc_real *plan, mpc_io *x, mpc_io *u)
{
    for (int k = 0; k <= n.N; k++, plan += n.sp) {
        for (int i = 0; i < n.x && x; i++) x[k * n.x + i] = (mpc_io)plan[i];
        for (int j = 0; j < n.u && u && k < n.N; j++) u[k * n.u + j] = (mpc_io)plan[n.z + j];
    }
}

MPC_API int mpc_plan(const mpc_problem *p, mpc_io *x, mpc_io *u)
{
    mpc_assemble_plan(p, p->plan);
    mpc_split_plan(mpc_dims_of(mpc_qp_of(p)), p->plan, x, u);
    return p->solver.iterate.live->iterations;
}

MPC_API mpc_quality mpc_report(const mpc_problem *p, mpc_io *x, mpc_io *u)
{
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_dims_of(qp);
    const int iterations = mpc_plan(p, x, u);
    mpc_real *plan = p->plan, cost = 0;

    mpc_row_values(qp, plan, p->shift, p->values);
    const mpc_real primal = mpc_judge_limits(s, (mpc_status)p->live->status, p->values, &cost);
    mpc_axpy(n.trajectory, -1, p->target, plan);
    mpc_zero(n.x, plan); /* x_0 costs nothing */
    mpc_hessian_times(qp, mpc_hessian_of(qp), plan, s->factor.adjoint);
    cost += mpc_dot(n.trajectory, plan, s->factor.adjoint) / 2;
    mpc_zero(n.sp, qp->stage0);
    mpc_add_tail_slope(&s->factor, qp->stage0);
    cost += mpc_dot(n.z, qp->stage0, plan + n.N * n.sp);
    const mpc_quality quality = {
        .cost = (mpc_io)cost, .primal = (mpc_io)primal, .dual = (mpc_io)mpc_dual_residual(s), .iterations = iterations};
    return quality;
}

MPC_API void mpc_multipliers(const mpc_problem *p, mpc_io *lambda)
{
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_dims n = mpc_sizes(s);
    for (int at = 0; at < n.all_rows; at += n.rp)
        for (int i = 0; i < n.rows; i++) *lambda++ = (mpc_io)mpc_multiplier(s, (mpc_status)p->live->status, at + i);
}

MPC_API void mpc_policy(const mpc_problem *p, mpc_io *K, mpc_io *P)
{
    const mpc_factor *f = &p->solver.iterate.factor;
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *cost_to_go = f->matrix0, *gain = f->gains;
    mpc_copy(n.sp * n.z, f->qp.terminal, cost_to_go);
    for (int k = n.N;; k--) {
        for (int j = 0; j < n.z; j++)
            for (int i = 0; i < n.z; i++) P[(k * n.z + j) * n.z + i] = (mpc_io)cost_to_go[j * n.sp + i];
        if (k == 0) break;
        mpc_riccati_step(f, k - 1, mpc_W(&f->qp, n, mpc_hessian_of(&f->qp), k - 1), cost_to_go, gain, MPC_LEAST_PIVOT);
        for (int j = 0; j < n.u; j++)
            for (int i = 0; i < n.z; i++) K[((k - 1) * n.u + j) * n.z + i] = (mpc_io)-gain[i * n.up + j];
    }
    mpc_announce(&p->solver, MPC_NEW_HESSIAN); /* its first gain was the scratch */
}
