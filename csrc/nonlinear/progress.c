/* When to stop: tolerances that go by the plan's own scale. */
#include "steps.h"

#define NL_JACOBIANS_IN_A_STEP 6 /* about, by their cost */

/* A plant at rest has no scale, so none is taken to be less than this, in its own units. */
#define NL_LEAST_SCALE MPC_BY_PRECISION(1e-6, 1e-2)

#define NL_LEAST_TRAVEL MPC_REAL(1e-2) /* of a state, for its defects */

/* A row that no input can move carries the last solve's error, so its tolerance is this much wider. */
#define NL_STUCK_SLACK 10

/* A plan that stalls within this many tolerances of the constraints is unfinished, rather than barred by them. */
#define NL_FAR_OUT 100

/* How far a register of a point's rows is outside its bounds, or less than zero. */
MPC_INLINE mpc_vec nl_outside(const mpc_planner *p, const nl_point *point, int at)
{
    const mpc_vec y = vec_load(point->y + at);
    return vec_max(vec_sub(y, vec_load(nl_qp(p)->upper + at)), vec_sub(vec_load(nl_qp(p)->lower + at), y));
}

MPC_API mpc_real nl_stated_cost(const mpc_planner *p, const nl_point *point)
{
    mpc_real cost = point->cost;
    for (int i = 0; i < nl_dims(p).all_rows && (mpc_is_soft(nl_qp(p)) || nl_shoots(p)); i++) {
        if (p->problem->softness[i] == 0) continue;
        const mpc_real excess = nl_excess(p, i, point->y[i]);
        cost += mpc_abs(excess) * (mpc_price(nl_qp(p), i) + mpc_abs(excess) / (2 * p->problem->softness[i]));
    }
    return cost;
}

/* The plan's size, squared, in the cost's units. A reference that is out of reach makes the cost large
 * whatever the plan, so the inputs' size has a say. */
static mpc_real nl_plan_size(const mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real cost = 2 * mpc_abs(nl_stated_cost(p, &p->now)), blur = 4 * (MPC_EPSILON + nl_blur(p)) / p->tol;
    mpc_real inputs = 0, rounding = 0, least = MPC_INFINITY;
    VEC_FOR (i, n.s) { /* by the first stage's weights, but for the last */
        mpc_vec squares = vec_all(0);
        for (int at = i; at < n.N * n.sp; at += n.sp)
            squares = vec_fma(vec_load(p->now.plan + at), vec_load(p->now.plan + at), squares);
        vec_store(p->scratch + i, squares);
    }
    for (int j = 0; j < n.u; j++) inputs += nl_factor(p)->input_scale[j] * p->scratch[n.z + j];
    for (int i = 0; i < n.x; i++) {
        const mpc_real last = p->now.plan[n.N * n.sp + i];
        rounding += p->diagonal[i] * p->scratch[i] + p->diagonal[n.sp + i] * last * last;
    }
    for (int j = 0; j < n.u; j++) least = mpc_min(least, nl_factor(p)->input_scale[j]);
    return p->stake * (mpc_real)n.N / 10 + mpc_clip(inputs, MPC_REAL(1e-4) * cost, cost) +
           blur * blur * (rounding + inputs) + NL_LEAST_SCALE * NL_LEAST_SCALE * least * (mpc_real)n.N;
}

MPC_API mpc_real nl_measure_step(mpc_planner *p, mpc_real size)
{
    const mpc_real last = p->error;
    p->error = mpc_sqrt(mpc_max(size, 0) * (1 + p->damping) / nl_plan_size(p));
    return last > 0 ? p->error / last : 0;
}

/* For `count` values, `stride` apart: a share of how far they travel, or else of `least`. Beyond 1 in their own
 * units, travel counts for less. */
static mpc_real nl_tolerance(const mpc_planner *p, const mpc_real *values, int count, int stride, mpc_real least)
{
    mpc_real top = values[0], bottom = values[0];
    for (int k = 1; k < count; k++) {
        top = mpc_max(top, values[k * stride]);
        bottom = mpc_min(bottom, values[k * stride]);
    }
    const mpc_real size = mpc_max(top, -bottom);
    const mpc_real travel = top - bottom, scale = mpc_clip(1, travel / 100, mpc_max(travel, least));
    return p->tol * mpc_max(scale, NL_LEAST_SCALE) + MPC_ROUNDING / 4 * size + 4 * nl_blur(p) * mpc_max(size, 1);
}

MPC_API mpc_real nl_row_error(const mpc_planner *p, const mpc_real *errors)
{
    const mpc_dims n = nl_dims(p);
    mpc_real largest = 0, *worst = nl_factor(p)->per_row;
    VEC_FOR (i, n.rows) { /* most rows need no closer look */
        mpc_vec most = vec_all(0);
        for (int at = i; at < n.all_rows; at += n.rp) {
            const mpc_vec violation = nl_outside(p, &p->now, at);
            most = vec_max(most, errors ? vec_abs(vec_load(errors + at)) : violation);
        }
        vec_store(worst + i, most);
    }
    for (int i = 0; i < n.rows; i++) {
        mpc_real error = 0, row_scale = 0;
        if (i < mpc_interval_rows(nl_qp(p)) && !(worst[i] > p->tol * NL_LEAST_SCALE)) continue;
        for (int at = i; at < n.all_rows; at += n.rp) {
            const mpc_real own = mpc_abs(errors ? errors[at] : nl_excess_in(p, p->now.y, at));
            if (p->problem->softness[at] == 0)
                error = mpc_max(error, nl_factor(p)->row_scale[at] > 0 ? own : own / NL_STUCK_SLACK);
            row_scale = mpc_max(row_scale, nl_factor(p)->row_scale[at]);
        }
        if (error == 0) continue;
        const mpc_real moved = row_scale * mpc_sqrt(2 * mpc_abs(p->now.cost) / (mpc_real)n.N + p->stake);
        largest = mpc_max(largest, error / nl_tolerance(p, p->now.y + i, n.N, n.rp, moved));
    }
    return largest;
}

MPC_API int nl_is_feasible(const mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *worst = nl_qp(p)->stage0;
    VEC_FOR (i, n.x) {
        mpc_vec most = vec_all(0);
        for (int at = n.sp + i; at < n.trajectory; at += n.sp)
            most = vec_max(most, vec_abs(vec_load(p->now.defect + at)));
        vec_store(worst + i, most);
    }
    for (int i = 0; i < n.x; i++) {
        if (worst[i] <= p->tol * NL_LEAST_TRAVEL) continue;
        if (worst[i] > nl_tolerance(p, p->now.plan + i, n.N + 1, n.sp, NL_LEAST_TRAVEL)) return 0;
    }
    return nl_row_error(p, NULL) <= 1;
}

MPC_API mpc_real nl_largest_violation(const mpc_planner *p, const nl_point *point)
{
    const mpc_dims n = nl_dims(p);
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, n.trajectory) largest = vec_max(largest, vec_abs(vec_load(point->defect + i)));
    VEC_FOR (i, n.all_rows) {
        const mpc_vec violation = nl_outside(p, point, i);
        largest = vec_if_above(vec_load(p->problem->softness + i), vec_all(0), largest, vec_max(largest, violation));
    }
    MPC_FOR_HELD_CONES (cone, nl_qp(p)) largest = vec_max(largest, vec_all(mpc_cone_violation(cone, point->y, NULL)));
    return vec_largest(largest);
}

MPC_API mpc_status nl_stall(const mpc_planner *p)
{
    if (p->fault.function >= 0) return MPC_NUMERICAL;
    return nl_row_error(p, NULL) > NL_FAR_OUT ? MPC_INFEASIBLE : MPC_MAX_ITER;
}

/* By differences it costs a Jacobian for each variable, which it has to save in steps. */
MPC_API int nl_wants_curvature(const mpc_planner *p, mpc_real ratio)
{
    if (!nl_has_curvature()) return 0;
    if (nl_is_economic(p) && !nl_shoots(p)) return 1;
    if (p->exact && !nl_shoots(p)) return p->error > 0 ? p->error < 2 * NL_NEAR : p->warm;
    const mpc_dims n = nl_dims(p);
    mpc_real left = p->error * ratio * ratio;
    for (int i = NL_JACOBIANS_IN_A_STEP; i <= n.x + n.u; i += NL_JACOBIANS_IN_A_STEP) left *= mpc_min(ratio, 1);
    return p->error < NL_NEAR && left > p->tol;
}
