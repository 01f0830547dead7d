/* Completes the QP's matrices from what is written into them. */
#include "qp.h"

MPC_API void mpc_finish_dynamics(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int k = 0; k < (mpc_shape_of(qp).varying_model ? n.N : 1); k++)
        mpc_transpose(n.s, n.z, mpc_Ft(qp, n, k), n.sp, mpc_F(qp, n, k), n.zp);
}

/* A register of F' row, from entry j on. What cancels to rounding is zero, lest an input seem to reach a row that it
 * cannot. Only entries first..end - 1 of the row are not zero. */
MPC_INLINE mpc_vec look_ahead(mpc_dims n, const mpc_real *Ft, const mpc_real *row, int first, int end, int j)
{
    mpc_vec sum = vec_all(0), mass = vec_all(0);
    for (int a = first; a < end; a++) {
        const mpc_vec term = vec_mul(vec_all(row[a]), vec_load(Ft + a * n.sp + j));
        sum = vec_add(sum, term);
        mass = vec_add(mass, vec_abs(term));
    }
    return vec_if_above(vec_mul(vec_all(8 * MPC_EPSILON), mass), vec_abs(sum), vec_all(0), sum);
}

MPC_API void mpc_put_row(const mpc_qp *qp, int i, const mpc_real *row, int stride, int ahead)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int k = 0; k < (mpc_rows_vary(mpc_shape_of(qp)) ? n.N : 1); k++, row += stride) {
        mpc_real *g = mpc_Gt(qp, n, k) + i * n.sp, *G = mpc_G(qp, n, k) + i;
        int first = 0, end = ahead ? n.x : 0;
        while (first < end && row[first] == 0) first++;
        while (first < end && row[end - 1] == 0) end--;
        VEC_FOR (j, n.sp)
            vec_store(g + j, ahead ? look_ahead(n, mpc_Ft(qp, n, k), row, first, end, j) : vec_load(row + j));
        for (int j = 0; j < n.s; j++) G[j * n.rp] = g[j];
    }
}

static int is_unread(const mpc_qp *qp, int entry)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int i = 0; i < n.rows; i++)
        if (qp->G[entry * n.rp + i] != 0) return 0;
    return 1;
}

MPC_API void mpc_finish_rows(const mpc_qp *qp)
{
    int unread = 0;
    while (MPC_BATCHES && !mpc_rows_vary(mpc_shape_of(qp)) && unread < mpc_dims_of(qp).s && is_unread(qp, unread))
        unread++;
    qp->live->first_read = (mpc_index)unread;
}

MPC_API void mpc_finish_penalties(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    int soft = 0;
    for (const mpc_group *group = qp->groups; group < qp->groups + mpc_shape_of(qp).groups; group++)
        for (int at = group->first; at < n.all_rows && group->penalty == MPC_SQUARE && !soft; at += n.rp)
            for (int i = 0; i < group->count; i++) soft |= qp->softness[at + i] > 0;
    qp->is->soft = soft;
}
