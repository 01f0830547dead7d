/* Products with the QP's matrices over the whole horizon. */
#include "products.h"

#include "../linalg/sizes.h"

#define MOST_SLIP MPC_BY_PRECISION(1e3, 10) /* over the first drifts, which its rounding must not swamp */

/* Whether a matrix serves all stages in one product. */
MPC_INLINE int in_one_product(int varies) { return MPC_BATCHES && !varies; }

MPC_API void mpc_times_sparse(const mpc_qp *qp, int which, int k, const mpc_real *x, const mpc_real *add, mpc_real *out)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int alike = mpc_run_end(qp, k) - 1; /* so that a run keeps to one place in the cache */
    const mpc_real *M = which == MPC_OF_F    ? mpc_F(qp, n, alike)
                        : which == MPC_OF_FT ? mpc_Ft(qp, n, alike)
                                             : mpc_W(qp, n, mpc_hessian_of(qp), k);
    mpc_times_by_pattern(which == MPC_OF_F ? n.z : n.s, M, mpc_pattern(qp, which), x, add, out);
}

/* The rows from `first` on, where each stage has its own, for stages of this padded width. */
MPC_INLINE void unsteady_row_values(const mpc_qp *qp, int width, int first, const mpc_real *trajectory,
                                    const mpc_real *add, mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(qp);
    VEC_FOR_FROM (i, first, n.rows) {
        const int count = mpc_fewer(n.rows - i, mpc_pad(1));
        const mpc_real *Gt = qp->Gt + i * width;
        for (int k = 0, at = i; k < n.N; k++, at += n.rp, Gt += n.rows * width)
            mpc_transposed_times(count, width, Gt, trajectory + k * width, add ? add + at : NULL, y + at);
    }
}

static void row_values_at_once(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *add, mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int first = qp->live->first_read;
    const int steady = qp->live->steady < n.rows ? mpc_whole_registers(qp->live->steady) : n.rp;
    if (steady)
        mpc_matmul(steady, n.N, n.s - first, qp->G + first * n.rp, n.rp, trajectory + first, 1, n.sp, add, y, n.rp);
    if (steady >= n.rows) return;
    if (!mpc_shape_of(qp).varying_rows && mpc_has_long_runs(qp)) {
        for (int k = 0, at = steady; k < n.N; k = qp->run_end[k], at = k * n.rp + steady)
            mpc_matmul(n.rows - steady, qp->run_end[k] - k, n.s, mpc_G(qp, k) + steady, n.rp, trajectory + k * n.sp, 1,
                       n.sp, add ? add + at : NULL, y + at, n.rp);
        return;
    }
#define UNSTEADY(width) unsteady_row_values(qp, width, steady, trajectory, add, y)
    MPC_WITH_WIDTHS(UNSTEADY, n.sp)
#undef UNSTEADY
}

static void copy_inputs(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *add, mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(qp);
    VEC_FOR (i, n.u) {
        for (int at = i, from = n.z + i; at < n.staged_rows; at += n.rp, from += n.sp) {
            const mpc_vec value = vec_first(n.u - i, vec_load(trajectory + from));
            vec_store(y + at, add ? vec_add(value, vec_load(add + at)) : value);
        }
    }
}

static MPC_SHARED void row_values_in_turn(const mpc_qp *qp, int stages, const mpc_real *trajectory, const mpc_real *add,
                                          mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int k = 0; k < stages; k++)
        mpc_times_G(qp, n, k, trajectory + k * n.sp, add ? add + k * n.rp : NULL, y + k * n.rp);
}

MPC_API void mpc_row_values(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *add, mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(qp);
    if (MPC_BATCHES && qp->live->inputs_only) copy_inputs(qp, trajectory, add, y);
    else if (MPC_BATCHES) row_values_at_once(qp, trajectory, add, y);
    else row_values_in_turn(qp, n.N, trajectory, add, y);
    mpc_end_values(qp, n, trajectory + (n.N - 1) * n.sp, add, y);
}

MPC_API void mpc_rolled_row_values(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *drift,
                                   const mpc_real *add, mpc_real *y)
{
    const mpc_dims n = mpc_dims_of(qp);
    if (!MPC_BATCHES || !qp->live->picked || qp->live->inputs_only ||
        (qp->live->steady == n.rows && n.s - qp->live->first_read <= 6)) {
        mpc_row_values(qp, trajectory, add, y);
        return;
    }
    VEC_FOR (i, n.rows) {
        for (int k = 0, at = i; k < n.N; k++, at += n.rp) {
            mpc_vec value = vec_gather(trajectory + k * n.sp, qp->picks + i);
            if (drift) value = vec_sub(value, vec_gather(drift + k * n.sp, qp->picks + i));
            value = vec_first(n.rows - i, value);
            vec_store(y + at, add ? vec_add(value, vec_load(add + at)) : value);
        }
    }
    mpc_end_values(qp, n, trajectory + (n.N - 1) * n.sp, add, y);
}

MPC_API void mpc_row_gradient(const mpc_qp *qp, const mpc_real *multiplier, const mpc_real *add, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(qp);
    if (in_one_product(mpc_rows_vary(mpc_shape_of(qp))))
        mpc_matmul(n.s, n.N, n.rows, qp->Gt, n.sp, multiplier, 1, n.rp, add, g, n.sp);
    else
        for (int k = 0; k < n.N; k++)
            mpc_times_Gt(qp, n, k, multiplier + k * n.rp, add ? add + k * n.sp : NULL, g + k * n.sp);
    mpc_add_end_gradient(qp, n, multiplier, g + (n.N - 1) * n.sp);
    if (add) mpc_copy_stage(n.sp, add + n.N * n.sp, g + n.N * n.sp);
    else mpc_zero_stage(n.sp, g + n.N * n.sp);
}

MPC_INLINE int repeats(const mpc_qp *qp) { return mpc_may_repeat(qp) && qp->live->repeats; }

/* drift_{k+1} = F v_k */
MPC_INLINE void advance_each_stage(const mpc_qp *qp, mpc_dims n, const mpc_real *trajectory)
{
    for (int k = 0; k < (repeats(qp) ? 1 : n.N); k++)
        mpc_times_F(qp, n, k, trajectory + k * n.sp, NULL, qp->drift + (k + 1) * n.sp);
    for (int k = 2; k <= n.N && repeats(qp); k++) mpc_copy(n.z, qp->drift + n.sp, qp->drift + k * n.sp);
}

/* A register of drift_{k+1}, from entry i on. In: that holds F v_k. */
MPC_INLINE mpc_vec find_miss(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *c, int k, int i)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int at = (k + 1) * n.sp + i;
    mpc_vec miss = vec_first(n.z - i, vec_sub(vec_load(qp->drift + at), vec_load(trajectory + at)));
    if (c && i < n.x) miss = vec_add(miss, vec_first(n.x - i, vec_load(c + k * n.x + i)));
    vec_store(qp->drift + at, miss);
    return miss;
}

MPC_API void mpc_slide_drift(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *c)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int last = (n.N - 1) * n.sp;
    mpc_copy_stage(n.z, qp->drift + 2 * n.sp, qp->slip);
    mpc_copy(last - n.sp, qp->drift + 3 * n.sp, qp->drift + 2 * n.sp);
    mpc_matmul(n.z, 2, n.s, qp->F, n.zp, trajectory, 1, last, NULL, qp->drift + n.sp, last);
    mpc_vec spare = vec_all(0);
    VEC_FOR (i, n.z) {
        const mpc_vec first = find_miss(qp, trajectory, c, 0, i), slip = vec_sub(first, vec_load(qp->slip + i));
        const mpc_vec size = vec_add(vec_abs(first), vec_abs(vec_load(qp->drift + 2 * n.sp + i)));
        spare = vec_add(spare, vec_sub(vec_mul(vec_all(MOST_SLIP), size), vec_abs(slip)));
        vec_store(qp->slip + i, slip);
        find_miss(qp, trajectory, c, n.N - 1, i);
    }
    qp->live->slid = vec_sum(spare) >= 0;
}

MPC_API MPC_SHARED int mpc_find_drift(const mpc_qp *qp, const mpc_real *trajectory, const mpc_real *c)
{
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *drift = qp->drift + n.sp;
    mpc_vec sum = vec_all(0);

    if (mpc_has_long_runs(qp) && !mpc_is_sparse(qp, n)) {
        for (int k = 0; k < n.N; k = mpc_run_end(qp, k))
            mpc_matmul(n.z, mpc_run_end(qp, k) - k, n.s, mpc_F(qp, n, k), n.zp, trajectory + k * n.sp, 1, n.sp, NULL,
                       drift + k * n.sp, n.sp);
    } else {
#define ADVANCE(z, u) advance_each_stage(qp, mpc_dims_for(mpc_shape_of(qp), z, u), trajectory)
        MPC_WITH_SMALL_SIZES(ADVANCE, n)
#undef ADVANCE
    }
    VEC_FOR (i, n.z)
        for (int k = 0; k < n.N; k++) sum = vec_add(sum, vec_abs(find_miss(qp, trajectory, c, k, i)));
    return vec_sum(sum) != 0;
}

MPC_API MPC_SHARED void mpc_restore_vectors(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    if (mpc_keeps_plan()) return;
    row_values_in_turn(qp, repeats(qp) ? 1 : n.N, qp->origin, qp->offset, qp->bias);
    for (int k = 1; k < n.N && repeats(qp); k++) mpc_copy_stage(n.rp, qp->bias, qp->bias + k * n.rp);
    mpc_end_values(qp, n, qp->origin + (n.N - 1) * n.sp, qp->offset, qp->bias);
    if (qp->live->affine) mpc_find_drift(qp, qp->origin, qp->constant);
}

static void times_terminal(mpc_dims n, const mpc_real *P, const mpc_real *z, mpc_real *out)
{
    if (!mpc_packs_terminal()) {
        mpc_matvec(n.s, n.z, P, z, NULL, out);
        return;
    }
    mpc_zero(n.sp, out);
    for (int i = 0; i < n.z; P++, i++) {
        for (int j = 0; j < i; P++, j++) {
            out[i] += *P * z[j];
            out[j] += *P * z[i];
        }
        out[i] += *P * z[i];
    }
}

MPC_API void mpc_hessian_times(const mpc_qp *qp, mpc_hessian H, const mpc_real *trajectory, mpc_real *g)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int sparse = mpc_is_sparse(qp, n) && H.W == qp->W;
    const int at_once = in_one_product(mpc_shape_of(qp).varying_weights) && !sparse;
    MPC_STAGE(product, qp->stage0);

    if (at_once) mpc_matmul(n.s, n.N, n.s, H.W, n.sp, trajectory, 1, n.sp, NULL, g, n.sp);
    for (int k = 0; k < n.N && !at_once; k++) {
        if (sparse) mpc_times_sparse(qp, MPC_OF_W, k, trajectory + k * n.sp, NULL, product);
        else mpc_times_W(qp, n, k, H, trajectory + k * n.sp, product);
        mpc_copy_stage(n.sp, product, g + k * n.sp);
    }
    times_terminal(n, H.terminal, trajectory + n.N * n.sp, qp->stage1);
    mpc_copy(n.sp, qp->stage1, g + n.N * n.sp);
}
