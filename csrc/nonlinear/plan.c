/* One solve: a method from the first guess, and from others if it stalls or finds the constraints in conflict. */
#include "steps.h"

#define NL_RESTARTS 3
#define NL_ESCAPES 8

/* Whole steps follow a curved valley far faster than a search does. So a cold start that has steps to spare may let the
 * merit rise, at first by this multiple of the cost. */
#define NL_LEEWAY 10
#define NL_STEPS_TO_ROAM 50

/* Firmware has only the one method. */
#ifdef MPC_FIXED_SHAPE
#define NL_SHOOTS(p) 0
#else
#define NL_SHOOTS(p) ((p)->options.method != MPC_SQP)
#endif

typedef struct {
    mpc_status status;
    mpc_real cost, violation;
    int feasible;
} nl_outcome;

/* Runs the method, if the guess is `ready`. */
static nl_outcome nl_attempt(mpc_planner *p, int ready)
{
    const mpc_dims n = nl_dims(p);
    nl_outcome outcome = {.status = MPC_NUMERICAL, .cost = MPC_INFINITY, .violation = MPC_INFINITY, .feasible = 0};
    if (!ready) return outcome;
    p->damping = p->least_damping = p->bend = p->error = 0;
    p->fault.function = -1;
    mpc_zero(n.sp, p->defect_price);
    mpc_zero(n.rp, p->row_price);
    outcome.status = NL_SHOOTS(p) ? nl_lagrangian(p) : nl_sqp(p);
    if (outcome.status == MPC_NUMERICAL) return outcome;

    nl_clip_inputs(p, p->now.plan);
    if ((NL_SHOOTS(p) || !p->now.evaluated) &&
        !nl_evaluate(p, &p->now, NL_VALUES, 0)) { /* a penalty lets inputs out by more than rounding */
        outcome.status = MPC_NUMERICAL;
        return outcome;
    }
    outcome.cost = nl_stated_cost(p);
    outcome.violation = nl_largest_violation(p, &p->now);
    outcome.feasible = outcome.status == MPC_SOLVED || nl_is_feasible(p);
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

/* Solves again from other starts, for as long as the plan seems stuck and those gain anything. */
static nl_outcome nl_go_further(mpc_planner *p, nl_outcome best, int cold)
{
    const mpc_dims n = nl_dims(p);
    for (int escape = 0; escape < NL_ESCAPES && !nl_is_spent(p) && nl_escape(p, cold); escape++) {
        mpc_copy(n.all_rows, p->lambda, p->best_lambda);
        p->warm = 0;
        const mpc_real error = p->error;
        const nl_outcome next = nl_attempt(p, !p->fault.stopped);
        if (p->fault.stopped) return next;
        if (next.feasible && next.cost < best.cost - (mpc_real)p->options.tol * mpc_abs(best.cost)) {
            best = next;
            if (best.status == MPC_SOLVED) continue;
            break;
        }
        mpc_copy(n.trajectory, p->best, p->now.plan);
        mpc_copy(n.all_rows, p->best_lambda, p->lambda);
        p->error = error;
        break;
    }
    if (p->fault.stopped) best.status = MPC_NUMERICAL;
    return best;
}

MPC_API mpc_status mpc_planner_solve(mpc_planner *p, const mpc_io *x0, mpc_io *u0)
{
    const mpc_dims n = nl_dims(p);
    const int cold = !p->warm && !p->guessed;
    nl_read_weights(p);
    p->iterations = p->methods = 0;
    p->fault.function = -1;
    p->fault.stopped = nl_iterate(p)->live->stopped = 0;

    p->leeway = cold && !NL_SHOOTS(p) && p->options.max_iter >= NL_STEPS_TO_ROAM ? NL_LEEWAY : 0;
    nl_outcome best = nl_attempt(p, nl_begin(p, x0) && (!cold || nl_leave_flat_start(p)));
    p->leeway = 0;
    mpc_fault fault = p->fault;
    for (int restart = cold; restart <= NL_RESTARTS && best.status != MPC_SOLVED; restart++) {
        if (nl_is_spent(p) || p->fault.stopped) break;
        mpc_copy(n.trajectory, p->now.plan, p->best);
        const nl_outcome next = nl_attempt(p, nl_begin_afresh(p, (mpc_real)restart / NL_RESTARTS));
        if (p->fault.stopped || nl_is_better(next, best)) {
            best = next;
            fault = p->fault;
        } else {
            mpc_copy(n.trajectory, p->best, p->now.plan);
            mpc_zero(n.all_rows, p->lambda);
            p->trust = 0;
        }
    }

    if (best.status == MPC_SOLVED) {
        best = nl_go_further(p, best, cold);
        fault = p->fault;
    }
    p->fault = fault;
    p->cost = best.cost;
    p->violation = best.violation;
    p->warm = best.status == MPC_SOLVED || best.status == MPC_MAX_ITER;
    if (best.status == MPC_NUMERICAL) nl_clip_inputs(p, p->now.plan);
    else p->fault.function = -1;
    for (int j = 0; j < n.u; j++) u0[j] = (mpc_io)p->now.plan[n.z + j];
    return mpc_timed(nl_iterate(p), best.status);
}

MPC_API mpc_quality mpc_planner_report(const mpc_planner *p, mpc_io *x, mpc_io *u, mpc_fault *fault)
{
    const mpc_quality quality = {.cost = (mpc_io)p->cost,
                                 .primal = (mpc_io)p->violation,
                                 .dual = (mpc_io)p->error,
                                 .iterations = p->iterations,
                                 .methods = p->methods};
    mpc_split_plan(nl_dims(p), p->now.plan, x, u);
    if (fault) *fault = p->fault;
    return quality;
}

MPC_API void mpc_planner_multipliers(const mpc_planner *p, mpc_io *lambda)
{
    const mpc_dims n = nl_dims(p);
    for (int at = 0; at < n.all_rows; at += n.rp)
        for (int i = 0; i < n.rows; i++) *lambda++ = (mpc_io)p->lambda[at + i];
}
