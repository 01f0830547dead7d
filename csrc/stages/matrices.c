/* Completes the QP's matrices from what is written into them. */
#include "qp.h"

MPC_API void mpc_finish_dynamics(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int k = 0; k < (mpc_shape_of(qp).varying_model ? n.N : 1); k++)
        mpc_transpose(n.s, n.z, mpc_Ft(qp, n, k), n.sp, mpc_F(qp, n, k), n.zp);
}

/* g = F' row. What cancels to rounding is set to zero, lest an input seem to reach a row that it cannot. */
static void look_ahead(mpc_dims n, const mpc_real *Ft, const mpc_real *row, mpc_real *g, mpc_real *mass)
{
    mpc_zero_stage(n.sp, g);
    mpc_zero_stage(n.sp, mass);
    for (int a = 0; a < n.x; a++) {
        if (row[a] == 0) continue;
        VEC_FOR (j, n.sp) {
            const mpc_vec term = vec_mul(vec_all(row[a]), vec_load(Ft + a * n.sp + j));
            vec_store(g + j, vec_add(vec_load(g + j), term));
            vec_store(mass + j, vec_add(vec_load(mass + j), vec_abs(term)));
        }
    }
    VEC_FOR (j, n.sp) {
        const mpc_vec sum = vec_load(g + j), rounding = vec_mul(vec_all(8 * MPC_EPSILON), vec_load(mass + j));
        vec_store(g + j, vec_if_above(rounding, vec_abs(sum), vec_all(0), sum));
    }
}

MPC_API void mpc_put_row(const mpc_qp *qp, int k, int i, const mpc_real *row, int ahead)
{
    const mpc_dims n = mpc_dims_of(qp);
    mpc_real *g = mpc_Gt(qp, n, k) + i * n.sp, *G = mpc_G(qp, n, k) + i;
    if (ahead) look_ahead(n, mpc_Ft(qp, n, k), row, g, qp->stage0);
    else mpc_scale(n.sp, 1, row, g);
    for (int j = 0; j < n.s; j++) G[j * n.rp] = g[j];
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
    while (MPC_BATCHES && unread < mpc_dims_of(qp).s && is_unread(qp, unread)) unread++;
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
