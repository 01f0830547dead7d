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
    for (int i = 0; i < n.all_rows; i++) a->edit_response_at[i] = 0;
    a->live->pool_used = 0;
}

MPC_API void mpc_outdate_members(const mpc_active_set *a, const mpc_iterate *s, int news)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_dims_of(qp);
    if (MPC_PIVOTS) mpc_outdate_tableau(a, s, news);
    if (news & (MPC_NEW_FACTOR | MPC_NEW_PENALTIES)) mpc_remove_all_members(a);
    if (news & MPC_NEW_FACTOR) {
        empty_pool(a, n);
    } else if (news & MPC_NEW_ROWS) {
        for (int j = a->live->count - 1; j >= 0; j--)
            if (!qp->unchanged[a->rows[j] % n.rp]) mpc_remove_member(a, j);
        int last = 0;
        for (int i = 0; i < n.rows; i++) {
            for (int at = i; at < n.all_rows; at += n.rp) {
                if (!qp->unchanged[i]) a->edit_response_at[at] = 0;
                last = mpc_more(last, a->response_at[at]);
            }
        }
        /* The room after the last that is left is used again while it is still in the cache. */
        a->live->pool_used = mpc_fewer(a->live->pool_used, last ? last - 1 + response_room(n) : 0);
    }
}

/* Gives the response of row i at stage k a place at the end of the pool. Returns the impulse that fills it. */
static mpc_impulse add_to_pool(const mpc_active_set *a, const mpc_factor *f, int k, int i, int has_tails)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int length = (k + 1) * n.u, room = mpc_span_room(length, n.all_inputs, has_tails), place = a->live->pool_used;
    const mpc_impulse impulse = {.stage = k, .g = mpc_Gt(&f->qp, n, k) + i * n.sp, .w = a->edit_responses + place};
    mpc_zero(room - length, impulse.w + length);
    a->edit_response_at[k * n.rp + i] = (mpc_index)(place + 1);
    a->live->pool_used += room;
    return impulse;
}

/* As mpc_find_responses, where there is room. */
static void look_up(const mpc_active_set *a, const mpc_factor *f, const mpc_index *rows, int count, mpc_span *spans)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    mpc_impulse missing[MPC_CANDIDATES];
    const int unlisted = mpc_fills_pool() || mpc_shape_of(&f->qp).varying_rows ? 0 : f->is->settled; /* stages */
    int misses = 0;
    for (int j = 0; j < count; j++) {
        const int k = rows[j] / n.rp, i = rows[j] % n.rp;
        /* Where the gain has settled, a steady row's response depends on the lag alone: it is a later one's tail. */
        const int steady = !(mpc_shape_of(&f->qp).varying_rows && f->qp.varies[i]);
        const int source = steady ? mpc_more(k, f->is->settled) : k;
        if (mpc_fills_pool() && !a->response_at[source * n.rp + i])
            missing[misses++] = add_to_pool(a, f, source, i, steady && source == f->is->settled);
        spans[j].place = (mpc_index)(a->response_at[(source - unlisted) * n.rp + i] - 1 + (source - k) * n.u);
        spans[j].length = (mpc_index)((k + 1) * n.u);
    }
    if (misses) mpc_respond_to_impulses(f, missing, misses);
}

MPC_INLINE int has_room(const mpc_active_set *a, const mpc_iterate *s, int count)
{
    return mpc_shape_of(mpc_stages(s)).pool - a->live->pool_used >= count * response_room(mpc_sizes(s));
}

MPC_API int mpc_pool_has_room(const mpc_active_set *a, const mpc_iterate *s) { return has_room(a, s, MPC_CANDIDATES); }

MPC_API void mpc_find_responses(const mpc_active_set *a, const mpc_iterate *s, const mpc_index *rows, int count,
                                mpc_span *spans)
{
    if (mpc_fills_pool() && !mpc_pool_has_room(a, s)) {
        empty_pool(a, mpc_sizes(s));
        for (int j = 0; j < a->live->count; j++) look_up(a, &s->factor, a->rows + j, 1, a->spans + j);
    }
    look_up(a, &s->factor, rows, count, spans);
}

MPC_API mpc_span mpc_response_of(const mpc_active_set *a, const mpc_iterate *s, int row)
{
    const mpc_index entry = (mpc_index)row;
    mpc_span span;
    look_up(a, &s->factor, &entry, 1, &span);
    return span;
}

MPC_API int mpc_correct_reach(const mpc_iterate *s, int row, mpc_real own)
{
    const mpc_real rough = s->factor.reach[row], exact = mpc_sqrt(own);
    s->factor.edit_reach[row] = exact;
    return exact < FAR_OFF * rough && rough < FAR_OFF * exact;
}

MPC_API int mpc_take_up(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span)
{
    const mpc_real *l = a->responses + span.place;
    return !mpc_reach_is_rough(s) || mpc_correct_reach(s, row, mpc_dot(span.length, l, l));
}

MPC_API int mpc_find_all_responses(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_outdate_members(a, s, MPC_NEW_FACTOR);
    for (int entry = 0; entry < n.all_rows; entry++) {
        if (!has_room(a, s, 1)) return -1;
        if (entry % n.rp < n.rows) mpc_response_of(a, s, entry);
    }
    return a->live->pool_used;
}
