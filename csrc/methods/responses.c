/* Rows of L, where S = L L'. A row's response l says how the inputs' corrections w move it: y = -l'w.
 * Each costs one backward pass, so they are kept in a pool until the factor or that row changes. */
#include "active_set.h"

#define SPARE_POOL 131072.0 /* reals for the responses of rows that are not active now */
#define LARGEST_POOL 1e9    /* so that places fit an int */

#define FAR_OFF 30 /* a factor between a rough reach and the true one */

/* The most of the pool that a response takes. */
MPC_INLINE int response_room(mpc_dims n) { return mpc_span_room(n.all_inputs, n.all_inputs, 1); }

MPC_API int mpc_pool_size(mpc_shape shape)
{
    const mpc_dims n = mpc_measure_shape(shape);
    const double longest = mpc_pad(n.all_inputs), every_row = (double)n.N * n.rows * longest;
    const double tails = n.rows * (response_room(n) - longest); /* what one response of each row may take besides */
    const double pool = fmin(every_row, shape.capacity * longest + SPARE_POOL) + tails + MPC_CANDIDATES * 2 * longest;
    return shape.capacity ? (int)fmin(pool, LARGEST_POOL) : 0;
}

static void empty_pool(const mpc_active_set *a, mpc_dims n)
{
    for (int i = 0; i < n.all_rows; i++) a->response_at[i] = 0;
    a->live->pool_used = 0;
}

MPC_API void mpc_outdate_members(const mpc_active_set *a, const mpc_iterate *s, int news)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_dims_of(qp);
    if (news & (MPC_NEW_FACTOR | MPC_NEW_PENALTIES)) mpc_remove_all_members(a);
    if (news & MPC_NEW_FACTOR) {
        empty_pool(a, n);
    } else if (news & MPC_NEW_ROWS) {
        for (int j = a->live->count - 1; j >= 0; j--)
            if (!qp->unchanged[a->rows[j] % n.rp]) mpc_remove_member(a, j);
        for (int i = 0; i < n.rows; i++)
            for (int at = i; at < n.all_rows && !qp->unchanged[i]; at += n.rp) a->response_at[at] = 0;
    }
}

MPC_API void mpc_reserve_responses(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    if (!mpc_fills_pool()) return;
    if (mpc_shape_of(mpc_stages(s)).pool - a->live->pool_used >= MPC_CANDIDATES * response_room(n)) return;
    empty_pool(a, n);
    for (int j = 0; j < a->live->count; j++) a->spans[j] = mpc_find_response(a, s, a->rows[j]);
}

/* Works out the response of row i at stage k, at the end of the pool. Returns its entry of response_at. */
static mpc_index add_to_pool(const mpc_active_set *a, const mpc_factor *f, int k, int i, int has_tails)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int length = (k + 1) * n.u, room = mpc_span_room(length, n.all_inputs, has_tails), place = a->live->pool_used;
    mpc_respond_to_impulse(f, k, mpc_Gt(&f->qp, n, k) + i * n.sp, a->responses + place);
    mpc_zero(room - length, a->responses + place + length);
    a->live->pool_used += room;
    return (mpc_index)(place + 1);
}

MPC_API mpc_span mpc_find_response(const mpc_active_set *a, const mpc_iterate *s, int row)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    const int k = row / n.rp, i = row % n.rp;
    /* Where the gain has settled, a steady row's response depends on the lag alone: it is a later one's tail. */
    const int steady = !(mpc_shape_of(&f->qp).varying_rows && f->qp.varies[i]);
    const int source = steady ? mpc_more(k, f->is->settled) : k;
    mpc_index *const known = &a->response_at[source * n.rp + i];
    if (mpc_fills_pool() && !*known) *known = add_to_pool(a, f, source, i, steady && source == f->is->settled);
    const mpc_span span = {.place = (mpc_index)(*known - 1 + (source - k) * n.u), .length = (mpc_index)((k + 1) * n.u)};
    return span;
}

MPC_API int mpc_take_up(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span)
{
    if (!mpc_reach_is_rough(s)) return 1;
    const mpc_real *l = a->responses + span.place;
    const mpc_real rough = s->factor.reach[row], exact = mpc_sqrt(mpc_dot(span.length, l, l));
    s->factor.reach[row] = exact;
    return exact < FAR_OFF * rough && rough < FAR_OFF * exact;
}

MPC_API int mpc_find_all_responses(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_outdate_members(a, s, MPC_NEW_FACTOR);
    for (int entry = 0; entry < n.all_rows; entry++) {
        if (mpc_shape_of(mpc_stages(s)).pool - a->live->pool_used < response_room(n)) return -1;
        if (entry % n.rp < n.rows) mpc_find_response(a, s, entry);
    }
    return a->live->pool_used;
}
