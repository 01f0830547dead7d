/* The optimality conditions of the stated problem: the constraints hold, each multiplier is one that its constraint
 * could have where the plan is, and the Lagrangian is stationary. */
#include "../stages/cones.h"
#include "verify.h"

enum {
    VIOLATED = 1,       /* a hard constraint is */
    UNCONTROLLABLE = 2, /* likewise, and no input can move it */
    MISMATCHED = 4      /* a multiplier is not one that its constraint could have */
};

MPC_API int mpc_violates_any(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_qp *qp = mpc_stages(s);
    VEC_FOR (i, mpc_bounds_held(n)) {
        MPC_FOR_ROWS_OF_BOUND (at, i, n) {
            const mpc_vec y = vec_load(s->factor.y_free + at);
            const mpc_vec lower = vec_load(qp->lower + i), upper = vec_load(qp->upper + i), hair = vec_all(MPC_NOTHING);
            if (mpc_has_stage_bounds() && !vec_any_outside(y, lower, upper)) continue;
            if (vec_any_outside(y, vec_sub(lower, hair), vec_add(upper, hair))) return 1;
        }
    }
    MPC_FOR_HELD_CONES (cone, qp)
        if (mpc_cone_violation(cone, s->factor.y_free, NULL) > MPC_NOTHING) return 1;
    return 0;
}

/* One constraint at one stage. */
typedef struct {
    mpc_real multiplier; /* the size of its multiplier */
    mpc_real distance;   /* from the plan to its set */
    mpc_real beyond;     /* how far the plan is past that set, in the multiplier's direction */
    mpc_real tolerance;
    mpc_real rounding; /* of its value */
} constraint_state;

MPC_INLINE int judge_constraint(const mpc_iterate *s, int i, constraint_state at)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_real softness = mpc_softness(qp, i), row_scale = s->factor.row_scale[i], give = row_scale * row_scale;
    mpc_real due = 0; /* the distance that goes with this multiplier */
    if (mpc_is_stuck(&s->factor) && row_scale == 0) {
        if (mpc_row_is_empty(&s->factor, mpc_sizes(s), i) && i % mpc_more(mpc_sizes(s).rp, 1) < mpc_interval_rows(qp))
            at.tolerance = MPC_ZERO_ROW_ROUNDING;
        return softness == 0 && at.distance > at.tolerance ? UNCONTROLLABLE : 0;
    }
    if (softness > 0) at.tolerance *= MPC_COMPLEMENTARY;
    if (!mpc_withstands(qp, i, at.multiplier)) {
        const mpc_real surplus = mpc_max(at.multiplier - mpc_price(qp, i), 0);
        const int has_weight = softness < MPC_NO_WEIGHT;
        if (!has_weight && surplus * give > at.tolerance && surplus > MPC_AT_PRICE * at.multiplier) return MISMATCHED;
        due = has_weight ? softness * surplus : at.distance;
        if (has_weight) at.tolerance += softness * (at.tolerance / give + MPC_ROUNDING * at.multiplier);
    }
    const mpc_real short_by = mpc_min(due - at.beyond, at.multiplier * give);
    s->live->gap += at.multiplier * mpc_max(short_by - at.rounding, 0);
    if (softness > 0) { /* a violation that the multiplier does not answer for is paid for all the same */
        const mpc_real excess = mpc_max(at.distance - due - at.rounding, 0);
        s->live->gap += excess * (mpc_max(mpc_price(qp, i) - at.multiplier, 0) + excess / (2 * softness));
    }
    if (!(at.distance <= due + at.tolerance)) return softness == 0 ? VIOLATED : MISMATCHED;
    if (short_by <= MPC_COMPLEMENTARY * at.tolerance) return 0;
    if (s->live->strict || !mpc_is_ill_conditioned(&s->factor) || !mpc_is_merged(s)) return MISMATCHED;
    /* Along a weak direction, the row scale makes much of any multiplier. It passes if the cost cannot tell. */
    s->live->gap += MPC_MOST_GAP * MPC_TOL_LOOSE / MPC_EPSILON * at.multiplier * short_by;
    return 0;
}

static MPC_RARE int judge_row(const mpc_iterate *s, int at, int i)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_real y = s->factor.y_free[at + i] + s->y[at + i], lambda = s->lambda[at + i];
    const mpc_real above = y - qp->upper[mpc_bound_at(at, i)], below = qp->lower[mpc_bound_at(at, i)] - y;
    const constraint_state state = {.multiplier = mpc_abs(lambda),
                                    .distance = mpc_max(mpc_max(above, below), 0),
                                    .beyond = lambda > 0 ? above : below,
                                    .tolerance = mpc_tolerance(s, at + i),
                                    .rounding = s->noise[mpc_kind_at(mpc_sizes(s), at) + i]};
    return judge_constraint(s, at + i, state);
}

static int judge_cone(const mpc_iterate *s, mpc_cone cone)
{
    const mpc_real *y = s->factor.y_free, *lambda = s->lambda;
    if (!mpc_is_merged(s)) { /* the bounds on the move have done their work */
        for (int i = cone.first; i <= cone.last; i++) s->low[i] = y[i] + s->y[i];
        y = s->low;
    }
    const mpc_real head = mpc_head_norm(cone, lambda, NULL),
                   axis = mpc_min(cone.ball ? 0 : lambda[cone.last], -cone.slope * head);
    const mpc_real multiplier = cone.ball ? head : mpc_sqrt(head * head + axis * axis);
    const mpc_real work =
        mpc_dot_exactly(cone.last - cone.first, lambda + cone.first, y + cone.first) + axis * y[cone.last];
    const constraint_state state = {.multiplier = multiplier,
                                    .distance = mpc_cone_distance(cone, y),
                                    .beyond = multiplier > 0 ? work / multiplier : 0,
                                    .tolerance = (mpc_real)(cone.last - cone.first) * mpc_tolerance(s, cone.first) +
                                                 mpc_min(cone.slope, 1) * mpc_tolerance(s, cone.last),
                                    .rounding = s->noise[cone.last % mpc_more(mpc_sizes(s).rp, 1)]};
    return judge_constraint(s, cone.last, state);
}

/* By the tolerance as it is set. Most rows are plainly inside their bounds, or on one to rounding. */
static MPC_SHARED int judge_constraints(const mpc_iterate *s)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    const mpc_vec zero = vec_all(0);
    const int rows = mpc_interval_rows(qp);
    int found = 0;
    s->live->gap = 0;
    VEC_FOR (i, rows) {
        for (int at = 0; at < n.all_rows; at += n.rp) {
            const mpc_vec lambda = vec_load(s->lambda + at + i);
            mpc_vec y = vec_add(vec_load(s->factor.y_free + at + i), vec_load(s->y + at + i));
            if (mpc_is_soft(qp)) y = vec_sub(y, vec_mul(vec_load(qp->softness + at + i), lambda));
            const mpc_vec lower = vec_load(qp->lower + mpc_bound_at(at, i));
            const mpc_vec upper = vec_load(qp->upper + mpc_bound_at(at, i));
            if (!MPC_BATCHES && vec_sum(lambda) == 0 && !vec_any_outside(y, lower, upper)) continue;
            const mpc_vec above = vec_sub(y, upper), below = vec_sub(lower, y);
            mpc_vec miss = vec_max(above, below);
            miss = vec_if_above(lambda, zero, vec_abs(above), vec_if_above(zero, lambda, vec_abs(below), miss));
            mpc_vec moved = mpc_reachable(s, at + i);
            if (MPC_IS_SINGLE && mpc_is_soft(qp)) /* a stiff penalty charges for that rounding too */
                moved = vec_if_above(vec_load(qp->softness + at + i), zero, zero, moved);
            const mpc_vec rounding = vec_fma(vec_all(MPC_ROUNDING), moved, vec_load(s->noise + mpc_kind_at(n, at) + i));
            for (int lanes = vec_any_above(vec_first(rows - i, miss), rounding); lanes;)
                found |= judge_row(s, at, i + vec_take_lane(&lanes));
        }
    }
    MPC_FOR_HELD_CONES (cone, qp) found |= judge_cone(s, cone);
    return found;
}

/* Whether the H-norm is so large that its rounding blurs a pair of bounds; or in single precision, all of the plan. */
static int is_drowned(const mpc_iterate *s)
{
    const mpc_vec rounding = vec_all(MPC_ROUNDING / MPC_MOST_ROUNDING * s->live->h_norm);
    const mpc_dims n = mpc_sizes(s);
    const int is_known = MPC_BATCHES && !MPC_IS_SINGLE && !mpc_row_scale_is_rough(s);
    const int is_steady = !mpc_has_stage_bounds() && !mpc_row_scale_is_rough(s); /* so that one stage is the worst */
    int stands_out = !MPC_IS_SINGLE;
    if (is_known && vec_lane(rounding, 0) * *s->factor.farthest <= MPC_HAIR_APART) return 0;
    VEC_FOR (i, n.kinds) {
        mpc_vec widest_blur = vec_all(0), extent = vec_mul(vec_load(s->noise + i), vec_all(1 / MPC_ROUNDING));
        MPC_FOR_ENTRIES_OF_KIND (at, i, n) {
            const mpc_vec blur =
                vec_mul(rounding, vec_load(is_steady ? s->factor.largest_scale + i : s->factor.row_scale + at));
            if (!MPC_IS_SINGLE && !vec_any_above(blur, vec_all(MPC_HAIR_APART))) continue;
            const mpc_vec upper = vec_load(mpc_stages(s)->upper + mpc_bound_at(at - i, i));
            const mpc_vec room = vec_sub(upper, vec_load(mpc_stages(s)->lower + mpc_bound_at(at - i, i)));
            if (stands_out && !is_steady && !vec_any_above(blur, room)) continue;
            const mpc_vec apart = vec_max(vec_max(room, vec_abs(upper)), vec_all(MPC_HAIR_APART));
            if (vec_any_above(vec_if_above(room, vec_all(0), blur, vec_all(0)), apart)) return 1;
            widest_blur = vec_max(widest_blur, blur);
            extent = vec_if_above(vec_all(MPC_LARGEST), room, vec_max(extent, room), extent);
            if (is_steady) break;
        }
        stands_out = stands_out || vec_any_above(vec_if_above(widest_blur, vec_all(0), extent, vec_all(0)),
                                                 vec_mul(widest_blur, vec_all(MPC_STANDS_OUT)));
    }
    return !stands_out && s->live->h_norm > 0;
}

/* A merged plan's rows are worked out afresh. Returns whether they are finite. */
static MPC_RARE int measure_plan_rows(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    mpc_restore_vectors(&f->qp);
    mpc_row_values(&f->qp, f->free, f->qp.bias, f->y_free);
    mpc_zero(mpc_sizes(s).all_rows, s->y);
    return mpc_all_finite(mpc_sizes(s).all_rows, f->y_free);
}

MPC_API MPC_RARE int mpc_is_feasible(const mpc_iterate *s)
{
    if (!measure_plan_rows(s)) return 0;
    mpc_set_loose_tolerance(s);
    return !(judge_constraints(s) & (VIOLATED | UNCONTROLLABLE));
}

static void merge_plan(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    if (!mpc_keeps_plan() || s->live->merged) return;
    mpc_complete_plan(s);
    if (!s->live->constrained) return;
    mpc_axpy(n.trajectory, 1, s->move, s->factor.free);
    mpc_axpy(n.all_rows, 1, s->y, s->factor.y_free);
    mpc_zero(n.trajectory, s->move);
    mpc_zero(n.all_rows, s->y);
    s->live->merged = 1;
}

/* The size of the Lagrangian's gradient, for the cost's g. Scratch: w. */
static mpc_real measure_slope(const mpc_iterate *s, const mpc_real *g, mpc_real *w)
{
    mpc_backward(&s->factor, s->factor.gains, mpc_sizes(s).rows && s->live->constrained ? s->lambda : NULL, g, w);
    return mpc_sqrt(mpc_dot_exactly(mpc_sizes(s).all_inputs, w, w));
}

/* Prices can throw the unconstrained optimum so far that a plan, as a difference from it, has few digits left. */
MPC_INLINE int may_be_thrown(const mpc_iterate *s) { return MPC_IS_SINGLE && mpc_shape_of(mpc_stages(s)).prices; }

/* Twice the cost of the soft constraints that have a weight, or for a cone with a price, a little less. */
static mpc_real cost_of_softness(const mpc_iterate *s)
{
    mpc_vec sum = vec_all(0);
    VEC_FOR (i, mpc_is_soft(mpc_stages(s)) ? mpc_sizes(s).all_rows : 0) {
        const mpc_vec softness = vec_load(mpc_stages(s)->softness + i), lambda = vec_load(s->lambda + i);
        const mpc_vec price = mpc_is_priced(mpc_stages(s)) ? vec_load(mpc_stages(s)->price + i) : vec_all(0);
        const mpc_vec surplus = vec_max(vec_sub(vec_mul(lambda, lambda), vec_mul(price, price)), vec_all(0));
        sum = vec_if_above(vec_all(MPC_NO_WEIGHT), softness, vec_fma(softness, surplus, sum), sum);
    }
    return vec_sum(sum);
}

/* Whether the gap of the soft constraints shows beside the cost that the multipliers add. */
MPC_INLINE int may_pay_for_errors(const mpc_iterate *s)
{
    if (!MPC_IS_SINGLE || !mpc_is_soft(mpc_stages(s)) || s->live->gap == 0) return 0;
    const mpc_real moved = mpc_saturated_h_norm(s) >= s->live->h_norm ? 0 : s->live->h_norm;
    return s->live->gap > MPC_MOST_GAP * MPC_TOL_LOOSE * (moved * moved + cost_of_softness(s));
}

/* The multipliers' work over the move, whose rounding is in the plan's cost. */
static mpc_real work_over_move(const mpc_iterate *s)
{
    mpc_real work = 0;
    for (int i = 0; i < mpc_sizes(s).all_rows; i++)
        if (s->lambda[i] != 0) work += mpc_max(mpc_abs(s->lambda[i]), mpc_price(mpc_stages(s), i)) * mpc_abs(s->y[i]);
    return work;
}

/* The gap in the hard rows of a merged plan, with nothing let off for rounding, of which vast multipliers make much. */
static mpc_real work_over_slacks(const mpc_iterate *s)
{
    const mpc_qp *qp = mpc_stages(s);
    mpc_real work = 0;
    for (int at = 0; at < mpc_sizes(s).all_rows; at += mpc_sizes(s).rp) {
        for (int i = 0; i < mpc_interval_rows(qp); i++) {
            const mpc_real lambda = s->lambda[at + i],
                           bound = (lambda > 0 ? qp->upper : qp->lower)[mpc_bound_at(at, i)];
            if (lambda != 0 && mpc_softness(qp, at + i) == 0) work += lambda * (bound - s->factor.y_free[at + i]);
        }
    }
    return work;
}

/* What a plan's errors are held against, as H-norms. */
typedef struct {
    mpc_real own;        /* the plan's size, were nothing to cancel */
    mpc_real net;        /* the root of twice its cost, with some of what cancels there */
    mpc_real pull;       /* that of the prices, or else of the constraints */
    mpc_real multiplier; /* the largest */
    mpc_real tol;
} plan_sizes;

/* In: adjoint, the cost's gradient. */
MPC_INLINE int has_slight_slope(const mpc_iterate *s, plan_sizes of, int is_dwarfed)
{
    mpc_real size = mpc_max(of.net, of.pull);
    /* Far along a ray, the plan's size would excuse the slope that leads there. */
    const mpc_real most = MPC_FAR_ALONG * mpc_max(of.pull, of.multiplier);
    if (mpc_may_diverge(s)) size = mpc_min(size, most);
    /* So would a weight that dwarfs the others, of which only the rounding counts. */
    if (is_dwarfed) size = mpc_min(size, most + MPC_ROUNDING / (MPC_STATIONARY * of.tol) * of.own);
    const mpc_real allowed = MPC_STATIONARY * of.tol * size;
    mpc_real rounding = MPC_ROUNDING * mpc_sqrt((mpc_real)mpc_sizes(s).all_inputs) * of.multiplier;
    /* Under prices, no curvature bounds the harm of a slope that is lost in the multipliers' rounding. */
    if (MPC_IS_SINGLE && mpc_may_diverge(s)) rounding = mpc_min(rounding, allowed) - MPC_EPSILON * of.multiplier;
    return measure_slope(s, s->factor.adjoint, s->w) <= allowed + rounding;
}

/* And whether the duality gap is slight: a large multiplier can make much of a slack that is within the tolerance. */
static MPC_RARE int is_stationary(const mpc_iterate *s)
{
    const mpc_factor *f = &s->factor;
    const int constrained = s->live->constrained, was_merged = mpc_is_merged(s);
    const int is_dwarfed = mpc_is_ill_conditioned(f) && constrained && !(MPC_IS_SINGLE && was_merged);
    /* A multiplier at its price sets the H-norm, though the violation that it answers for may cost next to nothing. */
    const int is_swollen = mpc_saturated_h_norm(s) > 0 && mpc_saturated_h_norm(s) >= s->live->h_norm;
    const mpc_real h_norm = s->live->h_norm, thrown = may_be_thrown(s) && constrained ? work_over_move(s) : 0;
    const mpc_real sought = was_merged || !mpc_is_regularised(f) ? 0 : h_norm / MPC_THROW;
    if (f->is->doubtful) return 0; /* there is no norm to measure it in */
    merge_plan(s);
    if (mpc_plan_scale(s, sought) < MPC_LEAST_SCALE * sought) return 0; /* its constraints were judged too coarsely */

    plan_sizes of = {.own = mpc_sqrt(mpc_find_gradient(f)),
                     .pull = mpc_max(h_norm, s->live->least_h_norm) * mpc_throw(s),
                     .multiplier = constrained ? mpc_largest_multiplier(s) : 0,
                     .tol = mpc_max(MPC_TOL_LOOSE, 10 * mpc_tol(s))};
    if (mpc_is_regularised(f) && constrained && mpc_sqrt(mpc_cost_of_inputs(f, f->free)) > MPC_FARTHEST_PLAN * of.pull)
        return 0;
    const mpc_real whole = of.own * of.own, most_gap = MPC_MOST_GAP * of.tol;
    const mpc_real net = mpc_abs(mpc_dot(mpc_sizes(s).trajectory, f->free, f->adjoint));
    const mpc_real least = is_swollen ? 0 : (of.pull > h_norm ? mpc_max(of.own, h_norm) : h_norm) * of.pull;
    const mpc_real paid = mpc_min(net + MPC_CANCELLED_COST * whole, whole);
    of.net = mpc_sqrt(mpc_max(paid, least));
    if (thrown > 0) {
        const mpc_real linear = mpc_dot(mpc_sizes(s).trajectory, f->qp.gradient, f->free);
        if (MPC_EPSILON * thrown + s->live->gap > most_gap * (whole + mpc_abs(linear))) return 0;
    }
    const mpc_real gap = may_be_thrown(s) && was_merged ? mpc_max(work_over_slacks(s), s->live->gap) : s->live->gap;
    if (constrained && !(gap <= most_gap * (mpc_max(paid, MPC_FLOOR_SHARE * least) + cost_of_softness(s)))) return 0;
    return has_slight_slope(s, of, is_dwarfed);
}

MPC_API mpc_real mpc_dual_residual(const mpc_iterate *s, mpc_real *room)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_real *g = room + n.trajectory, multiplier;
    if (mpc_is_merged(s)) {
        multiplier = mpc_max(mpc_largest_multiplier(s), s->live->h_norm);
        mpc_find_gradient(f);
        g = f->adjoint;
    } else {
        mpc_read_move(s, room);
        mpc_regularised_times(f, room, g);
        multiplier = mpc_max(mpc_sqrt(mpc_abs(mpc_dot(n.trajectory, room, g))), mpc_saturated_h_norm(s));
    }
    return multiplier > 0 ? measure_slope(s, g, room) / multiplier : 0;
}

MPC_API MPC_SHARED mpc_status mpc_verify(const mpc_iterate *s, mpc_outcome outcome, int derived)
{
    if (mpc_has_interior(s) && outcome == MPC_VERIFIED) return MPC_SOLVED;
    if (outcome == MPC_STOPPED) return MPC_MAX_ITER;
    if (outcome == MPC_CROWDED) return MPC_FULL;
    if (mpc_shape_of(mpc_stages(s)).prices && outcome == MPC_RAY)
        return mpc_proves_unbounded(s) ? MPC_UNBOUNDED : MPC_NUMERICAL;
    const int may_conflict = mpc_can_conflict() && (outcome == MPC_CONFLICT || outcome == MPC_YIELDED);
    if (may_conflict && mpc_proves_conflict(s, s->lambda, outcome == MPC_YIELDED)) return MPC_INFEASIBLE;
    if (!s->live->constrained) return outcome == MPC_CONVERGED && is_stationary(s) ? MPC_SOLVED : MPC_NUMERICAL;
    if (mpc_is_merged(s) && !measure_plan_rows(s)) return MPC_NUMERICAL;
    if (!mpc_is_merged(s) && outcome != MPC_CONVERGED) return MPC_NUMERICAL;

    if (mpc_is_merged(s)) mpc_set_tolerance(s, mpc_tol(s));
    const int drowned = !mpc_is_merged(s) && is_drowned(s);
    int found = judge_constraints(s);
    s->live->excused = (found & ~MISMATCHED) != 0;
    if (found) {
        mpc_set_loose_tolerance(s);
        found = judge_constraints(s);
    }
    if (found & UNCONTROLLABLE) return drowned ? MPC_NUMERICAL : MPC_INFEASIBLE;
    if (found || drowned || outcome != MPC_CONVERGED) return MPC_NUMERICAL;
    if (derived && !may_be_thrown(s) && !may_pay_for_errors(s)) return MPC_SOLVED;
    return (mpc_keeps_plan() || mpc_is_merged(s)) && is_stationary(s) ? MPC_SOLVED : MPC_NUMERICAL;
}
