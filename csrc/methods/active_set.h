/* The dual active-set method of Goldfarb and Idnani, for intervals, hard or soft. It works on S = G H^-1 G' = L L',
 * whose rows l come from the Riccati factor as they are needed.
 *
 * The multiplier of a row with a price is bounded by that price. Once it is saturated, the price is its constant
 * `base`. The row is then bounded from the other side, and joins the working set again only if it comes back to its
 * bound or has a soft weight too. */
#ifndef MPC_ACTIVE_SET_H
#define MPC_ACTIVE_SET_H

#include "../iterate/iterate.h"
#include "../linalg/ragged.h"
#include "../linalg/triangle.h"

/* Violated rows that it tries between two rollouts: the more, the dearer those are. */
#define MPC_CANDIDATES_FOR(width) MPC_BY_KERNELS(32, (width) > 28 ? 24 : (width) > 16 ? 8 : 4)
#ifdef MPC_FIXED_WIDTH
#define MPC_MOST_CANDIDATES MPC_CANDIDATES_FOR(MPC_FIXED_WIDTH)
#else
#define MPC_MOST_CANDIDATES 32
#endif

#ifdef MPC_VECTORS
typedef mpc_real mpc_side;
#else
typedef signed char mpc_side;
#endif

typedef struct {
    int count;     /* of its rows */
    int longest;   /* the length of their longest response */
    int pool_used; /* by responses */
} mpc_working_set;

/* Rows that may be about to enter, whose columns of -S are known over the working set and over each other. */
typedef struct {
    int count;
    mpc_index rows[MPC_MOST_CANDIDATES];
} mpc_queue;

/* clang-format off */
#define MPC_ACTIVE_SET_ARRAYS(X, K) \
    X(mpc_working_set, live,        1,                      1,                     MPC_WORKING) \
    X(mpc_index,       rows,        capacity,               active,                MPC_WORKING) /* each working row's index in a row array */ \
    X(mpc_span,        spans,       capacity,               active,                MPC_WORKING) /* its response l, such that its value is -l'w */ \
    X(mpc_side,        sides,       capacity,               active,                MPC_WORKING) /* 1 at its upper bound, -1 at its lower, 0 for an equality */ \
    X(mpc_real,        multiplier,  capacity,               active,                MPC_WORKING) \
    X(mpc_side,        is_working,  n.all_rows,             active,                MPC_WORKING) \
    X(mpc_real,        base,        n.all_rows,             active && HAS(PRICED), MPC_WORKING) /* zero, or a row's price with a sign */ \
    X(mpc_real,        w_base,      n.all_inputs,           active && HAS(PRICED), MPC_WORKING) /* their share of w */ \
    X(char,            rebased,     1,                      active && HAS(PRICED), MPC_WORKING) /* since that was worked out afresh */ \
    X(mpc_real,        J,           mpc_triangle(capacity), active,                MPC_WORKING) /* J'J inverts S over the working set */ \
    X(mpc_real,        coupling,    capacity + 1,           active,                MPC_WORKING) \
    X(mpc_real,        direction,   capacity,               active,                MPC_WORKING) \
    X(mpc_real,        carry,       capacity,               active,                MPC_WORKING) \
    X(mpc_real,        remainder,   n.all_inputs,           active,                MPC_WORKING) \
    X(mpc_queue,       queue,       1,                      queues,                MPC_WORKING) \
    X(mpc_real,        columns,     (double)MPC_MOST_CANDIDATES * n.all_rows, queues, MPC_WORKING) /* a row array for each */ \
    K(mpc_real,        responses,   shape.pool,             1,                     HAS(POOL) ? MPC_WORKING : MPC_CONSTANT) \
    K(mpc_index,       response_at, (HAS(POOL) || shape.varying_rows ? n.sets : n.sets - settled) * n.rp, active || mpc_lists(shape, MPC_RELAXATION), HAS(POOL) ? MPC_WORKING : MPC_CONSTANT) /* 1 + a place in that pool, or 0 */
/* clang-format on */

typedef struct {
    MPC_ACTIVE_SET_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_active_set;

/* Whether responses are worked out when they are needed. */
MPC_INLINE int mpc_fills_pool(void) { return MPC_HAS(POOL); }

/* The most rows that can be active and independent. */
MPC_INLINE int mpc_most_active(const mpc_qp *qp)
{
    const mpc_dims n = mpc_dims_of(qp);
    const int rows = n.N * n.rows + mpc_shape_of(qp).end_rows;
    return mpc_is_soft(qp) ? rows : mpc_fewer(rows, n.all_inputs);
}

/* The softness of a row in the working set, or on its way there. Below its price, it is hard. */
MPC_INLINE mpc_real mpc_give(const mpc_active_set *a, const mpc_qp *qp, int row)
{
    return mpc_is_priced(qp) && qp->price[row] > 0 && a->base[row] == 0 ? 0 : mpc_softness(qp, row);
}

/* How far a row's move y is above its upper bound, or below its lower. */
MPC_INLINE mpc_real mpc_violation_of(const mpc_iterate *s, int row, mpc_real y)
{
    return y - mpc_clip(y, s->low[row], s->high[row]);
}

/* Those `lanes` of a register of rows that are not in the working set. */
MPC_INLINE int mpc_outside_set(const mpc_active_set *a, int at, int lanes)
{
    if (!MPC_BATCHES) return lanes && !a->is_working[at];
    return lanes & vec_any_above(vec_all(1), vec_load(a->is_working + at));
}

/* The side on which a row joins, for a multiplier of this sign. */
MPC_INLINE mpc_side mpc_side_of(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real sign)
{
    if (mpc_is_priced(mpc_stages(s)) && a->base[row] != 0) return a->base[row] > 0 ? 1 : -1;
    return (mpc_side)((s->low[row] != s->high[row]) * (2 * (sign > 0) - 1));
}

/* ---- active_set.c ---- */

/* It stalls where the working rows are nearly dependent. It is crowded where they are too many, or where it would take
 * more than the work of so many `sweeps`, unless that is zero. */
MPC_API mpc_outcome mpc_run_active_set(const mpc_active_set *a, const mpc_iterate *s, int sweeps);

/* ---- active_guess.c ---- */

/* Whether the last active set leaves the factor room to grow, and can be taken up within the work of so many sweeps. */
MPC_API int mpc_has_room_for_guess(const mpc_active_set *a, const mpc_iterate *s, int sweeps);

/* Makes the working set the rows on which the guess is not zero, but for any that are nearly dependent. Returns as
 * mpc_couple. Scratch: y. */
MPC_API int mpc_adopt_guess(const mpc_active_set *a, const mpc_iterate *s);

/* Chooses the shift for next time, while lambda is still the guess. */
MPC_API void mpc_review_guess(const mpc_active_set *a, const mpc_iterate *s);

/* ---- relaxation.c ---- */

/* The same dual problem with no working set, for hard intervals that cannot conflict. The pool must have room for every
 * response. It is quick only where those are far from dependent, so whoever chooses it must have seen to that. */
MPC_API mpc_outcome mpc_run_relaxation(const mpc_active_set *a, const mpc_iterate *s);

/* ---- working_set.c ---- */

/* A row beside the working set. Its response is l = sum_j direction_j l_j + a remainder. */
typedef struct {
    int row;
    mpc_span span;
    mpc_real own;   /* S_ii */
    mpc_real pivot; /* the Schur complement of S: the square of that remainder, and the softness */
    mpc_real mass;  /* what its square root would be without cancellation */
} mpc_entrant;

/* For its row, sets the span and own, and `coupling` to its column of S. Makes a rough row scale exact on it, and
 * returns 0 if that was far off, as it may then be on others. */
MPC_API int mpc_couple(const mpc_active_set *a, const mpc_iterate *s, mpc_entrant *e);

/* Whether the responses are too many for the cache. Several rows then share one pass over them. */
MPC_INLINE int mpc_queues_rows(mpc_dims n) { return MPC_HAS(HOST) && mpc_impulses_at_once(n) > 1; }

/* Queues the rows in first..end-1 on which `wanted` is not zero. No others may enter until the next call. */
MPC_API void mpc_queue_rows(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *wanted, int first, int end);

/* Then sets the rest, and `direction`. */
MPC_API void mpc_find_pivot(const mpc_active_set *a, const mpc_iterate *s, mpc_entrant *e);

MPC_INLINE int mpc_is_uncancelled(const mpc_entrant *e) { return e->pivot > MPC_UNCANCELLED * e->mass * e->mass; }

/* Then adds it. Returns its index, for the caller to set its side and its multiplier. */
MPC_API int mpc_add_working_row(const mpc_active_set *a, const mpc_entrant *e);

/* Changes the other multipliers so that those rows keep their values, and `direction` likewise. Returns what that adds
 * to the entrant's pivot. */
MPC_API mpc_real mpc_drop_working_row(const mpc_active_set *a, int i);

MPC_API void mpc_clear_working_set(const mpc_active_set *a);

/* Drops the rows and the responses that these flags mark. The guess brings those rows back. */
MPC_API void mpc_outdate_working_set(const mpc_active_set *a, const mpc_iterate *s, int dirty);

/* out += scale * sum_j weight_j l_j. This and the next three are over the working set. */
MPC_API void mpc_add_responses(const mpc_active_set *a, mpc_real scale, const mpc_real *weight, mpc_real *out);

/* coupling_j = l_j'x, where x is zero past `length`. */
MPC_API void mpc_weigh_responses(const mpc_active_set *a, int length, const mpc_real *x);

/* out = S^-1 coupling */
MPC_API void mpc_solve_working_set(const mpc_active_set *a, mpc_real *out);

/* sum_j |weight_j| reach_j: the size of a sum of responses, were nothing to cancel. */
MPC_API mpc_real mpc_mass(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *weight);

/* About the multiplications in a sweep, and in adding a row to so many. */
MPC_INLINE mpc_real mpc_work_of_sweep(mpc_dims n)
{
    return (mpc_real)n.N * (mpc_real)((n.s + 4) * (n.s + 4)) + 8 * (mpc_real)(n.sets * n.rows);
}
MPC_INLINE mpc_real mpc_work_of_entry(mpc_dims n, int count)
{
    return (mpc_real)count * (mpc_real)(n.all_inputs / 2 + count);
}

/* ---- responses.c ---- */

/* Room for the responses of a whole working set, and of as many other rows as is worth while. */
MPC_API int mpc_pool_size(mpc_shape shape);

/* Whether the pool has room for another. */
MPC_API int mpc_has_room_for_response(const mpc_active_set *a, const mpc_iterate *s);

/* Of one row, where the pool has room for them all. */
MPC_API mpc_span mpc_response_of(const mpc_active_set *a, const mpc_iterate *s, int row);

/* Likewise where it may not. It then starts again from the working set's. */
MPC_API mpc_span mpc_find_response(const mpc_active_set *a, const mpc_iterate *s, int row);

/* Works out those of the rows on which `wanted` is not zero side by side, as far as there is room. */
MPC_API void mpc_prepare_responses(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *wanted);

MPC_API void mpc_outdate_responses(const mpc_active_set *a, const mpc_iterate *s, int dirty);

/* As mpc_tabulate_responses. */
MPC_API int mpc_find_all_responses(const mpc_active_set *a, const mpc_iterate *s);

/* ---- saturation.c ---- */

/* Saturates a row's multiplier on the side of `sign`, or with zero, frees it. */
MPC_API void mpc_rebase(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span, mpc_real sign);

/* Sets base from a guess, which is NULL for none. Takes that much out of the guess, and so leaves the working set's. */
MPC_API void mpc_adopt_bases(const mpc_active_set *a, const mpc_iterate *s, mpc_real *guess);

/* Works w_base out afresh, if it has changed. */
MPC_API void mpc_weigh_bases(const mpc_active_set *a, const mpc_iterate *s);

/* Adds base to lambda, and gives the rows back their own bounds. */
MPC_API void mpc_report_bases(const mpc_active_set *a, const mpc_iterate *s);

/* The largest multiplier that a row can have on top of its base. */
MPC_INLINE mpc_real mpc_most_multiplier(const mpc_active_set *a, const mpc_qp *qp, int row)
{
    return qp->price[row] > 0 && a->base[row] == 0 ? qp->price[row] : MPC_INFINITY;
}

#endif
