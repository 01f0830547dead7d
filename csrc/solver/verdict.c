/* The checks that a finished plan must pass, beyond its method's own, before it is called solved. */
#include "../stages/cones.h"
#include "solver.h"

/* Bounds that differ by less stand for an equality. */
#define HAIR_APART MPC_REAL(1e-3)

/* Whether the effort is so large that its rounding blurs a pair of bounds. */
static int is_drowned(const mpc_iterate *s)
{
    const mpc_vec rounding = vec_all(MPC_ROUNDING / MPC_MOST_ROUNDING * s->live->effort);
    const mpc_dims n = mpc_sizes(s);
    const int is_known = MPC_BATCHES && !mpc_reach_is_rough(s);
    if (is_known && vec_lane(rounding, 0) * *s->factor.farthest <= HAIR_APART) return 0;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        VEC_FOR (i, n.rp) {
            const mpc_vec blur = vec_mul(rounding, vec_load(s->factor.reach + at + i));
            if (!vec_any_above(blur, vec_all(HAIR_APART))) continue;
            const mpc_vec lower = vec_load(mpc_stages(s)->lower + mpc_bound_at(at, i));
            const mpc_vec upper = vec_load(mpc_stages(s)->upper + mpc_bound_at(at, i));
            const mpc_vec room = vec_if_above(upper, lower, vec_sub(upper, lower), vec_all(MPC_LARGEST));
            if (vec_any_above(blur, vec_max(vec_max(room, vec_abs(upper)), vec_all(HAIR_APART)))) return 1;
        }
    }
    return 0;
}

/* Whether y keeps the stated hard limits, by the loose tolerance. Rows of zeros were judged at the start. */
static MPC_RARE int keeps_limits(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_set_loose_tolerance(s);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + n.rows; i++) {
            const mpc_real breach = mpc_breach(mpc_stages(s), i, s->factor.y_free[i] + s->y[i]);
            if (mpc_softness(mpc_stages(s), i) == 0 && breach > mpc_tolerance(s, i) &&
                !mpc_row_is_empty(&s->factor, n, i))
                return 0;
        }
    }
    MPC_FOR_HELD_CONES(cone, mpc_stages(s))
    {
        const mpc_real allowed = ((mpc_real)(cone.last - cone.first) + cone.slope) * mpc_tolerance(s, cone.last);
        if (mpc_softness(mpc_stages(s), cone.last) == 0 && mpc_cone_breach(cone, s->factor.y_free, s->y) > allowed)
            return 0;
    }
    return 1;
}

MPC_API mpc_status mpc_vouch(const mpc_iterate *s)
{
    if (is_drowned(s)) return MPC_NUMERICAL;
    if (!mpc_can_conflict() || !s->live->excused) return MPC_SOLVED;
    if (mpc_has_cones(s)) { /* undoes their lifting */
        mpc_complete_plan(s);
        mpc_row_values(mpc_stages(s), s->factor.free, mpc_stages(s)->bias, s->factor.y_free);
    }
    return keeps_limits(s) ? MPC_SOLVED : MPC_INFEASIBLE;
}
