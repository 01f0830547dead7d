/* The dual active-set method, for intervals, hard or soft. Its active rows are the members.
 * A row whose force has reached its price pays that price, as a constant `base` of its multiplier. It is then bounded
 * from the other side, and is a member again only if it comes back to its bound or has a soft weight too. */
#ifndef MPC_ACTIVE_SET_H
#define MPC_ACTIVE_SET_H

#include "../iterate/iterate.h"
#include "../linalg/inverse.h"
#include "../linalg/ragged.h"
#include "../linalg/triangle.h"

/* Violated rows that it tries between two rollouts. */
#define MPC_CANDIDATES MPC_MOST_IMPULSES

#if defined(MPC_AVX2) || defined(MPC_NEON)
typedef mpc_real mpc_side;
#else
typedef signed char mpc_side;
#endif

typedef struct {
    int count;     /* of the members */
    int longest;   /* the length of their longest response */
    int pool_used; /* by responses */
} mpc_membership;

/* Whether a tableau has the first try. It squares the condition number, which only double precision can spare. */
#define MPC_PIVOTS (MPC_BATCHES && MPC_BY_PRECISION(1, 0) > 0)

/* The rows that are held at a bound, each in a slot. With T as in linalg/inverse.h, multiplier = T bound.
 * The reals of a free slot are zero, but for the scratch. */
typedef struct {
    mpc_real multiplier[MPC_SLOTS];
    mpc_real bound[MPC_SLOTS];
    mpc_real sign[MPC_SLOTS]; /* that its multiplier must have, or 0 for an equality */
    mpc_real softness[MPC_SLOTS];
    mpc_real size[MPC_SLOTS];                       /* the root of S_ii, softness included */
    mpc_real column[MPC_SLOTS], scratch[MPC_SLOTS]; /* the first is how an entering row moves the multipliers */
    mpc_span spans[MPC_SLOTS];
    mpc_index rows[MPC_SLOTS];
    mpc_index places[MPC_SLOTS]; /* as mpc_tabled_force */
    int count;
    int rest; /* warm solves to sit out, after one that it could not finish */
} mpc_tableau;

MPC_INLINE int mpc_slots(mpc_dims n) { return MPC_PIVOTS ? mpc_fewer(mpc_pad(n.N * n.rows), MPC_SLOTS) : 0; }

/* clang-format off */
#define MPC_ACTIVE_SET_ARRAYS(X, K) \
    X(mpc_membership, live,   1,                      1,      MPC_WORKING) \
    X(mpc_index, rows,        capacity,               active, MPC_WORKING) /* each member's index in a row array */ \
    X(mpc_span, spans,        capacity,               active, MPC_WORKING) /* its response l, such that its value is -l'w */ \
    X(mpc_side, sides,        capacity,               active, MPC_WORKING) /* 1 at its upper bound, -1 at its lower, 0 for an equality */ \
    X(mpc_real, multiplier,   capacity,               active, MPC_WORKING) \
    X(char,     is_member,    n.all_rows,             active, MPC_WORKING) \
    X(mpc_real, base,         n.all_rows,             active && HAS(PRICED), MPC_WORKING) /* zero, or a row's price with a sign */ \
    X(mpc_real, w_base,       n.all_inputs,           active && HAS(PRICED), MPC_WORKING) /* their share of w */ \
    X(char,     rebased,      1,                      active && HAS(PRICED), MPC_WORKING) /* which is outdated */ \
    X(mpc_real, J,            mpc_triangle(capacity), active, MPC_WORKING) /* J'J inverts S over the members */ \
    X(mpc_real, coupling,     capacity + 1,           active, MPC_WORKING) \
    X(mpc_real, direction,    capacity,               active, MPC_WORKING) \
    X(mpc_real, carry,        capacity,               active, MPC_WORKING) \
    X(mpc_real, remainder,    n.all_inputs,           active, MPC_WORKING) \
    X(mpc_real, nu,           n.all_rows,             active, MPC_WORKING) /* the direction of a conflict */ \
    X(mpc_tableau, tableau,   1,                      active && MPC_PIVOTS, MPC_WORKING) \
    X(mpc_real, T,            mpc_slots(n) * MPC_SLOTS, active,                 MPC_WORKING) \
    X(mpc_real, marks,        n.all_rows,             active && MPC_PIVOTS, MPC_WORKING) /* MPC_HELD, or zero */ \
    K(mpc_real, responses,    shape.pool,             1,      HAS(POOL) ? MPC_WORKING : MPC_CONSTANT) \
    K(mpc_index, response_at, (HAS(POOL) || shape.varying_rows ? N : N - settled) * n.rp, active || shape.method == MPC_RELAXATION, HAS(POOL) ? MPC_WORKING : MPC_CONSTANT) /* 1 + a place in that pool, or 0 */
/* clang-format on */

typedef struct {
    MPC_ACTIVE_SET_ARRAYS(MPC_DECLARE, MPC_DECLARE_KEPT)
} mpc_active_set;

/* Whether responses are worked out when they are needed. */
MPC_INLINE int mpc_fills_pool(void) { return MPC_HAS(POOL); }

/* The softness of a member, or of a row that is on its way to be one. Below its price, it is hard. */
MPC_INLINE mpc_real mpc_give(const mpc_active_set *a, const mpc_qp *qp, int row)
{
    return mpc_is_priced(qp) && qp->price[row] > 0 && a->base[row] == 0 ? 0 : mpc_softness(qp, row);
}

/* How far a row's move y is above its upper bound, or below its lower. */
MPC_INLINE mpc_real mpc_breach_of(const mpc_iterate *s, int row, mpc_real y)
{
    return y - mpc_clip(y, s->low[row], s->high[row]);
}

/* ---- active_set.c ---- */

/* Gives up with MPC_NUMERICAL where the members are nearly dependent, or a rough reach will not do. Gives up with
 * MPC_FULL where too many rows are active, or once it has done the work of so many `sweeps`, unless that is zero. */
MPC_API mpc_status mpc_run_active_set(const mpc_active_set *a, const mpc_iterate *s, int sweeps);

/* After a solve on the tableau: makes its held rows the members, but for any that are nearly dependent. */
MPC_API void mpc_adopt_held_rows(const mpc_active_set *a, const mpc_iterate *s);

/* Whether a guess made a row the member that it is. */
MPC_INLINE int mpc_foresees(const mpc_iterate *s, int row, mpc_real guess, mpc_real multiplier)
{
    if (!mpc_is_priced(mpc_stages(s)) || mpc_stages(s)->softness[row] < MPC_NO_WEIGHT) return guess * multiplier > 0;
    return guess != 0 && mpc_withstands(mpc_stages(s), row, mpc_abs(guess));
}

/* While lambda is still the guess: 1 if it has foreseen a member only as it is, and -1 if only when shifted. */
MPC_INLINE int mpc_vote_to_stay(const mpc_iterate *s, int row, mpc_real multiplier)
{
    return mpc_foresees(s, row, s->lambda[row], multiplier) -
           mpc_foresees(s, row, vec_lane(mpc_shifted_guess(s, row), 0), multiplier);
}

/* The guess on a row, or zero if the bound that it pushes on has gone. */
MPC_INLINE mpc_real mpc_push_on(const mpc_iterate *s, const mpc_real *guess, int row)
{
    return mpc_is_finite((guess[row] > 0 ? s->high : s->low)[row]) ? guess[row] : 0;
}

/* ---- pivoting.c ---- */

/* The same solve on the tableau. Returns MPC_FULL if it leaves the solve to the members, with the guess as it was, or
 * else with what it held when it ran out of slots. */
MPC_API mpc_status mpc_run_pivoting(const mpc_active_set *a, const mpc_iterate *s);

/* ---- tableau.c ---- */

/* A breach or a guess that is no larger than its row's mark is passed over. */
#define MPC_HELD MPC_INFINITY

/* Tries rows in turn. With a `guess`, it holds each on that side, and leaves the multipliers to the next function.
 * Otherwise y has them outside their bounds, and each enters unless those before it have all but brought it in.
 * Returns MPC_SOLVED, or why it cannot go on. */
MPC_API mpc_status mpc_hold_rows(const mpc_active_set *a, const mpc_iterate *s, const mpc_index *rows, int count,
                                 const mpc_real *guess);

/* Sets the multipliers afresh, or corrects them for the held rows' `misses`. Then lets go of those that pull the wrong
 * way. Returns likewise. */
MPC_API mpc_status mpc_meet_bounds(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *misses);

/* Frees these slots, which rise. Where they are most, it frees all: the rest are quicker to hold again. */
MPC_API void mpc_release_listed(const mpc_active_set *a, const mpc_index *slots, int count);

MPC_API void mpc_clear_tableau(const mpc_active_set *a);

/* Lets go of the rows that this news has outdated. */
MPC_API void mpc_outdate_tableau(const mpc_active_set *a, const mpc_iterate *s, int news);

/* ---- responses.c ---- */

/* Room for the responses of all the members, and of as many other rows as is worth while. */
MPC_API int mpc_pool_size(mpc_shape shape);

/* Lets go of the members and the responses that this news has outdated. The guess brings those members back. */
MPC_API void mpc_outdate_members(const mpc_active_set *a, const mpc_iterate *s, int news);

/* Whether the next call will leave the responses where they are. */
MPC_API int mpc_pool_has_room(const mpc_active_set *a, const mpc_iterate *s);

/* Sets the spans of up to MPC_CANDIDATES rows. May move the members' responses, to make room. */
MPC_API void mpc_find_responses(const mpc_active_set *a, const mpc_iterate *s, const mpc_index *rows, int count,
                                mpc_span *spans);

/* Of one row, where the pool has room for them all. */
MPC_API mpc_span mpc_response_of(const mpc_active_set *a, const mpc_iterate *s, int row);

/* Makes a rough reach exact on a row with this S_ii. Returns 0 if it was far off, as it may then be on others. */
MPC_API int mpc_correct_reach(const mpc_iterate *s, int row, mpc_real own);

/* Likewise, if it is rough, from the row's response. */
MPC_API int mpc_take_up(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span);

/* As mpc_tabulate_responses. */
MPC_API int mpc_find_all_responses(const mpc_active_set *a, const mpc_iterate *s);

/* ---- relaxation.c ---- */

MPC_INLINE int mpc_uses_relaxation(const mpc_iterate *s)
{
    return mpc_shape_of(mpc_stages(s)).method == MPC_RELAXATION;
}

/* The same dual problem with no members, for hard intervals that cannot conflict. The pool must have room for every
 * response. It is quick only where those are far from dependent, so whoever chooses it must have seen to that. */
MPC_API mpc_status mpc_run_relaxation(const mpc_active_set *a, const mpc_iterate *s);

/* ---- paying.c ---- */

/* Makes a row pay its price on the side of `sign`, or with zero, stop paying. */
MPC_API void mpc_rebase(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_real sign);

/* Sets base from a guess, which is NULL for none. Takes that much out of the guess, so it leaves the members' part. */
MPC_API void mpc_adopt_bases(const mpc_active_set *a, const mpc_iterate *s, mpc_real *guess);

/* Brings w_base up to date. */
MPC_API void mpc_weigh_bases(const mpc_active_set *a, const mpc_iterate *s);

/* Adds base to lambda, and gives the rows back their own bounds. */
MPC_API void mpc_report_bases(const mpc_active_set *a, const mpc_iterate *s);

/* The largest force that a row can exert on top of its base. */
MPC_INLINE mpc_real mpc_most_force(const mpc_active_set *a, const mpc_qp *qp, int row)
{
    return qp->price[row] > 0 && a->base[row] == 0 ? qp->price[row] : MPC_INFINITY;
}

/* ---- members.c ---- */

/* out += scale * sum_j weight_j l_j, over the members. */
MPC_API void mpc_add_responses(const mpc_active_set *a, mpc_real scale, const mpc_real *weight, mpc_real *out);

/* out_j = l_j'x for `count` responses, where x is zero past `length`. */
MPC_API void mpc_weigh_responses(const mpc_active_set *a, const mpc_span *spans, int count, int length,
                                 const mpc_real *x, mpc_real *out);

/* out = S^-1 coupling, over the members. */
MPC_API void mpc_solve_members(const mpc_active_set *a, mpc_real *out);

/* sum_j |weight_j| reach_j, over the members: the size of a sum of their responses, were nothing to cancel. */
MPC_API mpc_real mpc_mass(const mpc_active_set *a, const mpc_iterate *s, const mpc_real *weight);

/* What a row adds to the members. */
typedef struct {
    mpc_real pivot; /* the Schur complement of S */
    mpc_real mass;  /* what its square root would be without cancellation */
    int length;     /* of the remainder */
} mpc_novelty;

/* Splits a row's response as l = sum_j direction_j l_j + remainder. */
MPC_API mpc_novelty mpc_split_response(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span);

/* The same, but sets the remainder only if the pivot cannot be had without it. */
MPC_API mpc_novelty mpc_assess_response(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span);

/* Adds the row that was split last. Returns its index, for the caller to set its side and its multiplier. */
MPC_API int mpc_append_member(const mpc_active_set *a, int row, mpc_span span, mpc_real pivot);

/* Removes member i, and changes the others' multipliers so that those rows keep their values. */
MPC_API void mpc_remove_member(const mpc_active_set *a, int i);

MPC_API void mpc_remove_all_members(const mpc_active_set *a);

#endif
