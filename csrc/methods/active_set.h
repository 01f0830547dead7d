/* The dual active-set method, for intervals, hard or soft. Its active rows are the members.
 * A row whose force has reached its price pays that price, as a constant `base` of its multiplier. It is then bounded
 * from the other side, and is a member again only if it comes back to its bound or has a soft weight too. */
#ifndef MPC_ACTIVE_SET_H
#define MPC_ACTIVE_SET_H

#include "../iterate/iterate.h"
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
    K(mpc_real, responses,    shape.pool,             active, HAS(POOL) ? MPC_WORKING : MPC_CONSTANT) \
    K(mpc_index, response_at, (HAS(POOL) || shape.varying_rows ? N : N - settled) * n.rp, active, HAS(POOL) ? MPC_WORKING : MPC_CONSTANT) /* 1 + a place in that pool, or 0 */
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

/* ---- active_set.c ---- */

/* Gives up with MPC_NUMERICAL where the members are nearly dependent, or a rough reach will not do. Gives up with
 * MPC_FULL where too many rows are active, or once it has done the work of so many `sweeps`, unless that is zero. */
MPC_API mpc_status mpc_run_active_set(const mpc_active_set *a, const mpc_iterate *s, int sweeps);

/* ---- responses.c ---- */

/* Room for the responses of all the members, and of as many other rows as is worth while. */
MPC_API int mpc_pool_size(mpc_shape shape);

/* Lets go of the members and the responses that this news has outdated. The guess brings those members back. */
MPC_API void mpc_outdate_members(const mpc_active_set *a, const mpc_iterate *s, int news);

/* Sets the spans of up to MPC_CANDIDATES rows. May move the members' responses, to make room. */
MPC_API void mpc_find_responses(const mpc_active_set *a, const mpc_iterate *s, const mpc_index *rows, int count,
                                mpc_span *spans);

/* Makes a rough reach exact on a row with this response. Returns 0 if it was far off, as it may then be on others. */
MPC_API int mpc_take_up(const mpc_active_set *a, const mpc_iterate *s, int row, mpc_span span);

/* As mpc_tabulate_responses. */
MPC_API int mpc_find_all_responses(const mpc_active_set *a, const mpc_iterate *s);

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
