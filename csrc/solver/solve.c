/* One solve: the unconstrained optimum; where that violates a constraint, the listed methods in turn, until the
 * verifier gives a verdict; and where the constraints may conflict, the least-violation plan. */
#include "../stages/cones.h"
#include "solver.h"

MPC_API void mpc_forget(const mpc_solver *solver, int afresh)
{
    const mpc_iterate *s = &solver->iterate;
    s->live->unshifted = s->live->warm = s->live->paused = 0;
    mpc_forget_newton(&solver->newton);
    if (afresh && mpc_has_tolerance()) mpc_zero(mpc_sizes(s).kinds, s->past_range);
}

/* In sweeps. It has none where no method follows it. */
MPC_INLINE int active_budget(const mpc_iterate *s)
{
    const int is_followed = mpc_lists(mpc_shape_of(mpc_stages(s)), MPC_INTERIOR_POINT);
    return is_followed ? MPC_ACTIVE_BUDGET + MPC_ACTIVE_BUDGET_BY_STATE * mpc_sizes(s).z : 0;
}

/* Whether a method is worth its try. */
static int suits(const mpc_solver *solver, mpc_method method)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_shape shape = mpc_shape_of(mpc_stages(s));
    if (method == MPC_INTERIOR_POINT || !mpc_lists(shape, MPC_INTERIOR_POINT) || shape.insists) return 1;
    if (mpc_starts_inside(s)) return 0;
    MPC_ONLY(ACTIVE_SET, if (method == MPC_ACTIVE_SET &&
                             shape.capacity) return mpc_has_room_for_guess(&solver->active_set, s, active_budget(s)));
    return 1;
}

/* Another method may need its memory. */
MPC_INLINE void leave_active_set(const mpc_solver *solver)
{
    if (!mpc_shape_of(mpc_stages(&solver->iterate)).capacity) return;
    MPC_ONLY(ACTIVE_SET, mpc_clear_working_set(&solver->active_set));
}

MPC_INLINE mpc_outcome run_interior(const mpc_solver *solver, mpc_task task)
{
    mpc_outcome outcome = MPC_STALLED;
    MPC_ONLY(INTERIOR_POINT, outcome = mpc_run_interior(&solver->interior, &solver->iterate, solver->barrier, task));
    (void)solver, (void)task;
    return outcome;
}

/* With a rough row scale if it can, since the exact one costs as much as a factorisation. */
static mpc_outcome run_active_set(const mpc_solver *solver)
{
    const mpc_iterate *s = &solver->iterate;
    for (int exact = !mpc_row_scale_is_rough(s) || mpc_is_regularised(&s->factor);; exact = 1) {
        mpc_refresh_constraints(solver, exact ? MPC_EXACT_ROW_SCALE : MPC_ANY_ROW_SCALE);
        const int is_stuck = mpc_bound_move(s);
        if (is_stuck && exact) mpc_lift_stuck_rows(s);
        mpc_outcome outcome = MPC_OUTDATED;
        MPC_ONLY(ACTIVE_SET,
                 if (exact || !is_stuck) outcome = mpc_run_active_set(&solver->active_set, s, active_budget(s)));
        if (exact || outcome != MPC_OUTDATED) return outcome;
    }
}

/* For the methods that start from the sizes of the last multipliers, and not only from which were active. */
static mpc_outcome run_from_guess(const mpc_solver *solver, mpc_method method)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_shape shape = mpc_shape_of(mpc_stages(s));
    const int advanced = s->live->advanced && s->live->warm;
    mpc_outcome outcome = MPC_STALLED;
    mpc_refresh_constraints(solver, method == MPC_INTERIOR_POINT ? MPC_NATURAL_ROW_SCALE : MPC_EXACT_ROW_SCALE);
    leave_active_set(solver);
    if (advanced) mpc_shift_guess(s);
    if (mpc_lists(shape, MPC_INTERIOR_POINT) && method == MPC_INTERIOR_POINT) {
        outcome = run_interior(solver, MPC_AS_STATED);
    } else if (mpc_lists(shape, MPC_ADMM) || mpc_lists(shape, MPC_NEWTON)) {
        if (mpc_bound_move(s)) mpc_lift_stuck_rows(s);
        MPC_ONLY(ADMM, if (mpc_uses_admm(s)) outcome = mpc_run_admm(&solver->admm, s));
        MPC_ONLY(NEWTON, if (!mpc_uses_admm(s)) outcome = mpc_run_newton(&solver->newton, s));
    } else {
        return outcome;
    }
    if (advanced && s->live->advanced) mpc_review_multipliers(s, solver->admm.split.rho);
    else if (method == MPC_INTERIOR_POINT) mpc_guess_seam(s);
    if (mpc_guesses_y(s)) mpc_remember_rows(s);
    return outcome;
}

static mpc_outcome run_method(const mpc_solver *solver, mpc_method method)
{
    const mpc_iterate *s = &solver->iterate;
    const mpc_shape shape = mpc_shape_of(mpc_stages(s));
    mpc_outcome outcome = MPC_STALLED;
    s->live->ran |= (char)(1 << method);
    s->live->constrained = 1;
    if (mpc_lists(shape, MPC_ACTIVE_SET) && method == MPC_ACTIVE_SET) {
        outcome = run_active_set(solver);
    } else if (mpc_lists(shape, MPC_RELAXATION) && method == MPC_RELAXATION) {
        mpc_bound_move(s);
        MPC_ONLY(RELAXATION, outcome = mpc_run_relaxation(&solver->active_set, s));
    } else {
        outcome = run_from_guess(solver, method);
    }
    s->live->advanced = s->live->resumes = 0;
    s->live->warm = 1;
    return mpc_finish_move(s) ? outcome : MPC_STALLED;
}

/* Sets the unconstrained optimum for the feedforward w, which it polishes first if need be. What was flawless stays so
 * about another centre, whose pull is a gradient like the multipliers' own. Returns whether the result is finite. */
static int find_free_plan(const mpc_iterate *s, const mpc_real *centre, const mpc_real *w, mpc_finish *finish)
{
    s->live->constrained = s->live->merged = 0;
    mpc_note_saturation(s, NULL);
    if (!mpc_is_ill_conditioned(&s->factor) || *finish == MPC_FLAWLESS) return mpc_find_free(s, w);
    if (s->factor.is->flawless && mpc_find_free(s, w) && !mpc_feedforward_cancels(&s->factor, w)) return 1;
    if (w) mpc_copy(mpc_sizes(s).all_inputs, w, s->w);
    else mpc_zero(mpc_sizes(s).all_inputs, s->w);
    *finish = mpc_polish_feedforward(&s->factor, centre, s->w);
    return mpc_find_free(s, s->w);
}

/* For a free plan that is not exact. Where the factor is regularised, a method solves about one centre after another,
 * until the plan is at its centre. */
static mpc_outcome run_in_rounds(const mpc_solver *solver, mpc_method method, mpc_finish *finish)
{
    const mpc_iterate *s = &solver->iterate;
    const int regularised = mpc_is_regularised(&s->factor);
    if (regularised) mpc_start_rounds(solver);
    for (int round = 0; round < MPC_MOST_PROXIMAL_ROUNDS; round++) {
        const int is_free = !mpc_is_fixed_time(s) && !mpc_violates_any(s);
        const mpc_outcome outcome = is_free ? MPC_CONVERGED : run_method(solver, method);
        if (is_free) s->live->warm = 0;
        if (outcome != MPC_CONVERGED || !regularised || mpc_recentre(solver)) return outcome;
        if (mpc_is_spent(s)) return MPC_STOPPED;
        s->live->iterations++;
        if (mpc_is_spent(s)) return MPC_STOPPED;
        s->live->least_h_norm = s->live->h_norm; /* the later rounds only trim the first */
        mpc_aim_at_centre(solver);
        if (!find_free_plan(s, solver->centre, s->w, finish)) break;
    }
    return MPC_STALLED;
}

/* Whether the free plan is the optimum of the cost that was factorised, on a factor that has passed its test. */
MPC_INLINE int is_sound(const mpc_iterate *s, mpc_finish finish)
{
    return finish != MPC_FLAWED && !s->factor.is->doubtful;
}

/* And that cost is the stated one. */
MPC_INLINE int is_exact(const mpc_iterate *s, mpc_finish finish)
{
    return !mpc_is_regularised(&s->factor) && is_sound(s, finish);
}

/* From the method `first` on. Out: how the last one ended. */
static mpc_status try_methods(const mpc_solver *solver, int first, mpc_finish finish, mpc_outcome *outcome)
{
    const mpc_iterate *s = &solver->iterate;
    const int exact = is_exact(s, finish);
    mpc_status status = MPC_NUMERICAL;
    for (int method = first; method < MPC_METHOD_COUNT; method++) {
        if (!mpc_lists(mpc_shape_of(mpc_stages(s)), (mpc_method)method)) continue;
        if (!s->live->resumes && !suits(solver, (mpc_method)method)) continue;
        if (s->live->ran ? s->live->iterations >= *s->max_iter : !s->live->resumes && mpc_is_late(s))
            return MPC_MAX_ITER;
        const int in_rounds = !exact && method != MPC_INTERIOR_POINT;
        *outcome =
            in_rounds ? run_in_rounds(solver, (mpc_method)method, &finish) : run_method(solver, (mpc_method)method);
        if (mpc_is_fixed_time(s)) return *outcome == MPC_STOPPED ? MPC_MAX_ITER : MPC_NUMERICAL;
        if (*outcome == MPC_STOPPED && s->live->stopped && !in_rounds) s->live->paused = (char)(1 + method);
        const int is_dual = method == MPC_ACTIVE_SET || method == MPC_RELAXATION;
        status = mpc_verify(s, *outcome, is_dual && is_sound(s, finish) && !mpc_rounds_are_slow(s));
        if (status != MPC_NUMERICAL && status != MPC_FULL) break;
        s->live->warm = s->live->warm && *outcome == MPC_CROWDED;
    }
    return status;
}

/* The elastic problem shows whether the constraints can hold. Returns the next task, or else MPC_AS_STATED. */
static mpc_task judge_elastic_plan(const mpc_solver *solver, mpc_outcome outcome, int recovers)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_recovery *r = solver->recovery;
    if (mpc_input_rows_may_conflict(s) && r->task == MPC_ELASTIC && outcome == MPC_CONFLICT) return MPC_ALL_ELASTIC;
    const int conflicts = r->status == MPC_INFEASIBLE || mpc_verify(s, MPC_YIELDED, 0) == MPC_INFEASIBLE;
    r->is_feasible = mpc_shape_of(mpc_stages(s)).prices && !conflicts && mpc_is_feasible(s);
    if (r->status == MPC_UNBOUNDED && r->is_feasible) return MPC_AS_STATED;
    r->status = conflicts ? MPC_INFEASIBLE : MPC_NUMERICAL;
    if (outcome != MPC_CONVERGED || (conflicts && !recovers)) return MPC_AS_STATED;
    MPC_ONLY(INTERIOR_POINT, mpc_measure_relief(s));
    return conflicts ? MPC_RELIEVED : MPC_NEARLY_FEASIBLE;
}

/* After a conflict, a ray, or no verdict. If the constraints miss by no more than the loose tolerance, the
 * least-violation plan is the optimum. */
static MPC_RARE mpc_status find_least_violation(const mpc_solver *solver, int recovers)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_recovery *r = solver->recovery;
    mpc_outcome outcome = MPC_STOPPED;
    mpc_refresh_constraints(solver, MPC_NATURAL_ROW_SCALE);
    leave_active_set(solver);
    s->live->warm = 0;
    while (s->live->iterations < *s->max_iter) {
        s->live->ran |= 1 << MPC_INTERIOR_POINT;
        s->live->constrained = 1;
        outcome = run_interior(solver, (mpc_task)r->task);
        if (outcome == MPC_STOPPED || r->task >= MPC_RELIEVED) break;
        r->task = (char)judge_elastic_plan(solver, outcome, recovers);
        if (r->task == MPC_AS_STATED) return (mpc_status)r->status;
        outcome = MPC_STOPPED;
    }
    if (outcome == MPC_STOPPED && s->live->stopped) s->live->paused = 1 + MPC_INTERIOR_POINT;
    if (outcome == MPC_STOPPED) return r->status == MPC_INFEASIBLE && !s->live->stopped ? MPC_INFEASIBLE : MPC_MAX_ITER;
    if (r->task == MPC_RELIEVED) return MPC_INFEASIBLE;
    s->live->warm = 1;
    if (mpc_guesses_y(s)) mpc_remember_rows(s);
    return outcome == MPC_RAY && !r->is_feasible ? MPC_NUMERICAL : mpc_verify(s, outcome, 0);
}

/* From the method `first` on. */
static mpc_status solve_as_stated(const mpc_solver *solver, int first, mpc_outcome *outcome)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_finish finish = MPC_POLISHED;
    const int resumes_inside = first == MPC_INTERIOR_POINT;
    if (!resumes_inside && mpc_can_reweigh_proximal(s) && mpc_reweigh_proximal(solver)) return MPC_NUMERICAL;
    if (!resumes_inside && mpc_needs_free_plan(s)) {
        if (mpc_prepare_base(s)) finish = MPC_FLAWLESS;
        if (!find_free_plan(s, NULL, mpc_feedforward(&s->factor), &finish)) return MPC_NUMERICAL;
        if (is_exact(s, finish) && !mpc_is_fixed_time(s) && !mpc_violates_any(s)) {
            s->live->warm = 0;
            return MPC_SOLVED;
        }
    }
    *outcome = MPC_STALLED;
    return try_methods(solver, first, finish, outcome);
}

static mpc_status solve_qp(const mpc_solver *solver, int first, int recovers)
{
    const mpc_iterate *s = &solver->iterate;
    const int can_recover = mpc_has_interior(s) && mpc_may_conflict(s);
    if (!can_recover || !s->live->resumes || solver->recovery->task == MPC_AS_STATED) {
        mpc_outcome outcome = MPC_CONVERGED;
        const mpc_status status = solve_as_stated(solver, first, &outcome);
        const int is_open = outcome != MPC_CONVERGED && status != MPC_SOLVED && status != MPC_MAX_ITER &&
                            status != MPC_FULL && (recovers || status != MPC_INFEASIBLE);
        if (can_recover) solver->recovery->task = is_open ? MPC_ELASTIC : MPC_AS_STATED;
        if (!can_recover || !is_open) return status;
        solver->recovery->status = (char)status;
    }
    return find_least_violation(solver, recovers);
}

MPC_API MPC_SHARED mpc_status mpc_optimise(const mpc_solver *solver, int is_new_start, int recovers)
{
    const mpc_iterate *s = &solver->iterate;
    mpc_progress *live = s->live;
    const int paused = is_new_start ? 0 : live->paused;
    live->advanced = (char)(is_new_start && live->warm);
    live->resumes = paused != 0;
    live->iterations = live->ran = live->excused = live->paused = 0;
    if (!paused) live->h_norm = live->least_h_norm = 0;
    mpc_schedule_stop_check(s);
    const mpc_status status = solve_qp(solver, mpc_more(paused - 1, 0), recovers);
    if (status != MPC_SOLVED && status != MPC_MAX_ITER) mpc_forget(solver, 0);
    else if (status == MPC_SOLVED && mpc_has_tolerance()) mpc_remember_range(s);
    return status;
}
