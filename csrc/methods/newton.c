/* The active-set method for cones, and for sets too large or too nearly dependent for a dense factor:
 * semismooth Newton steps on the augmented Lagrangian
 *     move' H move / 2 + sum_i rho_i dist(y_i + lambda_i / rho_i, limits)^2 / 2.
 * Each step refactorises with the active rows penalised, so any number of them can change at once. */
#include "newton.h"

#include "../stages/cones.h"

/* Penalties, as multiples of a row's stiffness. */
#define FIRST_PENALTY MPC_REAL(1e2)
#define WARM_PENALTY MPC_REAL(1e3)
#define RISKY_PENALTY MPC_BY_PRECISION(1e10, 1e4) /* more can ruin the factor, which a hair is not worth */
#define TOP_PENALTY MPC_BY_PRECISION(1e40, 1e10)

/* The penalty rises by up to RAISE, unless the breach has shrunk to PROGRESS of what it was. */
#define RAISE MPC_REAL(30)
#define PROGRESS MPC_REAL(0.03)

/* The multipliers move once the inner problem's error is this share of the breach. */
#define INNER_ERROR MPC_REAL(0.1)
#define MOST_INNER_STEPS 50

/* Where limits yield, all penalties rise together for so many rounds, with the firm rows' this far ahead. The others
 * then keep their multipliers and penalties, and so act as stiff soft limits. */
#define YIELDING_ROUNDS MPC_BY_PRECISION(3, 2)
#define YIELDING_RAISE MPC_BY_PRECISION(20, 3)
#define FIRM_LEAD MPC_BY_PRECISION(100, 10)

#define NEGLIGIBLE MPC_BY_PRECISION(1e-7, 1e-3) /* a share of a row's value */
#define MOST_SEARCHES 40
#define MOST_STEPS 2000
#define PATIENCE 12
#define LONG_PATIENCE 60

/* Sets force, the gradient of the penalty at y + length dy, and its derivative. Returns force'dy. */
static mpc_real evaluate(const mpc_newton *m, const mpc_iterate *s, mpc_real length, mpc_real *force)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec y = vec_fma(vec_all(length), vec_load(m->split.dy + i), vec_load(s->y + i));
        vec_store(m->split.v + i, vec_add(y, vec_div(vec_load(s->lambda + i), vec_load(m->split.rho + i))));
    }
    mpc_project(&m->split, s, 1, force, m->curvature, m->normal);
    return mpc_dot(n.all_rows, force, m->split.dy);
}

/* Starts from the optimum for the guess that the rows with multipliers are the active ones. */
static void start_from_guess(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + n.rp; i++) {
            if (i - at < n.rows && i - at >= mpc_interval_rows(mpc_stages(s))) {
                s->y[i] = s->last_y[i] - s->factor.y_free[i];
                continue;
            }
            const mpc_real low = s->low[i], high = s->high[i], bound = s->lambda[i] > 0 ? high : low;
            if (!mpc_is_finite(bound)) s->lambda[i] = 0;
            const mpc_real margin = mpc_min((high - low) / 2, mpc_abs(mpc_clip(0, low, high)) + s->factor.reach[i]);
            s->y[i] = s->lambda[i] != 0 ? bound + mpc_guessed_breach(s, i) : mpc_clip(0, low + margin, high - margin);
        }
    }
    evaluate(m, s, 0, m->split.force);
    mpc_refactorise(m, &s->factor);
    mpc_bend(mpc_stages(s), m->curvature, m->normal, s->y, m->bend);
    mpc_axpy(n.all_rows, -1, m->bend, m->split.force);
    mpc_move_by_force(s, m->split.adapted, m->split.force);
    mpc_damped_times(&s->factor, s->move, m->gradient);
    s->live->iterations++;
}

/* The rounding in a register of forces. Only cones are projected in absolute terms. */
MPC_INLINE mpc_vec force_rounding(const mpc_newton *m, const mpc_iterate *s, int i)
{
    mpc_vec size = vec_abs(vec_load(m->split.v + i));
    if (mpc_has_cones(s)) size = vec_add(size, vec_abs(vec_load(s->factor.y_free + i)));
    return vec_mul(vec_mul(vec_all(MPC_EPSILON), size), vec_load(m->split.rho + i));
}

/* What that does to the slope along dy. */
static mpc_real slope_rounding(const mpc_newton *m, const mpc_iterate *s)
{
    mpc_vec sum = vec_all(0);
    VEC_FOR (i, mpc_sizes(s).all_rows) {
        const mpc_vec share = vec_mul(force_rounding(m, s, i), vec_abs(vec_load(m->split.dy + i)));
        sum = vec_add(sum, vec_if_above(vec_abs(vec_load(m->split.force + i)), vec_all(0), share, vec_all(0)));
    }
    return vec_sum(sum);
}

/* The step length at which the slope, which rises from `first` < 0, nears zero. `rise` is the cost's share
 * of its rate. Newton's method, kept inside a bracket. Leaves the force there in `trial`. */
static mpc_real search_line(const mpc_newton *m, const mpc_iterate *s, mpc_real first, mpc_real rise)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real base = first - mpc_dot(n.all_rows, m->split.force, m->split.dy);
    const mpc_real flat = mpc_max(-first * MPC_REAL(0.01), slope_rounding(m, s));
    mpc_real length = 1, below = 0, above = 1;
    for (int search = 0;; search++) {
        const mpc_real slope = base + length * rise + evaluate(m, s, length, m->trial);
        if (mpc_abs(slope) <= flat || (slope < 0 && length == 1) || search == MOST_SEARCHES) return length;
        if (slope < 0) below = length;
        else above = length;
        mpc_bend(mpc_stages(s), m->curvature, m->normal, m->split.dy, m->split.v);
        length -= slope / (rise + mpc_dot(n.all_rows, m->split.v, m->split.dy));
        if (!(length > below && length < above)) length = (below + above) / 2;
    }
}

/* The force that the step's quadratic model did not foresee, less rounding, as the distance
 * that it would move each row. Replaces `bend`. Returns the largest, in units of effort. */
static mpc_real measure_surprise(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec reach = vec_load(s->factor.reach + i),
                      foreseen = vec_add(vec_load(m->split.force + i), vec_load(m->bend + i));
        const mpc_vec noise = vec_mul(vec_all(8), force_rounding(m, s, i));
        const mpc_vec missed = vec_abs(vec_sub(vec_load(m->trial + i), foreseen));
        const mpc_vec surprise = vec_mul(reach, vec_max(vec_sub(missed, noise), vec_all(0)));
        largest = vec_max(largest, surprise);
        vec_store(m->bend + i, vec_mul(reach, surprise));
    }
    return vec_largest(largest);
}

/* The largest |y - z| sqrt(weight), for a weight of stiffness or of rho. */
static mpc_real measure_breach(const mpc_newton *m, const mpc_iterate *s, const mpc_real *weight)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec r = vec_sub(vec_load(s->y + i), vec_load(m->split.z + i));
        largest = vec_max(largest, vec_mul(vec_mul(r, r), vec_load(weight + i)));
    }
    return mpc_sqrt(vec_largest(largest));
}

MPC_INLINE mpc_real weigh_breach(const mpc_newton *m, const mpc_iterate *s, int at, int i, mpc_real lead)
{
    const mpc_real breach = mpc_abs(s->y[at + i] - m->split.z[at + i]) * mpc_sqrt(s->factor.stiffness[at + i]);
    return mpc_stages(s)->firm[i] ? lead * breach : breach;
}

/* Stiffens each row by its share of the largest breach, where a firm row's counts `lead` times. A hair that is left on
 * an input would be clipped off, and so widen the next step's conflict. Returns the highest penalty. */
static mpc_real raise_penalty(const mpc_newton *m, const mpc_iterate *s, mpc_real lead)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real highest = 0, largest = MPC_SMALLEST;
    for (int at = 0; at < n.all_rows; at += n.rp)
        for (int i = 0; i < n.rows; i++) largest = mpc_max(largest, weigh_breach(m, s, at, i, lead));
    for (int at = 0; at < n.all_rows; at += n.rp) {
        mpc_real *factor = s->factor.per_row;
        for (int i = 0; i < n.rows; i++) factor[i] = RAISE * mpc_sqrt(weigh_breach(m, s, at, i, lead) / largest);
        mpc_share_over_cones(mpc_stages(s), factor);
        for (int i = 0; i < n.rows; i++) {
            m->split.edit_rho[at + i] *= mpc_max(factor[i], 1);
            highest = mpc_max(highest, m->split.rho[at + i] / s->factor.stiffness[at + i]);
        }
    }
    return highest;
}

/* A penalty magnifies rounding. Once the multipliers keep the limits, less will do. Returns the highest. */
static mpc_real ease_penalty(const mpc_newton *m, const mpc_iterate *s, mpc_real highest)
{
    const mpc_real most = mpc_max(highest / RAISE, FIRST_PENALTY);
    for (int i = 0; i < mpc_sizes(s).all_rows; i++)
        m->split.edit_rho[i] = mpc_min(m->split.rho[i], most * s->factor.stiffness[i]);
    return most;
}

typedef struct {
    mpc_real size;     /* of the full step, squared, in units of effort */
    mpc_real surprise; /* see measure_surprise */
} newton_step;

static newton_step take_step(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    newton_step step;
    mpc_backward(&s->factor, m->split.adapted, m->split.force, m->gradient, s->w);
    mpc_zero_stage(n.zp, m->step);
    mpc_rollout(&s->factor, m->split.adapted, s->w, NULL, m->step, NULL, m->split.dy);
    mpc_damped_times(&s->factor, m->step, s->factor.adjoint);
    mpc_bend(mpc_stages(s), m->curvature, m->normal, m->split.dy, m->bend);
    step.size = mpc_dot(n.trajectory, m->step, s->factor.adjoint);

    const mpc_real length = search_line(m, s, -step.size - mpc_dot(n.all_rows, m->bend, m->split.dy), step.size);
    mpc_axpy(n.trajectory, length, m->step, s->move);
    mpc_axpy(n.trajectory, length, s->factor.adjoint, m->gradient);
    mpc_axpy(n.all_rows, length, m->split.dy, s->y);
    step.surprise = measure_surprise(m, s);
    mpc_copy(n.all_rows, m->trial, m->split.force);
    s->live->iterations++;
    return step;
}

/* Whether the step was within `share` of the effort, and within `slack` tolerances on every row. */
static int is_small(const mpc_newton *m, const mpc_iterate *s, newton_step step, mpc_real share, mpc_real slack)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real own = mpc_is_anchored(s) ? 0 : mpc_dot(n.trajectory, s->move, m->gradient);
    const mpc_real squared_effort = mpc_max(own, s->live->effort * s->live->effort);
    return step.size <= share * share * squared_effort && mpc_excess(s, m->split.dy, NULL) <= slack;
}

/* Whether the plan is feasible and at rest by the loose tolerance. */
static int is_nearly_solved(const mpc_newton *m, const mpc_iterate *s, newton_step step)
{
    mpc_set_loose_tolerance(s);
    const mpc_real slack = mpc_is_damped(&s->factor) ? 1000 : 10; /* rounding stirs the directions that cost nothing */
    return mpc_excess(s, s->y, m->split.z) <= 1 && is_small(m, s, step, 10 * MPC_TOL_LOOSE, slack);
}

/* Whether y is near z by the scale of the unconstrained plan. A plan that diverges inflates every other scale. */
static int is_near_limits(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real share = mpc_max(MPC_MOST_ROUNDING, 100 * mpc_tol(s));
    mpc_real *span = s->factor.per_row;
    mpc_vec widest = vec_all(0);
    VEC_FOR (i, MPC_BATCHES ? n.all_rows : 0)
        widest = vec_max(widest, vec_abs(vec_sub(vec_load(s->y + i), vec_load(m->split.z + i))));
    if (MPC_BATCHES && vec_largest(widest) <= share / 10) return 1; /* by the least that a span can be */
    for (int i = 0; i < n.rows; i++) {
        span[i] = mpc_max(s->past_scale[i], 1) / 10; /* with the share below, more than a row may borrow */
        for (int at = i; at < n.all_rows && !mpc_is_radius(mpc_stages(s), i); at += n.rp) {
            const mpc_real distance = mpc_min(mpc_abs(s->low[at]), mpc_abs(s->high[at]));
            if (i >= mpc_interval_rows(mpc_stages(s))) span[i] = mpc_max(span[i], mpc_abs(s->factor.y_free[at]));
            else if (mpc_is_finite(distance)) span[i] = mpc_max(span[i], distance);
        }
    }
    mpc_share_over_cones(mpc_stages(s), span);
    for (int i = 0; i < n.rows; i++)
        for (int at = i; at < n.all_rows; at += n.rp)
            if (mpc_softness(mpc_stages(s), at) == 0 && mpc_abs(s->y[at] - m->split.z[at]) > share * span[i]) return 0;
    return 1;
}

/* A plan that only touches a limit needs no effort, and no step is small against that. Cones are
 * projected in absolute terms, so there the rounding is that of the broken cones' values. */
static void floor_effort(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    MPC_FOR_CONES (cone, mpc_stages(s)) {
        mpc_real size = 0, reach = 0;
        for (int at = 0; at < n.all_rows; at += n.rp) {
            const mpc_real r = mpc_head_norm(cone, s->factor.y_free + at, NULL);
            const mpc_real slope = *mpc_slope_at(mpc_stages(s), cone, at / n.rp);
            if (slope < MPC_INFINITY && r > slope * s->factor.y_free[at + cone.last]) size = mpc_max(size, r);
            reach = mpc_max(reach, s->factor.reach[at + cone.last]);
        }
        if (reach > 0) s->live->least_effort = mpc_max(s->live->least_effort, NEGLIGIBLE * size / reach);
    }
}

/* Makes the rows that may yield seem to hold. Their multipliers stay as they are, unless `force` is NULL. */
static void forgive(const mpc_newton *m, const mpc_iterate *s, mpc_real *force)
{
    for (int i = 0; i < mpc_sizes(s).all_rows; i++) {
        if (!mpc_may_yield(mpc_stages(s), i)) continue;
        m->split.z[i] = s->y[i];
        if (force) force[i] = s->lambda[i];
    }
}

static void start_newton(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    floor_effort(s);
    mpc_take_over_move(s);
    mpc_scale(n.all_rows, s->live->warm ? WARM_PENALTY : FIRST_PENALTY, s->factor.stiffness, m->split.edit_rho);
    for (int i = 0; i < n.all_rows && s->live->yielding; i++)
        if (!mpc_may_yield(mpc_stages(s), i)) m->split.edit_rho[i] *= FIRM_LEAD;
    mpc_zero(n.all_rows, m->split.dy);
    mpc_zero(n.trajectory, m->step); /* a report may have left NaN in its padding */
    if (mpc_is_anchored(s)) {
        mpc_zero(n.all_rows, s->y);
        mpc_zero(n.trajectory, s->move);
    } else if (s->live->warm && !mpc_is_spent(s)) {
        *m->guessed_force = mpc_strongest_force(s);
        start_from_guess(m, s);
    } else {
        mpc_zero(n.all_rows, s->lambda);
        mpc_zero(n.all_rows, s->y);
        mpc_zero(n.trajectory, s->move);
        mpc_zero(n.trajectory, m->gradient);
    }
    evaluate(m, s, 0, m->split.force);
}

MPC_API mpc_status mpc_run_newton(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real tol = mpc_tol(s), slack = MPC_BY_PRECISION(100, 10);
    mpc_real last_breach = MPC_INFINITY, highest = 0;
    mpc_status failure = MPC_NUMERICAL;
    int inner = 0, at_rest = 0, stirred = 0;
    int early_rounds = s->live->yielding ? (int)YIELDING_ROUNDS : 0;

    start_newton(m, s);
    for (int steps = 0; !mpc_is_spent(s); steps++) {
        mpc_refactorise(m, &s->factor);
        const newton_step step = take_step(m, s);
        if (!mpc_is_finite(step.size) || steps > MOST_STEPS) return failure;
        mpc_note_payments(s, m->split.force);
        const int forgiving = s->live->yielding && !early_rounds;
        if (forgiving) forgive(m, s, NULL);
        /* Rounding, or limits that conflict by a hair, can keep the strict test from ever passing. */
        at_rest = steps > (*m->patient ? LONG_PATIENCE : PATIENCE) && is_nearly_solved(m, s, step) ? at_rest + 1 : 0;

        mpc_set_tolerance(s, tol);
        const mpc_real breach = measure_breach(m, s, s->factor.stiffness);
        const int stationary = is_small(m, s, step, slack * tol, slack) && mpc_excess(s, m->bend, NULL) <= slack;
        const int kept = mpc_excess(s, s->y, m->split.z) <= 1;
        const int feasible = kept && mpc_gap_excess(&m->split, s, m->split.force) <= 1;
        const int solved = (stationary && feasible) || at_rest > PATIENCE;
        const int rough = !stationary && !solved && step.surprise > INNER_ERROR * measure_breach(m, s, m->split.rho);
        if (rough && ++inner < MOST_INNER_STEPS) continue;

        /* The inner problem is solved well enough, so the multipliers move. */
        if (forgiving) forgive(m, s, m->split.force);
        mpc_scale(n.all_rows, -1, s->lambda, m->trial);
        mpc_axpy(n.all_rows, 1, m->split.force, m->trial);
        mpc_copy(n.all_rows, m->split.force, s->lambda);
        if (solved && !feasible) s->live->excused = 1;
        if (solved) return is_near_limits(m, s) ? MPC_SOLVED : failure;
        if (early_rounds) {
            early_rounds--;
            inner = 0;
            mpc_scale(n.all_rows, YIELDING_RAISE, m->split.rho, m->split.edit_rho);
            evaluate(m, s, 0, m->split.force);
            continue;
        }
        const int firm_enough =
            feasible || (kept && highest > RISKY_PENALTY); /* the gap is then that penalty's noise */
        int slow = !firm_enough && breach > last_breach * PROGRESS && inner < MOST_INNER_STEPS && at_rest < 3;
        if (!feasible && breach > last_breach / 2) {
            const mpc_conflict conflict = mpc_find_conflict(s, m->trial, mpc_effort(s));
            if (conflict == MPC_PROVEN_CONFLICT) return MPC_INFEASIBLE;
            if (conflict == MPC_SUSPECTED_CONFLICT) failure = MPC_INFEASIBLE;
            if (highest > RISKY_PENALTY && mpc_excess(s, s->y, m->split.z) <= MPC_HAIR) slow = 0;
        }
        if (slow) highest = raise_penalty(m, s, breach > last_breach / 2 ? FIRM_LEAD : 1);
        stirred = firm_enough && step.surprise == 0 ? stirred + 1 : 0;            /* by nothing but rounding */
        const int swamped = inner == MOST_INNER_STEPS && highest > RISKY_PENALTY; /* the factor is mostly rounding */
        if (swamped || (stirred > 2 && highest > FIRST_PENALTY)) {
            highest = ease_penalty(m, s, highest);
            stirred = 0;
        }
        if (highest > TOP_PENALTY) return failure;
        last_breach = breach;
        inner = 0;
        evaluate(m, s, 0, m->split.force);
    }
    return MPC_MAX_ITER;
}
