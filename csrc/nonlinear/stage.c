/* Composes a stage's weights and rows, from the problem as stated and the last Jacobians. */
#include "../problem/storage.h"
#include "steps.h"

/* The stage of the problem's own weights that now has Q_{q+1}, R_r and R_du_r. */
static int nl_load_diagonals(const mpc_planner *p, int q, int r)
{
    const mpc_problem *problem = p->problem;
    const mpc_dims n = nl_dims(p);
    const mpc_io *diagonals = p->functions.diagonals;
    if (nl_is_hosted() || !diagonals) return r;
    for (int i = 0; i < n.x; i++) problem->edit_Q[i * (n.x + 1)] = (mpc_real)diagonals[q * n.s + i];
    diagonals += r * n.s + n.x;
    for (int j = 0; j < n.u; j++) problem->edit_R[j * (n.u + 1)] = (mpc_real)diagonals[j];
    for (int j = 0; j < n.z - n.x; j++) problem->edit_R_du[j * (n.u + 1)] = (mpc_real)diagonals[n.u + j];
    return 0;
}

static mpc_real *nl_fill_tracking(const mpc_planner *p, int k)
{
    mpc_real *W = nl_is_hosted() || !k ? p->tracking + k * nl_block(nl_dims(p)) : nl_factor(p)->matrix3;
    mpc_tracking_weights(p->problem, nl_load_diagonals(p, mpc_more(k - 1, 0), k), W);
    return W;
}

MPC_INLINE const mpc_real *nl_tracking(const mpc_planner *p, mpc_dims n, int k)
{
    if (p->uniform) return p->tracking;
    return nl_is_hosted() ? p->tracking + k * nl_block(n) : nl_fill_tracking(p, k);
}

MPC_API void nl_read_changes(mpc_planner *p)
{
    const mpc_problem *problem = p->problem;
    const mpc_dims n = nl_dims(p);
    const int dirty = problem->live->dirty;
    if (!dirty) return;
    p->uniform |= (dirty & MPC_DIRTY_HESSIAN) != 0;
    for (int k = 0; k < n.N && (dirty & MPC_DIRTY_HESSIAN) && (nl_is_hosted() || p->uniform); k++)
        p->uniform &= mpc_are_equal(nl_block(n), nl_fill_tracking(p, k), p->tracking);
    if ((dirty & MPC_DIRTY_TAIL) && problem->live->follows) /* with no model to follow, the last Q stands in */
        mpc_transpose(n.x, n.x, problem->Q + nl_load_diagonals(p, n.N - 1, n.N - 1) * n.x * n.x, n.x, problem->edit_Qf,
                      n.sp);
    if (mpc_has_cones(nl_iterate(p))) mpc_fill_slopes(problem);
    if (dirty & MPC_DIRTY_ROWS)
        mpc_fill_rows(problem, 0); /* which make an input safe, even with no time to linearise */
    problem->live->dirty = p->ready = 0;
    p->rows_at = -1;
}

MPC_API void nl_weigh(const mpc_planner *p, const mpc_real *v, mpc_real *out)
{
    const mpc_dims n = nl_dims(p);
    const int at_once = MPC_BATCHES && p->uniform;
    if (at_once) mpc_matmul(n.s, n.N, n.s, p->tracking, n.sp, v, 1, n.sp, NULL, out, n.sp);
    for (int k = 0; k < n.N && !at_once; k++)
        mpc_matvec_strided(n.s, n.s, nl_tracking(p, n, k), 1, n.sp, v + k * n.sp, NULL, out + k * n.sp);
    mpc_matvec(n.s, n.z, p->problem->Qf, v + n.N * n.sp, NULL, out + n.N * n.sp);
}

/* block += J' W J, for row k of a residual. */
static void nl_add_residual_weight(const mpc_planner *p, const mpc_function *f, int k, mpc_real *block)
{
    const mpc_dims n = nl_dims(p);
    const int columns = f->ahead ? n.x : n.x + n.u;
    const mpc_io *W = mpc_stage_of(f->weight, k, f->size * f->size), *J = p->slopes + k * p->options.slopes + f->row;
    for (int i = 0; i < f->size; i++) {
        mpc_zero(n.sp, p->row);
        for (int j = 0; j < f->size; j++)
            if (W[i * f->size + j] != 0)
                nl_add_columns(n, columns, (mpc_real)W[i * f->size + j], J + j * columns, p->row);
        for (int j = 0; j < columns; j++)
            if (J[i * columns + j] != 0)
                mpc_axpy(n.sp, (mpc_real)J[i * columns + j], p->row, block + nl_entry(n, j) * n.sp);
    }
}

MPC_API void nl_compose_weights(const mpc_planner *p, int k, int damps, mpc_real *W)
{
    const mpc_dims n = nl_dims(p);
    const int columns = k < n.N ? n.s : n.z;
    mpc_copy(n.sp * columns, k < n.N ? nl_tracking(p, n, k) : p->problem->Qf, W);
    if (mpc_shape_of(nl_qp(p)).costs) {
        mpc_add_cost_weights(p->problem, mpc_more(k - 1, 0), 1, W);
        if (k < n.N) mpc_add_cost_weights(p->problem, k, 0, W);
    }
    for (int i = 1; i < p->functions.count && p->options.slopes; i++) {
        const mpc_function *f = p->functions.list + i;
        const int row = k - f->ahead;
        if (f->role == MPC_RESIDUAL && row >= 0 && row < n.N && (!f->counted || f->counted[row] != 0))
            nl_add_residual_weight(p, f, row, W);
    }
    for (int i = 0; i < columns && damps; i++) W[i * n.sp + i] += p->damper[i];
}

static void nl_compose_for_core(void *context, int k)
{
    const mpc_planner *p = (const mpc_planner *)context;
    nl_compose_weights(p, k, p->damped, nl_qp(p)->edit_W);
}

/* As mpc_fill_rows, for one stage. */
static void nl_compose_rows(void *context, int k)
{
    mpc_planner *p = (mpc_planner *)context;
    const mpc_qp *qp = nl_qp(p);
    const mpc_dims n = nl_dims(p);
    if (p->rows_at == k) return;
    p->rows_at = k;
    for (int i = 0; i < n.rows; i++) {
        const mpc_row row = p->problem->row[i];
        const int is_bound = row.reads == MPC_STATE;
        if (row.reads == MPC_STATES)
            mpc_look_ahead(n, mpc_Ft(qp, n, k), nl_row(p, n, k, i), 0, n.x, qp->edit_Gt + i * n.sp);
        else
            mpc_copy(n.sp, is_bound ? mpc_Ft(qp, n, k) + row.entry * n.sp : nl_row(p, n, k, i), qp->edit_Gt + i * n.sp);
    }
    MPC_FOR_CONES (cone, qp) {
        mpc_real *axis = qp->edit_Gt + cone.last * n.sp;
        if (mpc_absorbs_slope(p->problem, cone)) mpc_scale(n.sp, mpc_stated_slope(p->problem, cone, k), axis, axis);
    }
}

MPC_API mpc_composer nl_composer(mpc_planner *p)
{
    const mpc_composer composer = {.weights = nl_compose_for_core, .rows = nl_compose_rows, .context = p};
    return composer;
}
