/* The linear algebra of the working set, as rows come and go. */
#include "active_set.h"

#define FEWEST_TO_QUEUE 64 /* working rows, below which their responses stay in the cache */

MPC_API MPC_SHARED void mpc_add_responses(const mpc_active_set *a, mpc_real scale, const mpc_real *weight,
                                          mpc_real *out)
{
    mpc_add_spans(a->responses, a->spans, a->live->count, scale, weight, out);
}

MPC_API MPC_SHARED void mpc_weigh_responses(const mpc_active_set *a, int length, const mpc_real *x)
{
    mpc_weigh_spans(a->responses, a->spans, a->live->count, length, x, a->coupling);
}

MPC_API MPC_SHARED void mpc_solve_working_set(const mpc_active_set *a, mpc_real *out)
{
    mpc_zero(mpc_pad(a->live->count), out);
    mpc_add_inverse_times(a->live->count, a->J, a->coupling, out);
}

MPC_API MPC_SHARED mpc_real mpc_mass(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *weight)
{
    const int count = a->live->count;
    mpc_vec mass = vec_all(0);
    VEC_FOR (j, count) {
        const mpc_vec size = vec_first(count - j, vec_abs(vec_load(weight + j)));
        mass = vec_fma(size, vec_gather(s->factor.row_scale, a->rows + j), mass);
    }
    return vec_sum(mass);
}

MPC_API void mpc_queue_rows(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *wanted, int first, int end)
{
    mpc_queue *queue = a->queue;
    mpc_span spans[MPC_MOST_CANDIDATES];
    queue->count = 0;
    for (int row = first; row < end && a->live->count >= FEWEST_TO_QUEUE; row++) {
        if (wanted[row] == 0 || a->is_working[row]) continue;
        if (!mpc_has_room_for_response(a, s)) {
            queue->count = 0;
            return;
        }
        spans[queue->count] = mpc_response_of(a, s, row);
        queue->rows[queue->count++] = (mpc_index)row;
    }
    if (!queue->count) return;
    const int all_rows = mpc_sizes(s).all_rows;
    mpc_couple_spans(a->responses, a->spans, a->rows, a->live->count, spans, queue->count, a->columns, all_rows);
    mpc_couple_spans(a->responses, spans, queue->rows, queue->count, spans, queue->count, a->columns, all_rows);
}

/* A row's column of -S, if it is at hand. */
MPC_INLINE const mpc_real *column_of(const mpc_active_set *a, const mpc_iterate *s, int row)
{
    const mpc_dims n = mpc_sizes(s);
    const int place = mpc_tabled_column(s, row);
    if (place >= 0) return s->y_by_lambda + place;
    for (int i = 0; mpc_queues_rows(n) && i < a->queue->count; i++)
        if (a->queue->rows[i] == row) return a->columns + i * n.all_rows;
    return NULL;
}

MPC_API MPC_SHARED int mpc_couple(const mpc_active_set *a, const mpc_iterate *s, mpc_entrant *e)
{
    const mpc_real row_scale = s->factor.row_scale[e->row], *column = column_of(a, s, e->row);
    const int is_rough = mpc_row_scale_is_rough(s);
    e->span = mpc_find_response(a, s, e->row);
    if (mpc_is_stuck(&s->factor) && !is_rough && row_scale == 0) e->span.length = 0; /* it is only rounding */
    if (MPC_TABLE_ROOM && column && e->span.length) {
        VEC_FOR (j, a->live->count) vec_store(a->coupling + j, vec_sub(vec_all(0), vec_gather(column, a->rows + j)));
        e->own = -column[e->row];
    } else {
        const mpc_real *l = a->responses + e->span.place;
        mpc_weigh_responses(a, e->span.length, l);
        e->own = mpc_dot(e->span.length, l, l);
    }
    if (!is_rough) return 1;
    const mpc_real exact = s->factor.edit_row_scale[e->row] = mpc_sqrt(e->own);
    return exact < MPC_FAR_OFF * row_scale && row_scale < MPC_FAR_OFF * exact;
}

/* The difference S_ii - S_i' S^-1 S_i loses half the digits. Where those are needed the pivot is a sum of squares, and
 * where that is small too, the remainder is orthogonalised again. */
MPC_API MPC_SHARED void mpc_find_pivot(const mpc_active_set *a, const mpc_iterate *s, mpc_entrant *e)
{
    const mpc_qp *qp = mpc_stages(s);
    const int count = a->live->count, length = mpc_more(a->live->longest, e->span.length),
              own = mpc_pad(e->span.length);
    const mpc_real give = mpc_give(a, qp, e->row);
    mpc_solve_working_set(a, a->direction);
    e->mass = s->factor.row_scale[e->row] + mpc_mass(a, s, a->direction);
    e->pivot = e->own + give - mpc_dot(count, a->coupling, a->direction);
    if (mpc_is_uncancelled(e)) return;

    mpc_copy(own, a->responses + e->span.place, a->remainder);
    mpc_zero(mpc_pad(length) - own, a->remainder + own);
    for (const mpc_real *change = a->direction;; change = a->carry) {
        mpc_add_responses(a, -1, change, a->remainder);
        e->pivot = give + mpc_dot(length, a->remainder, a->remainder);
        for (int j = 0; j < count && mpc_is_soft(qp); j++)
            e->pivot += a->direction[j] * a->direction[j] * mpc_give(a, qp, a->rows[j]);
        if (change == a->carry || !(e->pivot < MPC_CANCELLED * e->mass * e->mass)) return;
        mpc_weigh_responses(a, length, a->remainder);
        for (int j = 0; j < count && mpc_is_soft(qp); j++)
            a->coupling[j] -= mpc_give(a, qp, a->rows[j]) * a->direction[j];
        mpc_solve_working_set(a, a->carry);
        mpc_axpy(count, 1, a->carry, a->direction);
    }
}

MPC_API MPC_SHARED int mpc_add_working_row(const mpc_active_set *a, const mpc_entrant *e)
{
    const int j = a->live->count++;
    mpc_grow_inverse(a->J, j, a->direction, e->pivot);
    a->rows[j] = (mpc_index)e->row;
    a->spans[j] = e->span;
    a->is_working[e->row] = 1;
    a->live->longest = mpc_more(a->live->longest, e->span.length);
    return j;
}

MPC_API MPC_SHARED mpc_real mpc_drop_working_row(const mpc_active_set *a, int i)
{
    const int count = --a->live->count, was_longest = a->spans[i].length == a->live->longest;
    const mpc_real inverse = 1 / mpc_shrink_inverse(count, a->J, i, a->carry);
    const mpc_real multiplier = inverse * a->multiplier[i], direction = inverse * a->direction[i];
    a->is_working[a->rows[i]] = 0;
    for (int j = i; j < count; j++) {
        MPC_KEEP_LOOP;
        a->rows[j] = a->rows[j + 1];
        a->spans[j] = a->spans[j + 1];
        a->sides[j] = a->sides[j + 1];
        a->multiplier[j] = a->multiplier[j + 1];
        a->direction[j] = a->direction[j + 1];
    }
    mpc_axpy(count, -multiplier, a->carry, a->multiplier);
    mpc_axpy(count, -direction, a->carry, a->direction);
    int longest = was_longest ? 0 : a->live->longest;
    for (int j = 0; j < count && was_longest; j++) longest = mpc_more(longest, a->spans[j].length);
    a->live->longest = longest;
    return direction * direction;
}

MPC_API MPC_SHARED void mpc_clear_working_set(const mpc_active_set *a)
{
    for (int j = 0; j < a->live->count; j++) a->is_working[a->rows[j]] = 0;
    a->live->count = 0;
    a->live->longest = 0;
}

MPC_API void mpc_outdate_working_set(const mpc_active_set *a, const mpc_iterate *s, int dirty)
{
    if (dirty & (MPC_DIRTY_FACTOR | MPC_DIRTY_PENALTIES)) mpc_clear_working_set(a);
    for (int j = a->live->count - 1; j >= 0; j--)
        if (!mpc_stages(s)->unchanged[mpc_row_of(mpc_sizes(s), a->rows[j])]) mpc_drop_working_row(a, j);
    mpc_outdate_responses(a, s, dirty);
}
