/* The linear algebra of the active rows, as they come and go. */
#include "active_set.h"

/* Below this share of S_ii, a pivot has lost enough digits to be worth a second pass. */
#define CANCELLED MPC_BY_PRECISION(1e-6, 1e-4)

/* Above this share, it has enough left even as the difference S_ii - |J S_i|^2. */
#define UNCANCELLED MPC_BY_PRECISION(1e-5, 1e-1)

MPC_API MPC_SHARED void mpc_add_responses(const mpc_active_set *a, mpc_real scale, const mpc_real *weight,
                                          mpc_real *out)
{
    mpc_add_spans(a->responses, a->spans, a->live->count, scale, weight, out);
}

MPC_API MPC_SHARED void mpc_weigh_responses(const mpc_active_set *a, const mpc_span *spans, int count, int length,
                                            const mpc_real *x, mpc_real *out)
{
    mpc_weigh_spans(a->responses, spans, count, length, x, out);
}

MPC_API MPC_SHARED void mpc_solve_members(const mpc_active_set *a, mpc_real *out)
{
    mpc_zero(mpc_pad(a->live->count), out);
    mpc_add_inverse_times(a->live->count, a->J, a->coupling, out);
}

MPC_API mpc_real mpc_mass(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *weight)
{
    const int count = a->live->count;
    mpc_vec mass = vec_all(0);
    VEC_FOR (j, count) {
        const mpc_vec size = vec_first(count - j, vec_abs(vec_load(weight + j)));
        mass = vec_fma(size, vec_gather(s->factor.reach, a->rows + j), mass);
    }
    return vec_sum(mass);
}

/* Moves whatever of the remainder the members can express into the direction, which is zero on the `first` pass. */
static void orthogonalise(const mpc_active_set *a, const mpc_qp *qp, int length, int first)
{
    const int count = a->live->count;
    mpc_real *change = first ? a->direction : a->carry;
    mpc_weigh_responses(a, a->spans, count, length, a->remainder, a->coupling);
    for (int j = 0; j < count && !first && mpc_is_soft(qp); j++)
        a->coupling[j] -= mpc_give(a, qp, a->rows[j]) * a->direction[j];
    mpc_solve_members(a, change);
    mpc_add_responses(a, -1, change, a->remainder);
    if (!first) mpc_axpy(count, 1, change, a->direction);
}

/* The pivot is a sum of squares, not the difference S_ii - |J S_i|^2, which would lose half the digits. */
static void measure_novelty(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_novelty *novelty)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_real *r = a->direction;
    mpc_real pivot = mpc_dot(novelty->length, a->remainder, a->remainder);
    if (mpc_is_soft(qp)) {
        for (int j = 0; j < a->live->count; j++) pivot += r[j] * r[j] * mpc_give(a, qp, a->rows[j]);
        pivot += mpc_give(a, qp, row);
    }
    novelty->pivot = pivot;
    novelty->mass = s->factor.reach[row] + mpc_mass(a, s, r);
}

MPC_API MPC_SHARED mpc_novelty mpc_split_response(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span)
{
    mpc_novelty novelty = {.pivot = 0, .mass = 0, .length = mpc_more(a->live->longest, span.length)};
    const int own = s->factor.reach[row] > 0 ? mpc_pad(span.length) : 0;
    mpc_copy(own, a->responses + span.place, a->remainder);
    mpc_zero(mpc_pad(novelty.length) - own, a->remainder + own);
    for (int pass = 0; pass < 2; pass++) {
        orthogonalise(a, mpc_stages(s), pass ? novelty.length : span.length, !pass);
        measure_novelty(a, s, row, &novelty);
        if (!(novelty.pivot < CANCELLED * novelty.mass * novelty.mass)) break;
    }
    return novelty;
}

MPC_API mpc_novelty mpc_assess_response(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span)
{
    const mpc_real *l = a->responses + span.place;
    const int count = a->live->count;
    if (!mpc_fills_pool() || s->factor.reach[row] == 0) return mpc_split_response(a, s, row, span);
    mpc_weigh_responses(a, a->spans, count, span.length, l, a->coupling);
    mpc_solve_members(a, a->direction);
    const mpc_real own = mpc_dot(span.length, l, l) + mpc_give(a, mpc_stages(s), row);
    const mpc_novelty novelty = {.pivot = own - mpc_dot(count, a->coupling, a->direction),
                                 .mass = s->factor.reach[row] + mpc_mass(a, s, a->direction),
                                 .length = 0};
    return novelty.pivot > UNCANCELLED * novelty.mass * novelty.mass ? novelty : mpc_split_response(a, s, row, span);
}

MPC_API int mpc_append_member(const mpc_active_set *a, int row, mpc_span span, mpc_real pivot)
{
    const int j = a->live->count++;
    mpc_grow_inverse(a->J, j, a->direction, pivot);
    a->rows[j] = (mpc_index)row;
    a->spans[j] = span;
    a->is_member[row] = 1;
    a->live->longest = mpc_more(a->live->longest, span.length);
    return j;
}

MPC_API void mpc_remove_member(const mpc_active_set *a, int i)
{
    const int count = --a->live->count, was_longest = a->spans[i].length == a->live->longest;
    const mpc_real multiplier = a->multiplier[i], root = mpc_shrink_inverse(count, a->J, i, a->carry);
    a->is_member[a->rows[i]] = 0;
    for (int j = i; j < count; j++) {
        MPC_KEEP_LOOP;
        a->rows[j] = a->rows[j + 1];
        a->spans[j] = a->spans[j + 1];
        a->sides[j] = a->sides[j + 1];
        a->multiplier[j] = a->multiplier[j + 1];
    }
    mpc_axpy(count, -multiplier / root, a->carry, a->multiplier);
    if (!was_longest) return;
    int longest = 0;
    for (int j = 0; j < count; j++) longest = mpc_more(longest, a->spans[j].length);
    a->live->longest = longest;
}

MPC_API void mpc_remove_all_members(const mpc_active_set *a)
{
    for (int j = 0; j < a->live->count; j++) a->is_member[a->rows[j]] = 0;
    a->live->count = 0;
    a->live->longest = 0;
}
