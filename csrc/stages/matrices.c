/* Completes the QP's matrices from what is written into them. */
#include "../linalg/sizes.h"
#include "../linalg/tiles.h"
#include "products.h"

MPC_INLINE void transpose_dynamics(const mpc_qp *qp, mpc_dims n)
{
    for (int k = 0; k < (mpc_shape_of(qp).varying_model ? n.N : 1); k++)
        mpc_sized_transpose(n.s, n.z, qp->Ft + k * n.sp * n.z, n.sp, qp->edit_F + k * n.zp * n.s, n.zp);
}

MPC_API void mpc_finish_dynamics(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
#define TRANSPOSE(z, u) transpose_dynamics(qp, mpc_dims_for(mpc_shape_of(qp), z, u))
    MPC_WITH_SMALL_SIZES(TRANSPOSE, n)
#undef TRANSPOSE
    if (MPC_BATCHES) qp->live->has_runs = qp->live->sparse = 0;
}

MPC_API void mpc_find_patterns(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int room = mpc_pattern_room(n.s);
    const int models = mpc_shape_of(qp).varying_model ? n.N : 1, weights = mpc_shape_of(qp).varying_weights ? n.N : 1;
    if (!room || !mpc_has_room_for_tables()) return;
    qp->live->sparse = mpc_find_pattern(n.z, n.s, qp->F, models, room, mpc_pattern(qp, MPC_OF_F)) &&
                       mpc_find_pattern(n.s, n.z, qp->Ft, models, room, mpc_pattern(qp, MPC_OF_FT)) &&
                       mpc_find_pattern(n.s, n.s, qp->W, weights, room, mpc_pattern(qp, MPC_OF_W));
}

MPC_API void mpc_find_runs(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    if (!MPC_BATCHES || !mpc_shape_of(qp).varying_model) return;
    int runs = 0;
    for (int k = n.N - 1, end = n.N; k >= 0; k--) {
        if (k + 1 < n.N && !mpc_are_equal(n.sp * n.z, mpc_Ft(qp, n, k), mpc_Ft(qp, n, k + 1))) end = k + 1;
        qp->run_end[k] = (mpc_index)end;
        runs += end == k + 1;
    }
    qp->live->has_runs = 2 * runs <= n.N;
}

/* Bounds on an input or on the next state need no product. */
static int pick_of(mpc_dims n, const mpc_real *row, int ahead)
{
    int a = 0, others = 0;
    while (a < n.s && row[a] == 0) a++;
    if (a == n.s || row[a] != 1 || ahead != (a < n.z)) return 0;
    for (int b = a + 1; b < n.s; b++) others |= row[b] != 0;
    return others ? 0 : ahead ? n.sp + a : a;
}

MPC_API void mpc_put_row(const mpc_qp *qp, int i, const mpc_real *row, int stride, int ahead)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int start = mpc_first_stage(n, i), stages = mpc_rows_vary(mpc_shape_of(qp)) ? n.N : start + 1;
    if (MPC_BATCHES && i < n.rows) qp->picks[i] = (mpc_index)(stride ? 0 : pick_of(n, row, ahead != 0));
    for (int k = start, first = 0, end = 0; k < stages; k++, row += stride) {
        mpc_real *g = MPC_EDIT(qp, Gt, mpc_Gt(qp, n, k)) + i * n.sp;
        if (ahead && (stride || k == start)) {
            for (first = 0; first < n.z && row[first] == 0;) first++;
            for (end = n.z; end > first && row[end - 1] == 0;) end--;
        }
        if (ahead) mpc_look_ahead(n, mpc_Ft(qp, n, k), row, first, end, g);
        else mpc_copy_stage(n.sp, row, g);
    }
}

static int is_unread(const mpc_qp *qp, int steady, int entry)
{
    for (int i = 0; i < steady; i++)
        if (qp->Gt[i * mpc_dims_of(qp).sp + entry] != 0) return 0;
    return 1;
}

MPC_API int mpc_find_input_rows(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int i = 0, run = 0; i < n.rows; i++) {
        run = qp->picks[i] == n.z + run ? run + 1 : qp->picks[i] == n.z;
        if (run == n.u) return i + 1 - run;
    }
    return -1;
}

MPC_API void mpc_finish_rows(const mpc_qp *qp, int steady)
{
    const mpc_dims n = mpc_dims_of(qp);
    int unread = 0, picked = MPC_BATCHES && !mpc_shape_of(qp).cones; /* whose axes are scaled after they are put */
    for (int i = 0; i < n.rows && picked; i++) picked = qp->picks[i] != 0;
    qp->live->picked = (char)picked;
    if (MPC_BATCHES) qp->live->inputs_only = picked && n.rows == n.u && mpc_find_input_rows(qp) == 0;
    while (MPC_BATCHES && unread < n.s && is_unread(qp, steady, unread)) unread++;
    qp->live->steady = (mpc_index)steady;
    qp->live->first_read = (mpc_index)unread;
    mpc_transpose(n.s, n.rows, qp->Gt, n.sp, qp->edit_G, n.rp);
}

MPC_API const mpc_real *mpc_G(const mpc_qp *qp, int k)
{
    const mpc_dims n = mpc_dims_of(qp);
    if (mpc_rows_vary(mpc_shape_of(qp)) || mpc_has_end_rows(n))
        mpc_transpose(n.s, n.rows, mpc_Gt(qp, n, k), n.sp, qp->edit_G, n.rp);
    return qp->G;
}

MPC_API void mpc_finish_terminal(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    for (int i = 0; i < n.sp * n.z && mpc_shape_of(qp).costs; i++)
        qp->edit_terminal[i] = qp->tail_cost[i] + qp->end_weight[i];
}

/* Whether any group with at least this penalty has an entry above zero in a row array. */
static int has_any(const mpc_qp *qp, mpc_penalty penalty, const mpc_real *values)
{
    const mpc_dims n = mpc_dims_of(qp);
    int any = 0;
    for (const mpc_group *group = qp->groups; group < qp->groups + mpc_shape_of(qp).groups; group++)
        for (int i = group->first; i < group->first + group->count && group->penalty >= (mpc_index)penalty; i++)
            for (int k = mpc_first_stage(n, i); k < n.N && !any; k++) any |= values[mpc_entry_of(n, k, i)] > 0;
    return any;
}

MPC_API void mpc_finish_penalties(const mpc_qp *qp)
{
    qp->edit_is->soft = has_any(qp, MPC_SQUARE, qp->softness);
    qp->edit_is->priced = mpc_can_price() && has_any(qp, MPC_PRICE, qp->price);
}
