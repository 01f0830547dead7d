/* Gives a solution in the problem's own terms. None of this is on a step's path. */
#include "../stages/products.h"
#include "problem.h"

/* The inputs are made safe. An unfinished plan may change much by that, so its states are simulated afresh. */
MPC_API MPC_RARE void mpc_assemble_plan(const mpc_problem *p, mpc_real *plan)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    if (mpc_has_searched(p)) {
        mpc_copy(n.trajectory, p->decisions.plan, plan);
        return;
    }
    mpc_fill_start(p);
    mpc_read_plan(&p->solver.iterate, plan);
    mpc_axpy(n.trajectory, 1, p->target, plan);
    mpc_zero(n.sp - n.z, plan + n.N * n.sp + n.z);

    mpc_copy(n.z, p->start, plan);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = plan + k * n.sp, *next = stage + n.sp;
        mpc_make_safe(p, k, stage + n.x, stage + n.z);
        if (mpc_shape_of(qp).peaks) mpc_lower_peaks(p, k, stage);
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
        for (int j = 0; j < n.given && u && k < n.N; j++) u[k * n.given + j] = (mpc_io)plan[n.z + j];
    }
}

MPC_API int mpc_plan(const mpc_problem *p, mpc_io *x, mpc_io *u)
{
    mpc_assemble_plan(p, p->plan);
    mpc_split_plan(mpc_dims_of(mpc_qp_of(p)), p->plan, x, u);
    return p->solver.iterate.live->iterations;
}

/* v'M v, for M (size, size) with columns ld apart. */
static mpc_real square_in(int size, const mpc_real *M, int ld, const mpc_real *v)
{
    mpc_real sum = 0;
    for (int j = 0; j < size; j++) sum += v[j] * mpc_dot_exactly(size, M + j * ld, v);
    return sum;
}

/* Twice the cost of an error from the reference, by the weights as stated. */
static mpc_real weigh_error(const mpc_problem *p, const mpc_real *error)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *du = qp->stage0, sum = 0;
    for (int k = 0; k < n.N; k++, error += n.sp) {
        const int set = mpc_shape_of(qp).varying_weights ? k : 0;
        for (int j = 0; j < n.z - n.x; j++) du[j] = error[n.z + j] - error[n.x + j];
        sum += square_in(n.u, p->R + set * n.u * n.u, n.u, error + n.z) +
               square_in(n.z - n.x, p->R_du + set * n.u * n.u, n.u, du);
        if (k + 1 < n.N) sum += square_in(n.x, p->Q + set * n.x * n.x, n.x, error + n.sp);
    }
    return sum + square_in(n.z, qp->tail_cost, n.sp, error);
}

/* The QP's weights will do, unless they have outputs in them too. Scratch: pull, a trajectory. */
static mpc_real tracking_cost(const mpc_problem *p, const mpc_real *error, mpc_real *pull)
{
    const mpc_factor *f = &p->solver.iterate.factor;
    const mpc_dims n = mpc_dims_of(&f->qp);
    if (!mpc_shape_of(&f->qp).costs) mpc_hessian_times(&f->qp, mpc_hessian_of(&f->qp), error, pull);
    const mpc_real twice = mpc_shape_of(&f->qp).costs ? weigh_error(p, error) : mpc_dot(n.trajectory, error, pull);
    mpc_zero(n.sp, f->qp.stage0);
    mpc_add_tail_slope(f, f->qp.stage0);
    return twice / 2 + mpc_dot(n.z, error + n.N * n.sp, f->qp.stage0);
}

MPC_API MPC_RARE mpc_quality mpc_judge_plan(const mpc_problem *p, mpc_real *plan, mpc_real *room)
{
    const mpc_iterate *s = &p->solver.iterate;
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real cost = 0;
    if (mpc_has_searched(p)) return p->decisions.live->quality;

    mpc_row_values(qp, plan, p->shift, room);
    const mpc_real primal = mpc_judge_constraints(s, (mpc_status)p->live->status, room, &cost);
    for (int k = 0; k < n.N && mpc_shape_of(qp).gradient; k++) {
        cost += mpc_evaluate_costs(p, k, 0, plan + k * n.sp, NULL);
        if (k + 1 < n.N || !mpc_shape_of(qp).infinite) cost += mpc_evaluate_costs(p, k, 1, plan + (k + 1) * n.sp, NULL);
    }
    mpc_axpy(n.trajectory, -1, p->target, plan);
    mpc_zero(n.x, plan); /* x_0 costs nothing */
    cost += tracking_cost(p, plan, room);
    if (mpc_shape_of(qp).rests) { /* whose squares are among the weights */
        mpc_zero(n.sp, room);
        cost += mpc_evaluate_end(p, room);
        cost += mpc_dot(n.s, room, plan + (n.N - 1) * n.sp);
    }
    const mpc_real dual = s->live->constrained ? mpc_dual_residual(s, room) : 0;
    const mpc_quality quality = {.cost = (mpc_io)cost,
                                 .primal = (mpc_io)primal,
                                 .dual = (mpc_io)dual,
                                 .gap = p->live->status == MPC_SOLVED ? 0 : (mpc_io)INFINITY,
                                 .iterations = s->live->iterations,
                                 .methods = s->live->ran};
    return quality;
}

MPC_API mpc_quality mpc_report(const mpc_problem *p, mpc_io *x, mpc_io *u)
{
    mpc_plan(p, x, u);
    return mpc_judge_plan(p, p->plan, p->judging);
}

MPC_API void mpc_state_multipliers(const mpc_problem *p, mpc_real *multiplier, mpc_io *lambda)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    MPC_FOR_CONES (cone, qp)
        for (int k = 0; k < n.N && mpc_absorbs_slope(p, cone); k++)
            multiplier[k * n.rp + cone.last] *= mpc_stated_slope(p, cone, k);
    for (int k = 0; k < n.N; k++) {
        for (int i = 0; i < n.rows; i++) *lambda++ = (mpc_io)multiplier[k * n.rp + i];
        for (int i = n.rows; i < mpc_stated_rows(p); i++)
            *lambda++ = k < n.N - 1 ? 0 : (mpc_io)multiplier[mpc_entry_of(n, k, i)];
    }
}

MPC_API void mpc_multipliers(const mpc_problem *p, mpc_io *lambda)
{
    if (mpc_has_searched(p)) mpc_copy(mpc_dims_of(mpc_qp_of(p)).all_rows, p->decisions.multipliers, p->values);
    else mpc_read_multipliers(&p->solver.iterate, (mpc_status)p->live->status, p->values);
    mpc_state_multipliers(p, p->values, lambda);
}

MPC_API void mpc_tail_slope(const mpc_problem *p, mpc_io *slope)
{
    const mpc_qp *qp = mpc_qp_of(p);
    mpc_zero(mpc_dims_of(qp).sp, qp->stage0);
    mpc_add_tail_slope(&p->solver.iterate.factor, qp->stage0);
    for (int i = 0; i < mpc_dims_of(qp).z; i++) slope[i] = (mpc_io)qp->stage0[i];
}

MPC_API void mpc_policy(const mpc_problem *p, mpc_io *K, mpc_io *P)
{
    const mpc_factor *f = &p->solver.iterate.factor;
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_real *cost_to_go = f->matrix0, *gain = f->edit_gains;
    mpc_copy(n.sp * n.z, f->qp.terminal, cost_to_go);
    for (int k = n.N;; k--) {
        for (int j = 0; j < n.z; j++)
            for (int i = 0; i < n.z; i++) P[(k * n.z + j) * n.z + i] = (mpc_io)cost_to_go[j * n.sp + i];
        if (k == 0) break;
        mpc_riccati_step(f, k - 1, mpc_W(&f->qp, n, mpc_hessian_of(&f->qp), k - 1), cost_to_go, gain, MPC_LEAST_PIVOT);
        for (int j = 0; j < n.u; j++)
            for (int i = 0; i < n.z; i++) K[((k - 1) * n.u + j) * n.z + i] = (mpc_io)-gain[i * n.up + j];
    }
    mpc_mark_dirty(&p->solver, MPC_DIRTY_HESSIAN); /* its first gain was the scratch */
}
