/* The adjoint of a solve and its gains, in the problem's own terms. */
#include "../stages/products.h"
#include "derive.h"

/* Leaves the plan in p->plan and its multipliers in p->values. Returns how many rows are held. */
static int hold_plan(const mpc_problem *p)
{
    const mpc_solver *solver = &p->solver;
    mpc_assemble_plan(p, p->plan);
    mpc_refresh_constraints(solver, MPC_EXACT_ROW_SCALE);
    mpc_read_multipliers(&solver->iterate, (mpc_status)p->live->status, p->values);
    mpc_row_values(mpc_qp_of(p), p->plan, p->shift, solver->newton.split.z);
    return mpc_hold_constraints(solver, solver->newton.split.z, p->values);
}

MPC_API void mpc_gains(const mpc_problem *p, mpc_io *K)
{
    mpc_read_gains(&p->solver.iterate.factor, mpc_held_gains(&p->solver, hold_plan(p)), K);
    mpc_forget(&p->solver, 0);
}

/* For the cost's gradient g, which is destroyed. The Lagrangian has no slope in the inputs, so the feedback in this
 * pass changes nothing but that rounding does not grow with the open loop. */
static void find_costates(const mpc_problem *p, mpc_real *g, const mpc_real *multiplier, mpc_io *costates)
{
    const mpc_factor *f = &p->solver.iterate.factor;
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *costate = qp->stage0, *h = qp->stage1;
    if (n.rows) mpc_row_gradient(qp, multiplier, g, g);
    mpc_copy(n.sp, g + n.N * n.sp, costate);
    for (int k = n.N;; k--) {
        for (int i = 0; i < n.z; i++) costates[k * n.z + i] = (mpc_io)costate[i];
        if (!k) break;
        mpc_times_Ft(qp, n, k - 1, costate, g + (k - 1) * n.sp, h);
        mpc_eliminate_input(n.z, n.u, mpc_gain(f, n, f->gains, k - 1), h, costate, p->solver.iterate.w);
    }
}

/* The QP has the dynamics inside the rows that look ahead, and a hard cone's slope inside its last row. */
static void state_multipliers(const mpc_problem *p, mpc_real *multiplier, mpc_io *multipliers, mpc_io *costates)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_state_multipliers(p, multiplier, multipliers);
    for (int k = 0; k < n.N; k++) {
        for (int i = 0; i < (k < n.N - 1 ? n.rows : mpc_stated_rows(p)); i++) {
            const mpc_real push = multiplier[mpc_entry_of(n, k, i)], *row = mpc_stated_row(p, n, k, i);
            for (int a = 0; a < n.x && push != 0 && mpc_looks_ahead(p, i); a++)
                costates[(k + 1) * n.z + a] += (mpc_io)(push * row[a]);
        }
    }
}

static mpc_io *copy_rows(mpc_dims n, int count, int width, const mpc_real *rows, mpc_io *out)
{
    for (int i = 0; i < count; i++)
        for (int j = 0; j < n.s; j++) *out++ = j < width && rows ? (mpc_io)rows[i * n.sp + j] : 0;
    return out;
}

static void describe_tail(const mpc_problem *p, mpc_io *tail)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_zero(n.sp, qp->stage0);
    mpc_add_tail_slope(&p->solver.iterate.factor, qp->stage0);
    tail = copy_rows(n, n.z, n.z, qp->tail_cost, tail);
    tail = copy_rows(n, 1, n.z, qp->stage0, tail);
    tail = copy_rows(n, n.s, n.s, qp->tail, tail);
    copy_rows(n, 1, n.s, mpc_shape_of(qp).infinite && mpc_shape_of(qp).gradient ? qp->tail_gradient : NULL, tail);
}

static void read_loss(mpc_dims n, const mpc_io *dx, const mpc_io *du, mpc_real *g)
{
    mpc_zero(n.trajectory, g);
    for (int k = 0; k <= n.N; k++) {
        for (int i = 0; i < n.x; i++) g[k * n.sp + i] = (mpc_real)dx[k * n.x + i];
        for (int j = 0; j < n.u && k < n.N; j++) g[k * n.sp + n.z + j] = (mpc_real)du[k * n.u + j];
    }
}

MPC_API void mpc_find_adjoint(const mpc_problem *p, const mpc_io *dx, const mpc_io *du, const mpc_adjoint *out)
{
    const mpc_solver *solver = &p->solver;
    const mpc_factor *f = &solver->iterate.factor;
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int held = hold_plan(p);
    mpc_real *g = solver->spare + n.trajectory, *v = solver->newton.gradient,
             *multiplier = solver->newton.split.multiplier;
    mpc_io *costates = out->costates + (n.N + 1) * n.z;

    mpc_axpy(n.trajectory, -1, p->target, p->plan);
    mpc_copy(n.trajectory, p->plan, f->free);
    mpc_find_gradient(f);
    mpc_copy(n.trajectory, f->adjoint, g);
    find_costates(p, g, p->values, out->costates);
    state_multipliers(p, p->values, out->multipliers, out->costates);

    read_loss(n, dx, du, g);
    mpc_solve_held(solver, held, g, v);
    mpc_split_plan(n, v, out->x, out->u);
    mpc_hessian_times(&f->qp, mpc_hessian_of(&f->qp), v, f->adjoint);
    mpc_axpy(n.trajectory, 1, f->adjoint, g);
    find_costates(p, g, multiplier, costates);
    state_multipliers(p, multiplier, out->multipliers + n.N * mpc_stated_rows(p), costates);
    describe_tail(p, out->tail);
    mpc_forget(solver, 0);
}
