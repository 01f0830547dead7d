/* One solve: a method from the first guess, and from others if it stalls or finds the limits in conflict. */
#include "steps.h"

#define NL_RESTARTS 3

/* Firmware has only the one method. */
#ifdef MPC_FIXED_SHAPE
#define NL_SHOOTS(p) 0
#else
#define NL_SHOOTS(p) ((p)->options.method != MPC_SQP)
#endif

typedef struct {
    mpc_status status;
    mpc_real cost, breach;
    int feasible;
} nl_outcome;

/* The largest defect, or breach of a hard limit. */
static mpc_real nl_largest_breach(const mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real largest = 0;
    for (int i = 0; i < n.trajectory; i++) largest = mpc_max(largest, mpc_abs(p->now.defect[i]));
    for (int i = 0; i < n.all_rows; i++)
        if (p->problem->softness[i] == 0) largest = mpc_max(largest, mpc_abs(nl_excess(p, i, p->now.y[i])));
    return largest;
}

/* Runs the method, if the guess is `ready`. */
static nl_outcome nl_attempt(mpc_planner *p, int ready)
{
    const mpc_dims n = nl_dims(p);
    nl_outcome outcome = {.status = MPC_NUMERICAL, .cost = MPC_INFINITY, .breach = MPC_INFINITY, .feasible = 0};
    if (!ready) return outcome;
    p->damping = p->least_damping = p->error = 0;
    p->fault.function = -1;
    mpc_zero(n.sp, p->defect_price);
    mpc_zero(n.rp, p->row_price);
    outcome.status = NL_SHOOTS(p) ? nl_lagrangian(p) : nl_sqp(p);
    if (outcome.status == MPC_NUMERICAL) return outcome;

    nl_clip_inputs(p, p->now.plan);
    if (NL_SHOOTS(p) && !nl_evaluate(p, &p->now, 0)) { /* a penalty lets inputs out by more than rounding */
        outcome.status = MPC_NUMERICAL;
        return outcome;
    }
    outcome.cost = nl_stated_cost(p);
    outcome.breach = nl_largest_breach(p);
    outcome.feasible = outcome.status == MPC_SOLVED || nl_is_feasible(p);
    return outcome;
}

/* A restart that merely ran out of iterations does not overturn a verdict. */
static int nl_is_better(nl_outcome a, nl_outcome than)
{
    if (a.status == MPC_SOLVED) return 1;
    if (than.feasible) return a.feasible && a.cost < than.cost;
    if (a.status == MPC_MAX_ITER && than.status == MPC_INFEASIBLE) return a.feasible;
    return a.feasible || a.breach < than.breach;
}

MPC_API mpc_status mpc_planner_solve(mpc_planner *p, const mpc_io *x0, mpc_io *u0)
{
    const mpc_dims n = nl_dims(p);
    const int cold = !p->warm && !p->guessed;
    nl_read_weights(p);
    p->iterations = 0;
    p->fault.function = -1;
    p->fault.stopped = 0;

    nl_outcome best = nl_attempt(p, nl_begin(p, x0));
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
            mpc_zero(n.all_rows, p->force);
            p->trust = 0;
        }
    }

    p->fault = fault;
    p->cost = best.cost;
    p->breach = best.breach;
    p->warm = best.status == MPC_SOLVED || best.status == MPC_MAX_ITER;
    if (best.status == MPC_NUMERICAL) nl_clip_inputs(p, p->now.plan);
    else p->fault.function = -1;
    for (int j = 0; j < n.u; j++) u0[j] = (mpc_io)p->now.plan[n.z + j];
    return best.status;
}

MPC_API mpc_quality mpc_planner_report(const mpc_planner *p, mpc_io *x, mpc_io *u, mpc_fault *fault)
{
    const mpc_quality quality = {
        .cost = (mpc_io)p->cost, .primal = (mpc_io)p->breach, .dual = (mpc_io)p->error, .iterations = p->iterations};
    mpc_split_plan(nl_dims(p), p->now.plan, x, u);
    if (fault) *fault = p->fault;
    return quality;
}
