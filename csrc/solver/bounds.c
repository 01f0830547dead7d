/* Sets a method's task: the limits as bounds on the move, less those that no input can affect. */
#include "../stages/cones.h"
#include "solver.h"

/* The most by which a row of zeros may miss its bound. Such a row has no units to go by. */
#define ZERO_ROW_ROUNDING MPC_BY_PRECISION(1e-12, 1e-6)

/* The entries of lower and upper. Where they hold one stage, each serves a row at every stage. */
MPC_INLINE int bounds_held(mpc_dims n) { return mpc_has_stage_bounds() ? n.all_rows : n.rp; }
#define FOR_ROWS_OF_BOUND(at, i, n) for (int at = i, left = mpc_has_stage_bounds() ? 1 : n.N; left; left--, at += n.rp)

MPC_API int mpc_breaks_a_limit(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_qp *qp = mpc_stages(s);
    VEC_FOR (i, bounds_held(n)) {
        FOR_ROWS_OF_BOUND(at, i, n)
        {
            const mpc_vec y = vec_load(s->factor.y_free + at);
            const mpc_vec breach = vec_max(vec_sub(y, vec_load(qp->upper + i)), vec_sub(vec_load(qp->lower + i), y));
            if (vec_any_above(breach, vec_all(MPC_NOTHING))) return 1;
        }
    }
    MPC_FOR_HELD_CONES(cone, mpc_stages(s))
    if (mpc_cone_breach(cone, s->factor.y_free, NULL) > MPC_NOTHING) return 1;
    return 0;
}

static void shift_bounds(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, bounds_held(n)) {
        FOR_ROWS_OF_BOUND(at, i, n)
        {
            const mpc_vec y = vec_load(s->factor.y_free + at);
            vec_store(s->low + at, vec_sub(vec_load(mpc_stages(s)->lower + i), y));
            vec_store(s->high + at, vec_sub(vec_load(mpc_stages(s)->upper + i), y));
        }
    }
}

/* Whether a row that no input can move may be violated. */
static int breaks_a_stuck_row(const mpc_iterate *s)
{
    mpc_vec stuck = vec_all(0);
    VEC_FOR (i, mpc_sizes(s).all_rows) {
        const mpc_vec breach = vec_max(vec_load(s->low + i), vec_sub(vec_all(0), vec_load(s->high + i)));
        stuck = vec_max(stuck, vec_if_above(vec_load(s->factor.reach + i), vec_all(0), vec_all(0), breach));
    }
    MPC_FOR_HELD_CONES(cone, mpc_stages(s))
    if (s->factor.reach[cone.last] == 0) return 1;
    return vec_any_above(stuck, vec_all(0)) != 0;
}

/* Rounding is judged here by the free plan's scale, which may be far too generous, and again by the final plan's. */
MPC_API MPC_RARE int mpc_excuse_stuck_rows(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const int strict = !s->live->yielding;
    mpc_zero(n.all_rows, s->y);
    mpc_set_loose_tolerance(s);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = 0; i < n.rows; i++) {
            const mpc_real breach = mpc_max(s->low[at + i], -s->high[at + i]);
            if (s->factor.reach[at + i] > 0 || breach <= 0) continue;
            const int hard = mpc_softness(mpc_stages(s), at + i) == 0, empty = mpc_row_is_empty(&s->factor, n, at + i);
            if (hard && strict && breach > (empty ? ZERO_ROW_ROUNDING : mpc_tolerance(s, at + i))) return 0;
            s->low[at + i] = -MPC_INFINITY;
            s->high[at + i] = MPC_INFINITY;
            if (hard && !empty) s->live->excused = 1;
        }
    }
    MPC_FOR_HELD_CONES(cone, mpc_stages(s))
    {
        const mpc_real breach = mpc_cone_breach(cone, s->factor.y_free, NULL);
        if (s->factor.reach[cone.last] > 0 || breach <= 0) continue;
        if (strict && mpc_softness(mpc_stages(s), cone.last) == 0 && breach > mpc_tolerance(s, cone.last)) return 0;
        s->factor.y_free[cone.last] += 2 * breach / cone.slope;
        s->live->excused = 1;
    }
    return 1;
}

MPC_API int mpc_bound_move(const mpc_iterate *s)
{
    shift_bounds(s);
    return mpc_is_stuck(&s->factor) && breaks_a_stuck_row(s);
}
