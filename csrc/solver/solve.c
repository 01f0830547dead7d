/* One solve: the unconstrained optimum, then a method to correct it where it breaks a limit. */
#include "../stages/cones.h"
#include "solver.h"

#define MOST_BOOST 4
#define LONG_WAY 24 /* iterations */
#define FAR_FROM_STATIONARY MPC_REAL(0.01)
#define MOST_OVERGUESS MPC_BY_PRECISION(1e4, 100) /* a factor between a guess's forces and the solution's */

/* What a solve by each of those costs, about, in products with a stage's matrix at each stage. */
#define SCOUTING_WORK 200
#define INTERIOR_WORK 40

MPC_API void mpc_forget(const mpc_solver *solver, int afresh)
{
    const mpc_iterate *s = &solver->iterate;
    s->live->warm = s->live->unshifted = 0;
    mpc_forget_newton(&solver->newton);
    if (afresh && mpc_has_tolerance()) mpc_zero(mpc_sizes(s).rp, s->past_scale);
}

static int count_active(const mpc_iterate *s)
{
    mpc_vec count = vec_all(0);
    VEC_FOR (i, mpc_sizes(s).all_rows) {
        mpc_vec force = vec_abs(vec_load(s->lambda + i));
        if (mpc_is_priced(mpc_stages(s))) { /* a row that only pays its price takes no room */
            const mpc_vec price = vec_load(mpc_stages(s)->price + i), off = vec_abs(vec_sub(force, price));
            force = vec_if_above(off, vec_mul(vec_all(MPC_AT_PRICE), price), force, vec_all(0));
        }
        count = vec_add(count, vec_is_above(force, vec_all(0)));
    }
    return (int)vec_sum(count);
}

/* Whether the last active set leaves the dense factor room to grow, or as much room as it could ever need. */
static int suits_dense_factor(const mpc_iterate *s)
{
    const mpc_qp *qp = mpc_stages(s);
    const mpc_dims n = mpc_sizes(s);
    if (!mpc_shape_of(qp).capacity) return 0;
    const int capacity = mpc_shape_of(qp).capacity, most = n.N * (mpc_is_soft(qp) ? n.rows : mpc_fewer(n.rows, n.u));
    return !s->live->warm || capacity >= most || 4 * count_active(s) <= 3 * capacity;
}

/* Newton's method changes a poor guess at many rows slowly, and at a factorisation a step. ADMM is quick to get near,
 * and slow to finish. */
static mpc_status scout_then_finish(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    if (mpc_can_scout() && !mpc_has_cones(s) && !s->live->yielding && !mpc_is_spent(s)) {
        const mpc_status status = mpc_scout(&solver->admm, s);
        mpc_forget_newton(&solver->newton);
        if (status == MPC_INFEASIBLE || status == MPC_MAX_ITER) return status;
        s->live->warm = status == MPC_SOLVED;
    }
    return mpc_run_newton(&solver->newton, s);
}

static mpc_status run_active_set(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    const int scouts = mpc_can_scout() && !s->live->yielding;
    const int patience = mpc_has_interior(s) ? INTERIOR_WORK : scouts ? 4 * mpc_sizes(s).z + SCOUTING_WORK : 0;
    return mpc_run_active_set(&solver->active_set, s, patience);
}

/* The interior-point method finishes what the dense factor gives up on, or would have no room for. */
static mpc_status run_with_interior(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    if (suits_dense_factor(s)) {
        const mpc_status status = run_active_set(solver);
        if (status != MPC_FULL && status != MPC_NUMERICAL) return status;
        s->live->warm = status == MPC_FULL;
    }
    if (mpc_shape_of(mpc_stages(s)).capacity) mpc_remove_all_members(&solver->active_set);
    return mpc_run_interior(&solver->interior, s);
}

static void remember_rows(const mpc_iterate *s)
{
    VEC_FOR (i, mpc_sizes(s).all_rows)
        vec_store(s->last_y + i, vec_add(vec_load(s->factor.y_free + i), vec_load(s->y + i)));
}

/* Under lopsided weights, a residual that is small on every row can still be a large force. */
static int is_stationary(const mpc_solver *solver)
{
    return mpc_dual_residual(solver) <= 100 * mpc_tol(&solver->iterate);
}

/* Newton's method finishes whatever the chosen method gives up on. It also confirms a plan of ADMM's that is in doubt.
 */
static mpc_status run_chosen_method(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    const int admm = mpc_uses_admm(s);
    const mpc_status status = admm ? mpc_run_admm(&solver->admm, s) : run_active_set(solver);
    if (admm) mpc_forget_newton(&solver->newton);
    const int confirms = admm && status == MPC_SOLVED && mpc_is_lopsided(&s->factor) && !is_stationary(solver);
    if (!mpc_can_refactorise() || (status != MPC_NUMERICAL && status != MPC_FULL && !confirms)) return status;
    if (mpc_is_spent(s)) return MPC_MAX_ITER;
    if (!admm) mpc_remove_all_members(&solver->active_set);
    if (confirms) remember_rows(s);
    s->live->warm = (char)confirms;
    solver->live->handed_over = 1;
    const mpc_status second = status == MPC_FULL ? scout_then_finish(solver) : mpc_run_newton(&solver->newton, s);
    const int single = MPC_BY_PRECISION(0, 1) > 0; /* in which that method's own tests can be fooled too */
    return single && confirms && second == MPC_SOLVED && !is_stationary(solver) ? MPC_NUMERICAL : second;
}

static mpc_status run_method(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_dims n = mpc_sizes(s);
    if (mpc_uses_relaxation(s)) return mpc_run_relaxation(&solver->active_set, s);
    if (mpc_has_interior(s)) return run_with_interior(solver);
    const int handed_over = mpc_can_refactorise() && solver->live->handed_over;
    const int crowded = mpc_can_refactorise() && !mpc_uses_admm(s) && !suits_dense_factor(s);
    const int by_sizes = s->live->advanced && (handed_over || crowded || mpc_uses_admm(s));

    if (by_sizes) mpc_shift_guess(s);
    MPC_FOR_CONES (cone, mpc_stages(s)) /* a radius is data, not part of the guess */
        for (int at = cone.last; at < n.all_rows && cone.ball; at += n.rp) s->last_y[at] = s->factor.y_free[at];
    const mpc_status status = handed_over ? mpc_run_newton(&solver->newton, s)
                              : crowded   ? scout_then_finish(solver)
                                          : run_chosen_method(solver);
    if (by_sizes) mpc_review_multipliers(s, solver->admm.split.rho);
    if (mpc_guesses_y(s)) remember_rows(s);
    return status;
}

/* The active set alone can do without a new reach, and then only where nothing is amiss. */
static mpc_status try_rough_reach(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    if (mpc_uses_admm(s) || mpc_is_damped(&s->factor) || !suits_dense_factor(s)) return MPC_NUMERICAL;
    mpc_refresh_limits(solver, 0);
    return mpc_bound_move(s) ? MPC_NUMERICAL : run_active_set(solver);
}

/* Solves the damped problem for the feedforward w. */
static mpc_status solve_once(const mpc_solver *solver, const mpc_real *w)
{
    const mpc_iterate *s = &solver->iterate;
    const int fixed_time = mpc_is_fixed_time(s);
    s->live->limited = 0;
    if (mpc_can_refactorise()) s->live->anchored = 0;
    mpc_note_payments(s, NULL);
    if (!mpc_find_free(s, w)) return MPC_NUMERICAL;
    if (!fixed_time && !mpc_breaks_a_limit(s)) {
        s->live->warm = 0;
        return MPC_SOLVED;
    }

    mpc_status status = mpc_reach_is_rough(s) ? try_rough_reach(solver) : MPC_NUMERICAL;
    if (status != MPC_SOLVED && status != MPC_MAX_ITER) {
        mpc_refresh_limits(solver, 1);
        if (mpc_bound_move(s) && !mpc_excuse_stuck_rows(s)) return MPC_INFEASIBLE;
        status = run_method(solver);
    }
    s->live->advanced = 0;
    s->live->limited = s->live->warm = 1;
    if (!mpc_finish_move(s)) return MPC_NUMERICAL;
    return !fixed_time && status == MPC_SOLVED && !s->live->yielding ? mpc_vouch(s) : status;
}

/* Whether a plan can be taken further from where it is. The least-breach plan's multipliers would not carry over. */
static int can_go_on(const mpc_iterate *s) { return s->live->limited && !s->live->yielding && !mpc_is_fixed_time(s); }

/* Whether prices, or single precision, have left a method's plan with too few digits. A cone's apex holds a plan at
 * zero, which says nothing of its scale. */
static int is_in_doubt(const mpc_iterate *s)
{
    const int single = MPC_BY_PRECISION(0, 1) > 0 && mpc_can_refactorise() && !mpc_has_cones(s);
    return (single || mpc_has_prices(mpc_stages(s))) && can_go_on(s) && mpc_is_blurred(s);
}

/* Solves the problem that is damped about `centre`, from the anchor. */
static mpc_status solve_anchored(const mpc_solver *solver, const mpc_real *centre)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_factor *f = &s->factor;
    mpc_refresh_limits(solver, 1);
    mpc_row_values(&f->qp, f->free, f->qp.bias, f->y_free);
    mpc_find_gradient(f, f->free, centre, solver->newton.gradient);
    s->live->excused = 0;
    if (mpc_bound_move(s) && !mpc_excuse_stuck_rows(s)) return MPC_INFEASIBLE;
    const mpc_status status = mpc_run_newton(&solver->newton, s);
    if (mpc_guesses_y(s)) remember_rows(s);
    if (!mpc_finish_move(s)) return MPC_NUMERICAL;
    return status == MPC_SOLVED ? mpc_vouch(s) : status;
}

/* As solve_once, for a feedforward that may first need polishing. What was flawless stays so about another centre,
 * whose pull is a force like the limits' own. */
static mpc_status solve_polished(const mpc_solver *solver, const mpc_real *centre, const mpc_real *w,
                                 mpc_finish *finish)
{
    const mpc_iterate *s = &solver->iterate;
    if (!mpc_is_lopsided(&s->factor) || *finish == MPC_FLAWLESS) return solve_once(solver, w);
    if (w) mpc_copy(mpc_sizes(s).all_inputs, w, s->w);
    else mpc_zero(mpc_sizes(s).all_inputs, s->w);
    *finish = mpc_polish_feedforward(&s->factor, centre, s->w);
    return solve_once(solver, s->w);
}

/* Solves again about each new centre, until the damping exerts no force. */
static mpc_status remove_damping(const mpc_solver *solver, mpc_finish *finish)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_centring centring = {.change = MPC_INFINITY, .size = 0, .run = 0, .rounds = 0};
    mpc_status status = MPC_SOLVED;
    mpc_zero(mpc_sizes(s).trajectory, solver->centre);
    mpc_zero(mpc_sizes(s).trajectory, solver->last_plan);
    while (status == MPC_SOLVED && !mpc_recentre(solver, &centring)) {
        if (centring.rounds > 1 && mpc_is_unbounded(solver)) return MPC_UNBOUNDED;
        if (mpc_is_spent(s)) return MPC_MAX_ITER;
        s->live->iterations++;
        if (mpc_is_spent(s)) return MPC_MAX_ITER;
        s->live->least_effort = s->live->effort; /* the later rounds only trim the first */
        if (mpc_can_redamp(s) && mpc_is_overdamped(solver, &centring)) {
            if (mpc_redamp(solver, s->factor.is->boost - 1)) return MPC_NUMERICAL;
            centring.run = 0;
            *finish = MPC_POLISHED;
        }
        if (mpc_can_refactorise() && mpc_has_prices(mpc_stages(s)) && can_go_on(s)) {
            mpc_anchor(solver, solver->last_plan);
            *finish = MPC_POLISHED;
            status = solve_anchored(solver, solver->centre);
        } else {
            mpc_aim_at_centre(solver);
            status = solve_polished(solver, solver->centre, s->w, finish);
        }
    }
    return status;
}

/* Newton's method moves by steps, so it keeps the rounding of a guess that was far too large. And on a long way from a
 * poor one, its penalties may grow until every step seems small. */
static int was_misled(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_real least = *solver->newton.guessed_force / MOST_OVERGUESS;
    if (!(least > 0)) return 0;
    if (least > s->live->effort && least > mpc_strongest_force(s)) return 1;
    return s->live->iterations > LONG_WAY && mpc_dual_residual(solver) > FAR_FROM_STATIONARY;
}

static mpc_status solve_as_damped(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_finish finish = mpc_prepare_base(s) ? MPC_FLAWLESS : MPC_POLISHED;
    if (mpc_has_tolerance()) {
        s->live->excused = 0;
        s->live->effort = s->live->least_effort = 0;
    }
    if (mpc_can_refactorise()) solver->live->handed_over = s->live->yielding && mpc_uses_admm(s);
    if (mpc_can_refactorise()) *solver->newton.guessed_force = 0;
    const int may_retry = mpc_can_refactorise() && s->live->warm && !s->live->yielding;
    mpc_status status = solve_polished(solver, NULL, mpc_feedforward(&s->factor), &finish);
    if (status == MPC_SOLVED && may_retry && was_misled(solver)) {
        solver->live->misled = 1;
        return MPC_MAX_ITER;
    }
    if (status == MPC_SOLVED && is_in_doubt(s)) {
        if (!mpc_can_refactorise()) return MPC_NUMERICAL;
        mpc_anchor(solver, NULL);
        status = solve_anchored(solver, NULL);
    }
    if (status == MPC_SOLVED && mpc_is_damped(&s->factor)) status = remove_damping(solver, &finish);
    const int sure = finish != MPC_FLAWED && !s->factor.is->doubtful;
    return (status == MPC_SOLVED || status == MPC_UNBOUNDED) && !sure ? MPC_NUMERICAL : status;
}

/* Prices can throw the unconstrained plan so far that the limits are lost in its rounding. More damping mends that. */
static mpc_status solve_with_prices(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    for (int boost = 0;; boost += 2) {
        const int depends = boost || s->factor.is->boost || s->factor.is->damped;
        if (depends && mpc_redamp(solver, boost)) return MPC_NUMERICAL;
        const mpc_status status = solve_as_damped(solver);
        if (status != MPC_NUMERICAL || boost == MOST_BOOST || mpc_is_spent(s)) return status;
        mpc_forget(solver, 0);
    }
}

/* Where rounding has stopped Newton's method on its way from a guess, the way from none is often clear. */
static mpc_status solve_warm_or_cold(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    for (int guessed = s->live->warm;; guessed = 0) {
        const mpc_status status = solve_as_damped(solver);
        if (status != MPC_NUMERICAL || !guessed || !mpc_can_refactorise() || mpc_is_spent(s)) return status;
        mpc_forget(solver, 0);
    }
}

static mpc_status solve_stated(const mpc_solver *solver)
{
    return mpc_can_redamp(&solver->iterate) ? solve_with_prices(solver) : solve_warm_or_cold(solver);
}

/* The solve that left the guess may have left too wide a loose tolerance as well, so that is the last resort. */
static mpc_status solve_from_no_guess(const mpc_solver *solver)
{
    mpc_status status = MPC_MAX_ITER;
    solver->live->misled = 0;
    for (int patient = 1; patient >= 0 && status != MPC_SOLVED && !mpc_is_spent(&solver->iterate); patient--) {
        mpc_forget(solver, 0);
        *solver->newton.patient = (char)patient;
        status = solve_stated(solver);
    }
    *solver->newton.patient = 0;
    return status;
}

MPC_API MPC_SHARED mpc_status mpc_optimise(const mpc_solver *solver, mpc_occasion occasion)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_progress *live = s->live;
    live->yielding = occasion == MPC_AFTER_FAILURE;
    live->advanced = (char)(occasion == MPC_NEW_START && live->warm);
    if (!live->yielding) live->iterations = 0;
    mpc_wind_watch(s);
    mpc_status status = solve_stated(solver);
    if (mpc_can_refactorise() && solver->live->misled) status = solve_from_no_guess(solver);
    if (live->yielding || (status != MPC_SOLVED && status != MPC_MAX_ITER)) mpc_forget(solver, 0);
    else if (status == MPC_SOLVED && mpc_has_tolerance()) mpc_remember_scale(s);
    return status;
}
