/* The active-set method's warm start. The working set is edited from the last one, so that most of its factor stays. */
#include "active_set.h"

/* The guess on a row, or zero if the bound that it pushes on has gone. */
MPC_INLINE mpc_real push_on(const mpc_iterate *s, const mpc_real *guess, int row)
{
    return mpc_is_finite((guess[row] > 0 ? s->high : s->low)[row]) ? guess[row] : 0;
}

/* A saturated multiplier takes no room. */
static int count_active(const mpc_iterate *s)
{
    mpc_vec count = vec_all(0);
    VEC_FOR (i, mpc_sizes(s).all_rows) {
        mpc_vec multiplier = vec_abs(vec_load(s->lambda + i));
        if (mpc_is_priced(mpc_stages(s))) {
            const mpc_vec price = vec_load(mpc_stages(s)->price + i), off = vec_abs(vec_sub(multiplier, price));
            multiplier = vec_if_above(off, vec_mul(vec_all(MPC_AT_PRICE), price), multiplier, vec_all(0));
        }
        count = vec_add(count, vec_is_above(multiplier, vec_all(0)));
    }
    return (int)vec_sum(count);
}

MPC_API int mpc_has_room_for_guess(const mpc_active_set *a, const mpc_iterate *s, int sweeps)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const int capacity = mpc_shape_of(qp).capacity, most = mpc_most_active(qp);
    const mpc_real budget = 2 * (mpc_real)sweeps * mpc_work_of_sweep(n);
    if (!s->live->warm || a->live->count ||
        (capacity >= most && (mpc_real)most * mpc_work_of_entry(n, most / 2) <= budget))
        return 1;
    const int count = count_active(s);
    return (capacity >= most || 4 * count <= 3 * capacity) &&
           (mpc_real)count * mpc_work_of_entry(n, count / 2) <= budget;
}

MPC_API MPC_RARE int mpc_adopt_guess(const mpc_active_set *a, const mpc_iterate *s)
{
    const mpc_real *guess = mpc_guess_of_active(s, s->y);
    int unwanted = 0;
    if (mpc_is_priced(mpc_stages(s))) {
        mpc_copy(mpc_sizes(s).all_rows, guess, s->y);
        mpc_adopt_bases(a, s, s->y);
        guess = s->y;
    }
    for (int j = 0; j < a->live->count; j++) unwanted += push_on(s, guess, a->rows[j]) == 0;
    if (3 * unwanted > 2 * a->live->count) mpc_clear_working_set(a); /* the rest are quicker to add again */
    for (int j = a->live->count - 1; j >= 0 && unwanted; j--) {
        if (push_on(s, guess, a->rows[j]) != 0) continue;
        if (mpc_is_late(s)) mpc_clear_working_set(a);
        if (!a->live->count) break;
        mpc_drop_working_row(a, j);
    }

    if (mpc_impulses_at_once(mpc_sizes(s)) > 1) mpc_prepare_responses(a, s, guess);
    VEC_FOR (at, mpc_sizes(s).all_rows) {
        if (mpc_queues_rows(mpc_sizes(s)) && at % MPC_MOST_CANDIDATES == 0)
            mpc_queue_rows(a, s, guess, at, mpc_fewer(at + MPC_MOST_CANDIDATES, mpc_sizes(s).all_rows));
        for (int lanes = mpc_outside_set(a, at, vec_any_above(vec_abs(vec_load(guess + at)), vec_all(0))); lanes;) {
            mpc_entrant e;
            e.row = at + vec_take_lane(&lanes);
            if (push_on(s, guess, e.row) == 0 || a->live->count == mpc_shape_of(mpc_stages(s)).capacity) continue;
            if (mpc_is_late(s)) break;
            if (!mpc_couple(a, s, &e)) return 0;
            mpc_find_pivot(a, s, &e);
            if (e.pivot > MPC_GUESS_DEPENDENT * MPC_GUESS_DEPENDENT * e.mass * e.mass) mpc_add_working_row(a, &e);
        }
    }
    for (int j = 0; j < a->live->count; j++) a->sides[j] = mpc_side_of(a, s, a->rows[j], guess[a->rows[j]]);
    return 1;
}

/* Whether a guess would have put a row in the working set as it is. */
MPC_INLINE int foresees(const mpc_qp *qp, int row, mpc_real guess, mpc_real multiplier)
{
    if (!mpc_is_priced(qp) || qp->softness[row] < MPC_NO_WEIGHT) return guess * multiplier > 0;
    return guess != 0 && mpc_withstands(qp, row, mpc_abs(guess));
}

MPC_API MPC_RARE void mpc_review_guess(const mpc_active_set *a, const mpc_iterate *s)
{
    int lead = 0; /* of the guess as it is, over that shifted */
    for (int j = 0; j < a->live->count; j++) {
        const int row = a->rows[j];
        lead += foresees(mpc_stages(s), row, s->lambda[row], a->multiplier[j]) -
                foresees(mpc_stages(s), row, vec_lane(mpc_shifted_guess(s, row), 0), a->multiplier[j]);
    }
    s->live->unshifted = lead > 0 ? mpc_sizes(s).N : 0;
}
