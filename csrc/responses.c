/* Rows of L, where S = L L'. A row's response l says how the inputs' corrections w move it: y = -l'w.
 * Each costs one backward pass, so they are kept in a pool until the factor changes. */
#include "kernels.h"

static void empty_pool(mpc_solver *s)
{
    memset(s->response_at, -1, (size_t)mpc_dims_of(s).all_rows * sizeof *s->response_at);
    s->pool_used = 0;
}

MPC_API void mpc_forget_responses(mpc_solver *s)
{
    mpc_remove_all_members(s);
    empty_pool(s);
}

MPC_API void mpc_reserve_responses(mpc_solver *s)
{
    if (s->pool_size - s->pool_used >= MPC_CANDIDATES * (mpc_pad(mpc_dims_of(s).all_inputs) + MPC_LANES)) return;
    empty_pool(s);
    for (int j = 0; j < s->count; j++) mpc_find_response(s, &s->members[j]);
}

MPC_API void mpc_find_response(mpc_solver *s, mpc_member *member)
{
    const mpc_dims n = mpc_dims_of(s);
    const int k = member->row / n.rp, i = member->row % n.rp;
    /* Where the gain has settled, a response depends on the lag alone, so it is the tail of a later one. */
    const int source = mpc_shape_of(s).varying_rows ? k : mpc_more(k, s->factor.settled);
    int *const place = &s->response_at[source * n.rp + i];

    if (*place < 0) {
        const int length = (source + 1) * n.u, room = mpc_pad(length) + MPC_LANES;
        mpc_real *response = s->responses + s->pool_used;
        mpc_zero((source + 2) * n.sp, s->adjoint);
        mpc_copy(n.sp, mpc_Gt(s, n, source) + i * n.sp, s->adjoint + source * n.sp);
        mpc_backward(s, &s->factor, source, s->adjoint, response);
        mpc_zero(room - length, response + length); /* for vector kernels to run into */
        *place = s->pool_used;
        s->pool_used += room;
    }
    member->response = s->responses + *place + (source - k) * n.u;
    member->length = (k + 1) * n.u;
}

MPC_API void mpc_add_responses(const mpc_solver *s, mpc_real a, const mpc_real *weight, mpc_real *out)
{
    for (int j = 0; j < s->count; j++) mpc_axpy(s->members[j].length, a * weight[j], s->members[j].response, out);
}
