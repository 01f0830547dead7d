/* Reads results out of the core. None of this is on a step's path. */
#include "../stages/cones.h"
#include "solver.h"

MPC_API MPC_RARE void mpc_read_plan(const mpc_iterate *s, mpc_real *plan)
{
    const mpc_factor *f = &s->factor;
    const mpc_dims n = mpc_sizes(s);
    mpc_complete_plan(s);
    if (s->live->constrained && !mpc_is_merged(s)) mpc_read_move(s, plan);
    else mpc_zero(n.trajectory, plan);
    if (!mpc_keeps_plan() && !mpc_is_merged(s)) mpc_roll_out_free(f, mpc_feedforward(f), NULL);
    mpc_axpy(n.trajectory, 1, f->free, plan);
}

/* The multiplier with which a row that may give way resists a violation of this size. */
static mpc_real soft_multiplier(const mpc_qp *qp, int i, mpc_real violation)
{
    const mpc_real softness = mpc_softness(qp, i);
    return violation > 0 ? mpc_price(qp, i) + (softness < MPC_NO_WEIGHT ? violation / softness : 0) : 0;
}

static mpc_real multiplier_of(const mpc_iterate *s, mpc_status status, int i)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_real lambda = s->lambda[i], y = s->factor.y_free[i] + s->y[i];
    const mpc_real lower = qp->lower[i], upper = qp->upper[i], violation = y - mpc_clip(y, lower, upper);
    if (status == MPC_INFEASIBLE && lambda == 0) return violation;
    /* On a row that only touches one bound, rounding may leave a push on the other. */
    if (status == MPC_SOLVED && upper > lower && lambda * ((upper - y) - (y - lower)) > 0) return 0;
    /* No method sees a soft row that the inputs cannot move, but its violation has a price all the same. */
    if (mpc_softness(qp, i) == 0 || s->factor.row_scale[i] > 0) return lambda;
    return soft_multiplier(qp, i, violation) - soft_multiplier(qp, i, -violation);
}

MPC_API void mpc_read_multipliers(const mpc_iterate *s, mpc_status status, mpc_real *lambda)
{
    const mpc_qp *qp = mpc_stages(s);
    for (int i = 0; i < mpc_sizes(s).all_rows; i++) lambda[i] = s->live->constrained ? multiplier_of(s, status, i) : 0;
    MPC_FOR_HELD_CONES (cone, qp) {
        if (!s->live->constrained || mpc_softness(qp, cone.last) == 0 || s->factor.row_scale[cone.last] > 0) continue;
        const mpc_real *y = s->factor.y_free, distance = mpc_cone_distance(cone, y), r = mpc_head_norm(cone, y, NULL);
        if (distance == 0) continue;
        const int apex = !cone.ball && cone.slope * r <= -y[cone.last];
        const mpc_real multiplier = soft_multiplier(qp, cone.last, distance);
        const mpc_real length = apex ? distance : cone.ball ? r : r * mpc_sqrt(1 + cone.slope * cone.slope);
        for (int i = cone.first; i < cone.last; i++) lambda[i] = multiplier * y[i] / length;
        lambda[cone.last] = multiplier * (apex ? y[cone.last] : -cone.slope * r) / length;
    }
}

/* The cost of a violation, for a constraint with this multiplier. A high price or weight would magnify the error in the
 * violation, so there the multiplier gives the cost. */
static mpc_real soft_cost(const mpc_iterate *s, mpc_status status, int i, mpc_real violation, mpc_real multiplier)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_real softness = mpc_softness(qp, i), price = mpc_price(qp, i);
    const mpc_real row_scale = status == MPC_SOLVED && mpc_has_tolerance() ? s->factor.row_scale[i] : 0;
    if (status == MPC_SOLVED && !s->live->constrained) return 0;
    if (row_scale > 0) {
        if (multiplier < price / 2) return 0;
        if (softness < row_scale * row_scale) violation = softness * mpc_max(multiplier - price, 0);
    }
    return price * violation + (softness < MPC_NO_WEIGHT ? violation * violation / (2 * softness) : 0);
}

MPC_API mpc_real mpc_judge_constraints(const mpc_iterate *s, mpc_status status, const mpc_real *y, mpc_real *cost)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    mpc_real largest = 0;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + mpc_interval_rows(qp); i++) {
            const mpc_real violation = mpc_violation(qp, i, y[i]);
            if (mpc_softness(qp, i) == 0) largest = mpc_max(largest, violation);
            else *cost += soft_cost(s, status, i, violation, mpc_abs(s->lambda[i]));
        }
    }
    MPC_FOR_HELD_CONES (cone, qp) {
        const mpc_real head = mpc_head_norm(cone, s->lambda, NULL), axis = cone.ball ? 0 : s->lambda[cone.last];
        if (mpc_softness(qp, cone.last) == 0) largest = mpc_max(largest, mpc_cone_violation(cone, y, NULL));
        else *cost += soft_cost(s, status, cone.last, mpc_cone_distance(cone, y), mpc_sqrt(head * head + axis * axis));
    }
    return largest;
}
