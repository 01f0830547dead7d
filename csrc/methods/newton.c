/* The active-set method for cones, which is quick from a warm start: semismooth Newton steps on the augmented
 * Lagrangian move' H move / 2 + sum_i rho_i dist(y_i + lambda_i / rho_i, constraints)^2 / 2. Each step refactorises
 * with the active rows penalised, so any number of them can change at once. */
#include "newton.h"

#include "../stages/cones.h"

#define MOST_SEARCHES 40

/* Sets multiplier, the gradient of the penalty at y + length dy, and its derivative. Returns multiplier'dy. */
static mpc_real evaluate(const mpc_newton *m, const mpc_iterate *s, mpc_real length, mpc_real *multiplier)
{
    const mpc_dims n = mpc_sizes(s);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec y = vec_fma(vec_all(length), vec_load(m->split.dy + i), vec_load(s->y + i));
        vec_store(m->split.v + i, vec_add(y, vec_div(vec_load(s->lambda + i), vec_load(m->split.rho + i))));
    }
    mpc_project(&m->split, s, 1, multiplier, m->curvature, m->normal);
    return mpc_dot(n.all_rows, multiplier, m->split.dy);
}

/* Starts from the optimum for the guess that the rows with multipliers are the active ones. Returns 0 if it is late. */
static int start_from_guess(const mpc_newton *m, const mpc_iterate *s)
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
            const mpc_real margin = mpc_min((high - low) / 2, mpc_abs(mpc_clip(0, low, high)) + s->factor.row_scale[i]);
            s->y[i] =
                s->lambda[i] != 0 ? bound + mpc_guessed_violation(s, i) : mpc_clip(0, low + margin, high - margin);
        }
    }
    evaluate(m, s, 0, m->split.multiplier);
    if (!mpc_refactorise(m, s)) return 0;
    mpc_bend(mpc_stages(s), m->curvature, m->normal, s->y, m->bend);
    mpc_axpy(n.all_rows, -1, m->bend, m->split.multiplier);
    mpc_move_by_lambda(s, m->split.adapted, m->split.multiplier);
    mpc_regularised_times(&s->factor, s->move, m->gradient);
    s->live->iterations++;
    return 1;
}

/* The rounding in a register of multipliers. Only cones are projected in absolute terms. */
MPC_INLINE mpc_vec multiplier_rounding(const mpc_newton *m, const mpc_iterate *s, int i)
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
        const mpc_vec share = vec_mul(multiplier_rounding(m, s, i), vec_abs(vec_load(m->split.dy + i)));
        sum = vec_add(sum, vec_if_above(vec_abs(vec_load(m->split.multiplier + i)), vec_all(0), share, vec_all(0)));
    }
    return vec_sum(sum);
}

/* The step length at which the slope, which rises from `first` < 0, nears zero. `rise` is the cost's share
 * of its rate. Newton's method, kept inside a bracket. Leaves the multiplier there in `trial`. */
static mpc_real search_line(const mpc_newton *m, const mpc_iterate *s, mpc_real first, mpc_real rise)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real base = first - mpc_dot(n.all_rows, m->split.multiplier, m->split.dy);
    const mpc_real flat = mpc_max(-first * MPC_REAL(0.01), slope_rounding(m, s));
    mpc_real length = 1, below = 0, above = 1;
    for (int search = 0;; search++) {
        const mpc_real slope = base + length * rise + evaluate(m, s, length, m->trial);
        if (mpc_abs(slope) <= flat || (slope < 0 && length == 1) || search == MOST_SEARCHES) return length;
        if (mpc_is_late(s)) return slope < 0 ? length : below;
        if (slope < 0) below = length;
        else above = length;
        mpc_bend(mpc_stages(s), m->curvature, m->normal, m->split.dy, m->split.v);
        length -= slope / (rise + mpc_dot(n.all_rows, m->split.v, m->split.dy));
        if (!(length > below && length < above)) length = (below + above) / 2;
    }
}

/* The multiplier that the step's quadratic model did not foresee, less rounding, as the distance
 * that it would move each row. Replaces `bend`. Returns the largest, in the H-norm. */
static mpc_real measure_surprise(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec row_scale = vec_load(s->factor.row_scale + i),
                      foreseen = vec_add(vec_load(m->split.multiplier + i), vec_load(m->bend + i));
        const mpc_vec noise = vec_mul(vec_all(8), multiplier_rounding(m, s, i));
        const mpc_vec missed = vec_abs(vec_sub(vec_load(m->trial + i), foreseen));
        const mpc_vec surprise = vec_mul(row_scale, vec_max(vec_sub(missed, noise), vec_all(0)));
        largest = vec_max(largest, surprise);
        vec_store(m->bend + i, vec_mul(row_scale, surprise));
    }
    return vec_largest(largest);
}

/* The largest |y - z| sqrt(weight), for a weight of inverse variance or of rho. */
static mpc_real measure_violation(const mpc_newton *m, const mpc_iterate *s, const mpc_real *weight)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_vec largest = vec_all(0);
    VEC_FOR (i, n.all_rows) {
        const mpc_vec r = vec_sub(vec_load(s->y + i), vec_load(m->split.z + i));
        largest = vec_max(largest, vec_mul(vec_mul(r, r), vec_load(weight + i)));
    }
    return mpc_sqrt(vec_largest(largest));
}

MPC_INLINE mpc_real weigh_violation(const mpc_newton *m, const mpc_iterate *s, int i)
{
    return mpc_abs(s->y[i] - m->split.z[i]) * mpc_sqrt(s->factor.inverse_variance[i]);
}

/* Stiffens each row by its share of the largest violation. Returns the highest penalty. */
static mpc_real raise_penalty(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    mpc_real highest = 0, largest = MPC_SMALLEST;
    for (int at = 0; at < n.all_rows; at += n.rp)
        for (int i = 0; i < n.rows; i++) largest = mpc_max(largest, weigh_violation(m, s, at + i));
    for (int at = 0; at < n.all_rows; at += n.rp) {
        mpc_real *factor = s->factor.per_row;
        for (int i = 0; i < n.rows; i++)
            factor[i] = MPC_PENALTY_RISE * mpc_sqrt(weigh_violation(m, s, at + i) / largest);
        mpc_share_over_cones(mpc_stages(s), factor);
        for (int i = 0; i < n.rows; i++) {
            m->split.edit_rho[at + i] *= mpc_max(factor[i], 1);
            highest = mpc_max(highest, m->split.rho[at + i] / s->factor.inverse_variance[at + i]);
        }
    }
    return highest;
}

typedef struct {
    mpc_real size;     /* of the full step, squared, in the H-norm */
    mpc_real surprise; /* see measure_surprise */
} newton_step;

static newton_step take_step(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    newton_step step;
    mpc_backward(&s->factor, m->split.adapted, m->split.multiplier, m->gradient, s->w);
    mpc_zero_stage(n.zp, m->step);
    mpc_rollout(&s->factor, m->split.adapted, s->w, NULL, m->step, NULL, m->split.dy);
    mpc_regularised_times(&s->factor, m->step, s->factor.adjoint);
    mpc_bend(mpc_stages(s), m->curvature, m->normal, m->split.dy, m->bend);
    step.size = mpc_dot(n.trajectory, m->step, s->factor.adjoint);

    const mpc_real length = search_line(m, s, -step.size - mpc_dot(n.all_rows, m->bend, m->split.dy), step.size);
    mpc_axpy(n.trajectory, length, m->step, s->move);
    mpc_axpy(n.trajectory, length, s->factor.adjoint, m->gradient);
    mpc_axpy(n.all_rows, length, m->split.dy, s->y);
    step.surprise = measure_surprise(m, s);
    mpc_copy(n.all_rows, m->trial, m->split.multiplier);
    s->live->iterations++;
    return step;
}

/* Whether the step was within `share` of the H-norm, and within `slack` tolerances on every row. */
static int is_small(const mpc_newton *m, const mpc_iterate *s, newton_step step, mpc_real share, mpc_real slack)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real own = mpc_dot(n.trajectory, s->move, m->gradient);
    const mpc_real squared_h_norm = mpc_max(own, s->live->h_norm * s->live->h_norm);
    return step.size <= share * share * squared_h_norm && mpc_excess(s, m->split.dy, NULL) <= slack;
}

/* A plan that only touches a constraint needs no move, and no step is small against that. Cones are
 * projected in absolute terms, so there the rounding is that of the violated cones' values. */
static void floor_h_norm(const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    MPC_FOR_CONES (cone, mpc_stages(s)) {
        mpc_real size = 0, row_scale = 0;
        for (int at = 0; at < n.all_rows; at += n.rp) {
            const mpc_real r = mpc_head_norm(cone, s->factor.y_free + at, NULL);
            const mpc_real slope = *mpc_slope_at(mpc_stages(s), cone, at / n.rp);
            if (slope < MPC_INFINITY && r > slope * s->factor.y_free[at + cone.last]) size = mpc_max(size, r);
            row_scale = mpc_max(row_scale, s->factor.row_scale[at + cone.last]);
        }
        if (row_scale > 0) s->live->least_h_norm = mpc_max(s->live->least_h_norm, MPC_NEGLIGIBLE * size / row_scale);
    }
}

static void start_newton(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    floor_h_norm(s);
    mpc_take_over_move(s);
    mpc_scale(n.all_rows, s->live->warm ? MPC_WARM_PENALTY : MPC_FIRST_PENALTY, s->factor.inverse_variance,
              m->split.edit_rho);
    mpc_zero(n.all_rows, m->split.dy);
    mpc_zero(n.trajectory, m->step); /* a report may have left NaN in its padding */
    m->run->last_violation = MPC_INFINITY;
    m->run->steps = 0;
    if (s->live->warm && !mpc_is_spent(s) && start_from_guess(m, s)) return;
    if (s->live->warm && s->live->stopped) m->run->steps = -1;
    else mpc_zero(n.all_rows, s->lambda);
    mpc_zero(n.all_rows, s->y);
    mpc_zero(n.trajectory, s->move);
    mpc_zero(n.trajectory, m->gradient);
}

MPC_API mpc_outcome mpc_run_newton(const mpc_newton *m, const mpc_iterate *s)
{
    const mpc_dims n = mpc_sizes(s);
    const mpc_real tol = mpc_tol(s), slack = MPC_BY_PRECISION(100, 10);
    mpc_newton_run *run = m->run;
    if (!mpc_resumes(s) || run->steps < 0) start_newton(m, s);
    if (!mpc_is_late(s)) evaluate(m, s, 0, m->split.multiplier);
    while (!mpc_is_spent(s) && mpc_refactorise(m, s)) {
        const newton_step step = take_step(m, s);
        if (!mpc_is_finite(step.size) || run->steps++ == MPC_NEWTON_BUDGET) return MPC_STALLED;
        if (mpc_is_late(s)) break;
        mpc_note_saturation(s, m->split.multiplier);
        mpc_set_tolerance(s, tol);
        const mpc_real violation = measure_violation(m, s, s->factor.inverse_variance);
        const int stationary = is_small(m, s, step, slack * tol, slack) && mpc_excess(s, m->bend, NULL) <= slack;
        const int feasible =
            mpc_excess(s, s->y, m->split.z) <= 1 && mpc_gap_excess(&m->split, s, m->split.multiplier) <= 1;
        if (!stationary && step.surprise > MPC_INNER_ERROR * measure_violation(m, s, m->split.rho)) continue;

        /* The inner problem is solved well enough, so the multipliers move. */
        mpc_copy(n.all_rows, m->split.multiplier, s->lambda);
        if (stationary && feasible) return MPC_CONVERGED;
        if (!feasible && violation > run->last_violation * MPC_PENALTY_PROGRESS &&
            raise_penalty(m, s) > MPC_TOP_PENALTY)
            return MPC_STALLED;
        run->last_violation = violation;
        evaluate(m, s, 0, m->split.multiplier);
    }
    return MPC_STOPPED;
}
