/* One solve: a method from the first guess, and from others if it stalls or finds the constraints in conflict. One that
 * is stopped goes on from where it was, if the state and the problem are the same. */
#include "steps.h"

#define NL_ESCAPES 8

/* Whole steps follow a curved valley far faster than a search does. So a cold start that has steps to spare may let the
 * merit rise, at first by this multiple of the cost. */
#define NL_LEEWAY 10
#define NL_STEPS_TO_ROAM 50

/* A black box that has shown no noise from cold is taken to have none, until a search fails. */
static void nl_listen(mpc_planner *p)
{
    int wanted = 0;
    if (!p->warm) p->blur = 0;
    if (p->blur == 0) p->tol = (mpc_real)p->options.tol;
    for (const mpc_function *f = p->functions.list; nl_is_hosted() && f < p->functions.list + p->functions.count; f++) {
        if (f->noise && !p->warm) f->noise->share = f->noise->step = 0;
        wanted |= f->noise && (!p->warm || p->blur > 0);
    }
    if (wanted) nl_measure_noise(p, nl_dims(p).N / 2);
}

/* Starts the method, if the guess is `ready`. */
static nl_task nl_attempt(mpc_planner *p, int ready, int ahead)
{
    if (!nl_shoots(p)) nl_start_sqp(p, ahead);
    p->sqp.phase = ready ? NL_LINEARISE : NL_ENDED;
    p->sqp.status = MPC_NUMERICAL;
    if (!ready) return NL_RUNNING;
    p->damping = p->least_damping = p->bend = 0;
    p->error = p->sqp.whole ? (mpc_real)p->quality.dual : 0;
    p->fault.function = -1;
    mpc_zero(nl_dims(p).sp, p->defect_price);
    mpc_zero(nl_dims(p).rp, p->row_price);
    return NL_RUNNING;
}

static nl_outcome nl_conclude(mpc_planner *p, mpc_status status)
{
    nl_outcome outcome = {.status = status, .cost = MPC_INFINITY, .violation = MPC_INFINITY, .feasible = 0};
    if (status == MPC_NUMERICAL) return outcome;
    nl_clip_inputs(p, p->now.plan);
    if (p->sqp.whole) return outcome;
    /* A penalty lets inputs out by more than rounding. */
    if ((nl_shoots(p) || !p->now.evaluated) && !nl_evaluate(p, &p->now, NL_VALUES, 0)) {
        outcome.status = MPC_NUMERICAL;
        return outcome;
    }
    outcome.cost = nl_stated_cost(p, &p->now);
    outcome.violation = nl_largest_violation(p, &p->now);
    outcome.feasible = status == MPC_SOLVED || nl_is_feasible(p);
    return outcome;
}

/* A restart that merely ran out of iterations does not overturn a verdict. */
static int nl_is_better(nl_outcome a, nl_outcome than)
{
    if (a.status == MPC_SOLVED) return 1;
    if (than.feasible) return a.feasible && a.cost < than.cost;
    if (a.status == MPC_MAX_ITER && than.status == MPC_INFEASIBLE)
        return a.feasible || a.violation < than.violation / 10;
    return a.feasible || a.violation < than.violation;
}

/* Keeps the better of an attempt's plan and the best so far. */
static nl_task nl_review(mpc_planner *p, nl_outcome next)
{
    nl_course *c = &p->course;
    const mpc_dims n = nl_dims(p);
    const int gains = c->escapes ? next.feasible && next.cost < c->best.cost - p->tol * mpc_abs(c->best.cost)
                                 : !c->attempts || nl_is_better(next, c->best);
    c->attempts++;
    p->leeway = 0;
    if (gains || p->fault.stopped) {
        c->best = next;
        c->fault = p->fault;
    } else {
        mpc_copy(n.trajectory, p->best, p->now.plan);
        if (c->escapes) mpc_copy(n.all_rows, p->best_lambda, p->lambda);
        else mpc_zero(n.all_rows, p->lambda);
        if (c->escapes) p->error = c->error;
        p->trust = 0;
        p->now.evaluated = 0;
    }
    if (p->sqp.whole && next.status == MPC_NUMERICAL) p->iterations = 0; /* a cold step takes its place */
    if (p->fault.stopped || p->iterations >= p->options.max_iter || (nl_shoots(p) && nl_is_spent(p))) return NL_DONE;
    if (c->escapes && !(gains && next.status == MPC_SOLVED)) return NL_DONE;
    if (c->best.status == MPC_SOLVED) return c->escapes < NL_ESCAPES ? NL_ESCAPING : NL_DONE;
    return c->cold + c->attempts - 1 <= NL_RESTARTS ? NL_RESTARTING : NL_DONE;
}

/* Solves again from another start, if the plan seems stuck. */
static nl_task nl_go_further(mpc_planner *p)
{
    nl_course *c = &p->course;
    if (!nl_escape(p, c->cold) && !p->fault.stopped) return nl_was_late(p) ? NL_ESCAPING : NL_DONE;
    mpc_copy(nl_dims(p).all_rows, p->lambda, p->best_lambda);
    c->escapes++;
    c->error = p->error;
    p->warm = 0;
    return nl_attempt(p, !p->fault.stopped, 0);
}

/* Returns the next task, or the same one if it has been stopped. */
static nl_task nl_work(mpc_planner *p)
{
    nl_course *c = &p->course;
    if (c->task == NL_ESCAPING) return nl_go_further(p);
    if (c->task == NL_LEAVING) {
        const int ready = nl_is_late(p) || nl_leave_flat_start(p);
        return ready && nl_was_late(p) ? NL_LEAVING : nl_attempt(p, ready, 0);
    }
    if (c->task == NL_RESTARTING) {
        if (mpc_is_told_to_stop(nl_iterate(p))) return NL_RESTARTING;
        mpc_copy(nl_dims(p).trajectory, p->now.plan, p->best);
        return nl_attempt(p, nl_begin_afresh(p, c->cold + c->attempts - 1), 0);
    }
    const mpc_status status = nl_shoots(p) && p->sqp.phase != NL_ENDED ? nl_lagrangian(p) : nl_sqp(p, NL_ENDED);
    return status == MPC_TIME_LIMIT ? NL_RUNNING : nl_review(p, nl_conclude(p, status));
}

/* From the first guess. */
static void nl_set_out(mpc_planner *p, int ahead)
{
    const nl_course fresh = {.task = NL_LEAVING, .cold = !p->warm && !p->guessed};
    p->course = fresh;
    p->iterations = 0;
    p->leeway = fresh.cold && !nl_shoots(p) && p->options.max_iter >= NL_STEPS_TO_ROAM ? NL_LEEWAY : 0;
    p->sqp.whole = 0;
    const int ready = nl_begin(p, ahead);
    if (ready) nl_listen(p);
    if (!fresh.cold || !ready || p->fault.stopped) p->course.task = nl_attempt(p, ready && !p->fault.stopped, ahead);
}

static void nl_wake(mpc_planner *p)
{
    p->fault.function = -1;
    p->fault.stopped = nl_iterate(p)->live->stopped = 0;
    nl_read_changes(p);
}

MPC_API mpc_fault mpc_planner_prepare(mpc_planner *p)
{
    const mpc_iterate *s = nl_iterate(p);
    const mpc_clock clock = nl_is_hosted() ? NULL : *s->clock;
    nl_wake(p);
    nl_give_up(p);
    if (!p->warm || p->ready) return p->fault;
    if (!p->aside) mpc_copy(nl_dims(p).trajectory, p->now.plan, p->best);
    p->aside = 1;
    nl_shift(p);
    if (nl_shoots(p)) return p->fault;

    if (clock) *s->clock = NULL; /* which is for steps */
    nl_set_out(p, 1);
    p->ready = nl_sqp(p, NL_SOLVE) == MPC_TIME_LIMIT && p->sqp.phase == NL_SOLVE && p->sqp.ahead;
    if (p->ready) { /* a rehearsal from the forecast leaves the working set all but right */
        mpc_refresh_constraints(&p->problem->solver, MPC_EXACT_ROW_SCALE);
        if (nl_solve_subproblem(p, p->step) != MPC_SOLVED) nl_pose_step(p, 0);
    }
    if (clock) *s->clock = clock;
    return p->fault;
}

/* Sets aside the plan that a stopped solve has to offer. A whole step goes as far as its QP has come. */
static void nl_pause(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_progress *live = nl_iterate(p)->live;
    if (!p->course.attempts || p->course.task != NL_RUNNING) mpc_copy(n.trajectory, p->now.plan, p->best);
    if (p->sqp.whole && p->sqp.is_partial && mpc_all_finite(n.trajectory, p->step)) {
        mpc_axpy(n.trajectory, 1, p->step, p->best);
        if (live->paused) nl_read_multipliers(p);
    }
    mpc_copy(n.z, p->problem->start, p->best);
    nl_clip_inputs(p, p->best);
    p->held_method = live->paused;
    live->paused = 1; /* which a change of bounds clears */
}

/* Takes in the state, and starts a solve unless one is under way. Returns the iterations that earlier steps took. */
static int nl_take_state(mpc_planner *p, const mpc_io *x0)
{
    const mpc_dims n = nl_dims(p);
    mpc_progress *live = nl_iterate(p)->live;
    const int moved = mpc_replace(n.x, x0, p->problem->start);
    int changed = moved;
    for (int j = 0; j < n.z - n.x; j++) changed |= p->problem->start[n.x + j] != p->problem->u_prev[j];
    if (n.z > n.x) mpc_copy(n.u, p->problem->u_prev, p->problem->start + n.x);
    if (p->paused && p->ready && live->paused && !changed) {
        live->paused = p->held_method;
        return p->iterations;
    }
    nl_give_up(p);
    if (p->warm && moved) nl_shift(p);
    if (p->warm) nl_follow_angles(p);
    if (!p->ready) nl_set_out(p, p->warm && !nl_shoots(p) && p->options.max_iter == 1);
    return 0;
}

MPC_API mpc_status mpc_planner_solve(mpc_planner *p, const mpc_io *x0, mpc_io *u0)
{
    nl_course *c = &p->course;
    const mpc_dims n = nl_dims(p);
    nl_wake(p);
    p->methods = 0;
    const int earlier = nl_take_state(p, x0);
    for (nl_task last = NL_DONE; c->task != NL_DONE && c->task != last;) {
        last = c->task;
        c->task = nl_work(p);
    }

    p->paused = p->aside = p->ready = c->task != NL_DONE;
    p->shifted = 0;
    const mpc_status status = p->paused ? MPC_TIME_LIMIT : c->best.status;
    if (p->paused) {
        nl_pause(p);
    } else {
        p->fault = c->fault;
        p->warm = status == MPC_SOLVED || status == MPC_MAX_ITER;
        p->last_stake = p->stake;
    }
    if (status == MPC_NUMERICAL) nl_clip_inputs(p, p->now.plan);
    else p->fault.function = -1;
    const mpc_quality quality = {.cost = (mpc_io)c->best.cost,
                                 .primal = (mpc_io)c->best.violation,
                                 .dual = (mpc_io)p->error,
                                 .gap = (mpc_io)INFINITY, /* a local optimum has no bound */
                                 .iterations = p->iterations - earlier,
                                 .methods = p->methods};
    p->quality = quality;
    p->judged = status == MPC_NUMERICAL || !(p->paused || p->sqp.whole);
    for (int j = 0; j < n.u; j++) u0[j] = (mpc_io)nl_last_plan(p)[n.z + j];
    return mpc_timed(nl_iterate(p), status);
}

MPC_API mpc_quality mpc_planner_report(mpc_planner *p, mpc_io *x, mpc_io *u, mpc_fault *fault)
{
    if (!p->judged) {
        mpc_copy(nl_dims(p).trajectory, nl_last_plan(p), p->trial.plan);
        const int finite = nl_evaluate(p, &p->trial, NL_VALUES, 0);
        p->quality.cost = (mpc_io)(finite ? nl_stated_cost(p, &p->trial) : MPC_INFINITY);
        p->quality.primal = (mpc_io)(finite ? nl_largest_violation(p, &p->trial) : MPC_INFINITY);
        p->judged = 1;
    }
    mpc_split_plan(nl_dims(p), nl_last_plan(p), x, u);
    if (fault) *fault = p->fault;
    return p->quality;
}

MPC_API void mpc_planner_multipliers(const mpc_planner *p, mpc_io *lambda)
{
    const mpc_dims n = nl_dims(p);
    for (int at = 0; at < n.all_rows; at += n.rp)
        for (int i = 0; i < n.rows; i++) *lambda++ = (mpc_io)p->lambda[at + i];
}
