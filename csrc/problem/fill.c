/* States a tracking problem as a stage QP, redoing only what its setters have outdated. */
#include "../stages/products.h"
#include "problem.h"

/* W (s, s) = diag(Q, 0, R), with the Q on x_{q+1} and the R on u_r. */
static void stage_weights(const mpc_problem *p, int q, int r, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const int varies = mpc_shape_of(mpc_qp_of(p)).varying_weights;
    mpc_zero(n.sp * n.s, W);
    mpc_transpose(n.x, n.x, mpc_at(p->Q, varies, q, n.x * n.x), n.x, W, n.sp);
    mpc_transpose(n.u, n.u, mpc_at(p->R, varies, r, n.u * n.u), n.u, W + n.z * n.sp + n.z, n.sp);
}

/* W += the weight of du_k = u_k - u_{k-1}. */
static void add_rate_weights(const mpc_problem *p, int k, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const mpc_real *R_du = mpc_at(p->R_du, mpc_shape_of(mpc_qp_of(p)).varying_weights, k, n.u * n.u);
    for (int j = 0; j < n.z - n.x; j++) {
        mpc_real *before = W + (n.x + j) * n.sp, *now = W + (n.z + j) * n.sp;
        for (int i = 0; i < n.u; i++) {
            before[n.x + i] = R_du[j * n.u + i];
            before[n.z + i] = now[n.x + i] = -R_du[j * n.u + i];
            now[n.z + i] += R_du[j * n.u + i];
        }
    }
}

MPC_API void mpc_fill_weights(const mpc_problem *p, mpc_real *W)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    for (int k = 0; k < (mpc_shape_of(mpc_qp_of(p)).varying_weights ? n.N : 1); k++, W += n.sp * n.s) {
        stage_weights(p, mpc_more(k - 1, 0), k, W); /* x_0 is given, so its weight is idle */
        add_rate_weights(p, k, W);
    }
}

static int is_firm(const mpc_problem *p, int i)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    const int stages = mpc_shape_of(mpc_qp_of(p)).varying_rows ? n.N : 1;
    int firm = p->row[i].firm;
    for (int k = 0; k < stages && firm && p->row[i].reads == MPC_WHOLE_STAGE; k++)
        for (int a = 0; a < n.x; a++) firm &= mpc_stated_row(p, n, k, i)[a] == 0;
    return firm;
}

MPC_API void mpc_fill_rows(const mpc_problem *p, int new_model)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_shape shape = mpc_shape_of(qp);
    int steady = 0;
    for (int i = 0; i < n.rows; i++) {
        const int ahead = mpc_looks_ahead(p, i);
        steady += steady == i && !(shape.varying_rows && qp->varies[i]) && !(shape.varying_model && ahead);
        if (qp->unchanged[i] && !(ahead && new_model)) continue;
        qp->firm[i] = (char)is_firm(p, i);
        mpc_put_row(qp, i, mpc_stated_row(p, n, 0, i), shape.varying_rows ? n.sp * n.rows : 0, ahead);
    }
    mpc_finish_rows(qp, steady);
}

MPC_API void mpc_shift_rows(const mpc_problem *p, const mpc_real *c, int stride, const mpc_real *add, mpc_real *out)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    if (add) mpc_copy(n.all_rows, add, out);
    else mpc_zero(n.all_rows, out);
    for (int i = 0; i < n.rows && c; i++) {
        if (!mpc_looks_ahead(p, i)) continue;
        for (int k = 0; k < n.N; k++) {
            const mpc_real *term = c + k * stride;
            mpc_vec sum = vec_all(0);
            if (p->rows) {
                const mpc_real *row = mpc_stated_row(p, n, k, i);
                VEC_FOR (a, n.x) sum = vec_fma(vec_load(row + a), vec_first(n.x - a, vec_load(term + a)), sum);
            }
            out[k * n.rp + i] += p->rows ? vec_sum(sum) : term[p->row[i].entry]; /* with no rows, all are bounds */
        }
    }
}

/* Completes the reference as a trajectory. x_0 has none, so it takes that of x_1. */
static void complete_target(const mpc_problem *p)
{
    const mpc_dims n = mpc_dims_of(mpc_qp_of(p));
    mpc_real *target = p->target;
    mpc_copy(n.x, target + n.sp, target);
    for (int k = 0; k < n.N; k++) /* with u_ref_k in both places, du is the difference of the errors */
        for (int j = 0; j < n.z - n.x; j++) target[k * n.sp + n.x + j] = target[k * n.sp + n.z + j];
    for (int j = 0; j < n.z - n.x; j++) target[n.N * n.sp + n.x + j] = target[(n.N - 1) * n.sp + n.z + j];
}

/* By how much the last reference misses being at rest. */
static void fill_tail_drift(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *stage = qp->stage0;
    mpc_copy(n.sp, p->target + (n.N - 1) * n.sp, stage);
    mpc_copy(n.z, p->target + n.N * n.sp, stage);
    mpc_times_F(qp, n, n.N - 1, stage, NULL, qp->tail_drift);
    for (int i = 0; i < n.z; i++) {
        qp->tail_drift[i] += (p->c && i < n.x ? p->c[(n.N - 1) * n.x + i] : 0) - stage[i];
        if (qp->tail_drift[i] != 0) qp->live->affine = 1;
    }
}

static MPC_SHARED void fill_drift(const mpc_problem *p)
{
    mpc_qp_of(p)->live->affine = (char)mpc_find_drift(mpc_qp_of(p), p->target, p->c);
    if (mpc_shape_of(mpc_qp_of(p)).infinite) fill_tail_drift(p);
}

static void fill_news(const mpc_problem *p, int news)
{
    const mpc_qp *qp = mpc_qp_of(p);
    const mpc_dims n = mpc_dims_of(qp);
    if (mpc_is_new(news, MPC_NEW_DYNAMICS)) mpc_finish_dynamics(qp);
    if (mpc_is_new(news, MPC_NEW_HESSIAN)) mpc_fill_weights(p, qp->W);
    if (mpc_is_new(news, MPC_NEW_TAIL)) qp->is->endless = p->live->follows;
    if (mpc_is_new(news, MPC_NEW_FACTOR) && mpc_is_endless(qp)) {
        stage_weights(p, n.N - 1, n.N - 1, qp->tail);
        if (mpc_shape_of(qp).infinite) add_rate_weights(p, n.N - 1, qp->tail);
    }
    if (mpc_is_new(news, MPC_NEW_ROWS)) mpc_fill_rows(p, mpc_is_new(news, MPC_NEW_DYNAMICS));
    if (mpc_is_new(news, MPC_NEW_PENALTIES)) mpc_finish_penalties(qp);
    if (mpc_is_new(news, MPC_NEW_SHIFT)) mpc_shift_rows(p, p->c, n.x, p->offset, p->shift);
    if (mpc_is_new(news, MPC_NEW_DRIFT)) {
        complete_target(p);
        fill_drift(p);
    }
    if (mpc_is_new(news, MPC_NEW_BIAS) && mpc_keeps_plan()) mpc_row_values(qp, p->target, p->shift, qp->bias);
}

MPC_API mpc_error mpc_prepare(const mpc_problem *p)
{
    const int news = p->live->news;
    if (news) {
        fill_news(p, news);
        mpc_announce(&p->solver, news);
        p->live->news = 0;
    }
    return mpc_refresh(&p->solver);
}

MPC_API MPC_SHARED void mpc_fill_start(const mpc_problem *p)
{
    const mpc_qp *qp = mpc_qp_of(p);
    if (!mpc_keeps_plan()) {
        mpc_row_values(qp, p->target, p->shift, qp->bias);
        if (qp->live->affine) fill_drift(p);
    }
    for (int i = 0; i < mpc_dims_of(qp).z; i++) qp->start[i] = p->start[i] - p->target[i];
}
