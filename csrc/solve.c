/* One solve: the unconstrained optimum, then a method to correct it where it breaks a limit. */
#include "kernels.h"

/* The most by which a row of zeros may miss its bound. Such a row has no units to go by. */
#define ZERO_ROW_ROUNDING MPC_BY_PRECISION(1e-12, 1e-6)

static void forget_warm_start(mpc_solver *s) { s->warm = 0, s->shift = 1; }

MPC_API void mpc_reset(mpc_solver *s)
{
    forget_warm_start(s);
    mpc_zero(mpc_dims_of(s).rp, s->past_scale);
}

static int breaks_a_limit(const mpc_solver *s, mpc_dims n)
{
    mpc_vec breach = vec_all(0);
    for (int i = 0; i < n.all_rows; i += MPC_LANES) {
        const mpc_vec y = vec_load(s->y_free + i);
        breach = vec_max(breach, vec_max(vec_sub(y, vec_load(s->upper + i)), vec_sub(vec_load(s->lower + i), y)));
    }
    if (vec_any_above(breach, vec_all(MPC_NOTHING))) return 1;
    for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);)
        for (int at = 0; at < n.all_rows; at += n.rp)
            if (mpc_cone_breach(cone, s->y_free + at, NULL) > MPC_NOTHING) return 1;
    return 0;
}

/* Sets low and high. Returns whether a row that no input can move may be violated. */
static int shift_bounds(mpc_solver *s, mpc_dims n)
{
    mpc_vec stuck = vec_all(0);
    for (int i = 0; i < n.all_rows; i += MPC_LANES) {
        const mpc_vec y = vec_load(s->y_free + i);
        const mpc_vec low = vec_sub(vec_load(s->lower + i), y), high = vec_sub(vec_load(s->upper + i), y);
        vec_store(s->low + i, low), vec_store(s->high + i, high);
        const mpc_vec breach = vec_max(low, vec_sub(vec_all(0), high));
        stuck = vec_max(stuck, vec_if_above(vec_load(s->reach + i), vec_all(0), vec_all(0), breach));
    }
    for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);)
        if (s->reach[cone.last] == 0) return 1;
    return vec_any_above(stuck, vec_all(0)) != 0;
}

/* Lifts the violated limits that no input can move. Returns 0 if a hard one is missed by more than rounding.
 * That is judged here by the free plan's scale, which may be far too generous, and again by the final plan's. */
static int excuse_stuck_rows(mpc_solver *s, mpc_dims n)
{
    mpc_zero(n.all_rows, s->y);
    mpc_set_loose_tolerance(s);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = 0; i < n.rows; i++) {
            const mpc_real breach = mpc_max(s->low[at + i], -s->high[at + i]);
            if (s->reach[at + i] > 0 || breach <= 0) continue;
            const int hard = s->softness[at + i] == 0, empty = mpc_row_is_empty(s, n, at + i);
            if (hard && breach > (empty ? ZERO_ROW_ROUNDING : s->tolerance[at + i])) return 0;
            s->low[at + i] = -MPC_INFINITY, s->high[at + i] = MPC_INFINITY;
            s->excused |= hard && !empty;
        }
        for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);) {
            const mpc_real breach = mpc_cone_breach(cone, s->y_free + at, NULL);
            if (s->reach[at + cone.last] > 0 || breach <= 0) continue;
            if (breach > s->tolerance[at + cone.last]) return 0;
            s->y_free[at + cone.last] += 2 * breach;
            s->excused = 1;
        }
    }
    return 1;
}

static int count_active(const mpc_solver *s, mpc_dims n)
{
    mpc_vec count = vec_all(0);
    for (int i = 0; i < n.all_rows; i += MPC_LANES)
        count = vec_add(count, vec_if_above(vec_abs(vec_load(s->lambda + i)), vec_all(0), vec_all(1), vec_all(0)));
    return (int)vec_sum(count);
}

/* Whether the last active set leaves the dense factor room to grow, or as much room as it could ever need. */
static int fits_dense_factor(const mpc_solver *s, mpc_dims n)
{
    const int capacity = mpc_shape_of(s).capacity, most = n.N * (s->soft ? n.rows : mpc_fewer(n.rows, n.u));
    return !s->warm || capacity >= most || 4 * count_active(s, n) <= 3 * capacity;
}

/* Newton's method finishes whatever the chosen method gives up on. */
static mpc_status run_method(mpc_solver *s, mpc_dims n)
{
    const mpc_shape shape = mpc_shape_of(s);
    if (s->handed_over || (shape.method == MPC_ACTIVE_SET && (shape.cones || !fits_dense_factor(s, n))))
        return mpc_newton(s);
    const mpc_status status = shape.method == MPC_ADMM ? mpc_admm(s) : mpc_active_set(s);
    if (status != MPC_NUMERICAL) return status;
    if (shape.method == MPC_ACTIVE_SET) mpc_remove_all_members(s);
    s->warm = 0, s->handed_over = 1;
    return mpc_newton(s);
}

/* Solves the damped problem for the feedforward w. */
static mpc_status solve_once(mpc_solver *s, mpc_dims n, const mpc_real *w)
{
    const int fixed_time = mpc_shape_of(s).method == MPC_ADMM && s->settings.tol == 0;
    for (int i = 0; i < n.z; i++) s->free[i] = s->start[i] - s->target[i];
    mpc_rollout(s, &s->factor, w, s->drifts ? s->drift : NULL, s->free);
    mpc_row_values(s, s->free, s->y_target, s->y_free);
    s->limited = 0;
    if (!mpc_is_finite(s->free[n.N * n.sp])) return MPC_NUMERICAL; /* a NaN or an overflow spreads to the end */
    if (!fixed_time && !breaks_a_limit(s, n)) {
        s->warm = 0;
        return MPC_SOLVED;
    }

    mpc_prepare_limits(s);
    if (shift_bounds(s, n) && !excuse_stuck_rows(s, n)) return MPC_INFEASIBLE;
    for (mpc_cone cone = MPC_BEFORE_CONES; mpc_next_cone(s, &cone);) /* a radius is data, not part of the guess */
        for (int at = cone.last; at < n.all_rows && cone.ball; at += n.rp) s->last_y[at] = s->y_free[at];
    const mpc_status status = run_method(s, n);
    for (int i = 0; i < n.all_rows; i += MPC_LANES)
        vec_store(s->last_y + i, vec_add(vec_load(s->y_free + i), vec_load(s->y + i)));
    s->limited = s->warm = 1;
    if (!mpc_is_finite(s->move[n.N * n.sp])) return MPC_NUMERICAL;
    return status == MPC_SOLVED ? mpc_vouch(s) : status;
}

/* Solves again about each new centre, until the damping exerts no force. */
static mpc_status remove_damping(mpc_solver *s, mpc_dims n)
{
    mpc_centring centring = {MPC_INFINITY, 0, 0};
    mpc_status status = MPC_SOLVED;
    mpc_zero(n.trajectory, s->centre), mpc_zero(n.trajectory, s->last_plan);
    while (status == MPC_SOLVED && !mpc_recentre(s, &centring)) {
        if (s->iterations + 1 >= s->settings.max_iter) return MPC_MAX_ITER;
        s->iterations++;
        s->least_effort = s->effort; /* the later rounds only trim the first */
        status = solve_once(s, n, s->w);
    }
    return status;
}

static void shift_rows(mpc_dims n, mpc_real *rows)
{
    memmove(rows, rows + n.rp, (size_t)(n.all_rows - n.rp) * sizeof *rows);
}

/* A manoeuvre moves one stage nearer at each step, but a plant that rests on a limit keeps the same plan.
 * Returns whether shifting was the better guess this time. */
static int shift_was_better(const mpc_solver *s, mpc_dims n)
{
    mpc_vec gain = vec_all(0);
    for (int i = 0; i < n.all_rows - n.rp; i += MPC_LANES) {
        const mpc_vec now = vec_load(s->lambda + i);
        const mpc_vec kept = vec_abs(vec_sub(now, vec_load(s->last_lambda + i)));
        const mpc_vec shifted = vec_abs(vec_sub(now, vec_load(s->last_lambda + i + n.rp)));
        gain = vec_fma(vec_sub(kept, shifted), vec_load(s->reach + i), gain);
    }
    return vec_sum(gain) > 0;
}

/* Old errors matter while limits are being bent for them. Otherwise a large scale fades, down to 1. */
static void remember_scale(mpc_solver *s, mpc_dims n)
{
    for (int i = 0; i < n.rows; i++) {
        const mpc_real past = s->past_scale[i], kept = s->excused ? past : mpc_clip(1, past / 2, past);
        s->past_scale[i] = s->limited ? mpc_max(kept, s->scale[i]) : kept;
    }
}

/* Sets start. Returns whether it has changed. */
static int set_start(mpc_solver *s, mpc_dims n, const mpc_real *x0, const mpc_real *u_prev)
{
    int moved = 0;
    for (int i = 0; i < n.z; i++) {
        const mpc_real value = i < n.x ? x0[i] : u_prev[i - n.x];
        moved |= value != s->start[i];
        s->start[i] = value;
    }
    return moved;
}

MPC_API mpc_status mpc_solve(mpc_solver *s, const mpc_real *x0, const mpc_real *u_prev, mpc_real *u0)
{
    const mpc_dims n = mpc_dims_of(s);
    const int advanced = set_start(s, n, x0, u_prev) && s->warm;
    if (advanced) mpc_copy(n.all_rows, s->lambda, s->last_lambda);
    if (advanced && s->shift) shift_rows(n, s->lambda), shift_rows(n, s->last_y);

    s->iterations = s->limited = s->handed_over = s->excused = 0;
    s->effort = s->least_effort = 0;
    mpc_status status = mpc_prepare(s) ? MPC_NUMERICAL : solve_once(s, n, s->drifts ? s->feedforward : NULL);
    if (status == MPC_SOLVED && s->damped) status = remove_damping(s, n);
    if (status == MPC_SOLVED) remember_scale(s, n);
    if (status == MPC_INFEASIBLE || status == MPC_NUMERICAL) forget_warm_start(s);
    else if (advanced && s->limited) s->shift = shift_was_better(s, n);

    for (int j = 0; j < n.u; j++) u0[j] = mpc_planned(s, n.z + j);
    mpc_clip_input(s, 0, s->start + n.x, u0);
    return s->status = status;
}
