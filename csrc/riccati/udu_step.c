/* The Riccati step for weights that lie many decades apart. The usual step subtracts, and so loses a small weight
 * beside a large one. This one holds each cost as U D U', and only ever adds squares to it. The inputs come last in a
 * stage, so their columns are the gain, and what comes before them is the next cost-to-go. */
#include "../linalg/udu.h"
#include "../stages/products.h"
#include "factor.h"

/* Column j of W_k. Scratch, where W is folded: unit and out. */
MPC_INLINE const mpc_real *weight_column(const mpc_qp *qp, mpc_dims n, int k, int j, mpc_real *unit, mpc_real *out)
{
    if (mpc_holds_weights()) return mpc_W(qp, n, mpc_hessian_of(qp), k) + j * n.sp;
    mpc_zero(n.sp, unit);
    unit[j] = 1;
    mpc_times_W(qp, n, k, mpc_hessian_of(qp), unit, out);
    return out;
}

/* Sets the gain from the inputs' columns of T. */
static void read_gain(mpc_dims n, const mpc_real *T, mpc_real *gain)
{
    for (int j = 0; j < n.u; j++) {
        const mpc_real *column = T + mpc_packed(n.z + j);
        for (int c = 0; c < n.z; c++) gain[c * n.up + j] = -column[c];
        for (int c = n.z; c < n.s; c++) gain[c * n.up + j] = 0;
        gain[(n.z + j) * n.up + j] = -1 / mpc_sqrt(column[n.z + j]);
        for (int b = 0; b < j; b++)
            for (int c = 0; c <= n.z + b && column[n.z + b] != 0; c++)
                gain[c * n.up + j] -= column[n.z + b] * gain[c * n.up + b];
    }
    mpc_transpose_gain(n.z, n.u, gain);
}

MPC_API MPC_INTERIOR_WORK void mpc_start_udu(const mpc_factor *f, mpc_real *P)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    for (int j = 0; j < n.z; j++)
        mpc_copy(j + 1, f->qp.terminal + (mpc_packs_terminal() ? mpc_packed(j) : j * n.sp), P + mpc_packed(j));
    mpc_decompose(n.z, P, f->qp.stage0);
}

MPC_API MPC_INTERIOR_WORK void mpc_decompose_weights(const mpc_factor *f, int k, int regularised, mpc_real *T)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    for (int j = 0; j < n.s; j++) {
        mpc_copy(j + 1, weight_column(qp, n, k, j, qp->stage1, qp->stage0), T + mpc_packed(j));
        if (regularised) T[mpc_packed(j) + j] += f->proximal[j];
    }
    mpc_decompose(n.s, T, qp->stage0);
}

MPC_API MPC_INTERIOR_WORK int mpc_udu_step(const mpc_factor *f, int k, const mpc_stage_cost *cost, mpc_real *P,
                                           mpc_real *T, mpc_real *gain, mpc_real least_pivot)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *v = qp->stage0, *x = qp->stage1;
    const int rows = cost->curvature ? (mpc_sets_end(n, k) - k) * n.rows : 0;
    for (int i = 0; i < rows; i++) { /* first, while T has the most zeros */
        const mpc_real curvature = cost->curvature[mpc_entry_of(n, 0, i)];
        if (curvature == 0) continue;
        mpc_copy_stage(n.s, cost->Gt + i * n.sp, v);
        mpc_add_square(n.s, curvature, v, T);
    }
    mpc_zero(n.zp, x);
    for (int j = 0; j < n.z; j++) {
        mpc_copy(j, P + mpc_packed(j), x);
        x[j] = 1;
        mpc_times_Ft(qp, n, k, x, NULL, v);
        mpc_add_square(n.s, P[mpc_packed(j) + j], v, T);
    }
    int singular = 0;
    for (int j = n.s - 1; j >= n.z; j--) {
        const mpc_real least = least_pivot * f->input_scale[j - n.z];
        if (!(T[mpc_packed(j) + j] <= least)) continue;
        mpc_zero(j, v);
        v[j] = 1;
        singular = 1;
        mpc_add_square(j + 1, MPC_RAISED_PIVOT * least, v, T);
    }
    mpc_copy(mpc_packed(n.z), T, P);
    read_gain(n, T, gain);
    return singular;
}

static void decompose_whole(const mpc_qp *qp, int size, const mpc_real *M, mpc_real *T)
{
    for (int j = 0; j < size; j++) mpc_copy(j + 1, M + j * mpc_dims_of(qp).sp, T + mpc_packed(j));
    mpc_decompose(size, T, qp->stage0);
}

MPC_API void mpc_whole_udu_step(const mpc_factor *f, int k, const mpc_real *W, mpc_real *P, mpc_real *gain)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const mpc_stage_cost nothing = {.regularised = 0};
    decompose_whole(&f->qp, n.s, W, f->matrix1);
    decompose_whole(&f->qp, n.z, P, f->matrix2);
    mpc_udu_step(f, k, &nothing, f->matrix2, f->matrix1, gain, MPC_RESOLVED_PIVOT);
    mpc_zero(n.sp * n.z, P);
    for (int j = 0; j < n.z; j++) {
        mpc_real *column = f->matrix2 + mpc_packed(j);
        const mpc_real weight = column[j];
        column[j] = 1;
        for (int i = 0; i <= j; i++) mpc_axpy_exactly(j + 1, weight * column[i], column, P + i * n.sp);
    }
    for (int i = 0; i < n.z; i++) f->qp.stage0[i] = P[i * n.sp + i];
}

/* Whether the inputs are singular to one step of the last stage, with the states' weights as its cost-to-go; or if they
 * are `levelled`, with each square of those scaled so that the inputs move it alike. */
static int is_singular_step(const mpc_factor *f, int levelled, mpc_real least_pivot)
{
    const mpc_qp *qp = &f->qp;
    const mpc_dims n = mpc_dims_of(qp);
    const mpc_stage_cost nothing = {.regularised = 0};
    const mpc_real *W = mpc_W(qp, n, mpc_hessian_of(qp), n.N - 1);
    mpc_real *P = f->matrix0, *T = f->matrix1, *v = qp->stage0, *x = qp->stage1;
    mpc_zero(mpc_packed(n.z), P);
    mpc_zero(mpc_packed(n.s), T);
    decompose_whole(qp, n.x, W, P);
    if (!levelled) decompose_whole(qp, n.s, W, T);
    for (int i = 0; i < n.u && !levelled; i++) f->edit_input_scale[i] = W[(n.z + i) * (n.sp + 1)] + MPC_SMALLEST;
    mpc_zero(n.zp, x);
    for (int j = 0; j < n.x; j++) {
        mpc_real *weight = P + mpc_packed(j) + j, effect = 0;
        mpc_copy(j, P + mpc_packed(j), x);
        x[j] = 1;
        mpc_times_Ft(qp, n, n.N - 1, x, NULL, v);
        for (int i = 0; i < n.u; i++) {
            if (levelled) effect += v[n.z + i] * v[n.z + i] / f->input_scale[i];
            else f->edit_input_scale[i] += v[n.z + i] * v[n.z + i] * *weight;
        }
        if (levelled) *weight = effect > MPC_SMALLEST && *weight > MPC_APART * W[j * n.sp + j] ? 1 / effect : 0;
    }
    return mpc_udu_step(f, n.N - 1, &nothing, P, T, f->edit_gains, least_pivot);
}

MPC_API int mpc_hides_a_direction(const mpc_factor *f)
{
    return is_singular_step(f, 0, MPC_LEAST_WEIGHT) && !is_singular_step(f, 1, MPC_APART);
}
