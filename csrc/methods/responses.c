/* Rows of L, where S = L L'. A row's response l says how the inputs' corrections w move it: y = -l'w.
 * Each costs one backward pass, so they are kept in a pool until the factor or that row changes. */
#include "active_set.h"

#define SPARE_POOL 131072.0 /* reals for the responses of rows that are not active now */
#define LARGEST_POOL 1e9    /* so that places fit an int */

/* The most of the pool that a response takes. */
MPC_INLINE int response_room(mpc_dims n) { return mpc_span_room(n.all_inputs, n.all_inputs, 1); }

MPC_API int mpc_pool_size(mpc_shape shape)
{
    const mpc_dims n = mpc_measure_shape(shape);
    const double longest = mpc_pad(n.all_inputs), every_row = (double)n.sets * n.rows * longest;
    const double tails = n.rows * (response_room(n) - longest); /* what one response of each row may take besides */
    const double pool = fmin(every_row, shape.capacity * longest + SPARE_POOL) + tails + response_room(n);
    return shape.capacity ? (int)fmin(pool, LARGEST_POOL) : 0;
}

static void empty_pool(const mpc_active_set *a, mpc_dims n)
{
    for (int i = 0; i < n.all_rows; i++) a->edit_response_at[i] = 0;
    a->live->pool_used = 0;
}

MPC_API void mpc_outdate_responses(const mpc_active_set *a, const mpc_iterate *s, int dirty)
{
    const mpc_dims n = mpc_sizes(s);
    if (dirty & MPC_DIRTY_FACTOR) {
        empty_pool(a, n);
    } else if (dirty & MPC_DIRTY_ROWS) {
        int last = 0;
        for (int i = 0; i < mpc_row_count(n); i++) {
            for (int k = mpc_first_stage(n, i), at = mpc_entry_of(n, k, i); k < n.N; k++, at += n.rp) {
                if (!mpc_stages(s)->unchanged[i]) a->edit_response_at[at] = 0;
                last = mpc_more(last, a->response_at[at]);
            }
        }
        /* The room after the last that is left is used again while it is still in the cache. */
        a->live->pool_used = mpc_fewer(a->live->pool_used, last ? last - 1 + response_room(n) : 0);
    }
}

/* Where the gain has settled, a steady row's response depends on the lag alone: it is the tail of a later one's. */
MPC_INLINE int is_steady(const mpc_factor *f, int i) { return !(mpc_shape_of(&f->qp).varying_rows && f->qp.varies[i]); }
MPC_INLINE int source_of(const mpc_factor *f, int k, int i)
{
    return is_steady(f, i) ? mpc_more(k, f->is->settled) : k;
}

/* Gives the response of row i of set k a place at the end of the pool. Returns the impulse that is to fill it. */
static mpc_impulse add_to_pool(const mpc_active_set *a, const mpc_factor *f, int k, int i)
{
    const mpc_dims n = mpc_dims_of(&f->qp);
    const int stage = mpc_stage_of_set(n, k), length = (stage + 1) * n.u,
              room = mpc_span_room(length, n.all_inputs, is_steady(f, i) && k == f->is->settled);
    const mpc_impulse impulse = {
        .stage = stage, .g = mpc_Gt(&f->qp, n, k) + i * n.sp, .w = a->edit_responses + a->live->pool_used};
    mpc_zero(room - length, impulse.w + length);
    a->edit_response_at[k * n.rp + i] = (mpc_index)(a->live->pool_used + 1);
    a->live->pool_used += room;
    return impulse;
}

MPC_API mpc_span mpc_response_of(const mpc_active_set *a, const mpc_iterate *s, int row)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    const int k = row / n.rp, i = row % n.rp, source = source_of(f, k, i);
    const int unlisted = mpc_fills_pool() || mpc_shape_of(&f->qp).varying_rows ? 0 : f->is->settled; /* stages */
    const mpc_index *at = a->response_at + (source - unlisted) * n.rp + i;
    if (mpc_fills_pool() && !*at) mpc_respond_to_impulse(f, add_to_pool(a, f, source, i));
    const mpc_span span = {.place = (mpc_index)(*at - 1 + (source - k) * n.u),
                           .length = (mpc_index)((mpc_stage_of_set(n, k) + 1) * n.u)};
    return span;
}

MPC_API int mpc_has_room_for_response(const mpc_active_set *a, const mpc_iterate *s)
{
    return mpc_shape_of(mpc_stages(s)).pool - a->live->pool_used >= response_room(mpc_sizes(s));
}

MPC_API void mpc_prepare_responses(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *wanted)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_impulse impulses[MPC_MOST_IMPULSES];
    int count = 0;
    for (int row = n.all_rows - 1; row >= 0 && mpc_has_room_for_response(a, s); row--) {
        if (wanted[row] == 0) continue;
        const int i = row % n.rp, source = source_of(f, row / n.rp, i);
        if (a->response_at[source * n.rp + i] || (count && mpc_stage_of_set(n, source) > impulses[count - 1].stage))
            continue;
        impulses[count++] = add_to_pool(a, f, source, i);
        if (count < mpc_impulses_at_once(n)) continue;
        mpc_respond_to_impulses(f, impulses, count);
        count = 0;
    }
    if (count) mpc_respond_to_impulses(f, impulses, count);
}

MPC_API mpc_span mpc_find_response(const mpc_active_set *a, const mpc_iterate *s, int row)
{
    if (mpc_fills_pool() && !mpc_has_room_for_response(a, s)) {
        empty_pool(a, mpc_sizes(s));
        for (int j = 0; j < a->live->count; j++) a->spans[j].place = mpc_response_of(a, s, a->rows[j]).place;
    }
    return mpc_response_of(a, s, row);
}

MPC_API int mpc_find_all_responses(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    MPC_ONLY(ACTIVE_SET, mpc_outdate_working_set(a, s, MPC_DIRTY_FACTOR));
    for (int entry = 0; entry < n.all_rows; entry++) {
        if (!mpc_has_room_for_response(a, s)) return -1;
        if (entry % n.rp < n.rows) mpc_response_of(a, s, entry);
    }
    return a->live->pool_used;
}
