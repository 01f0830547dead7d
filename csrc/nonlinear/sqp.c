/* Sequential quadratic programming by multiple shooting. Each step is a stage QP, measured from the plan: the
 * defects are its drift, and the rows' values go into its bias. Where the linearised limits conflict, they turn
 * elastic: soft, with a penalty that rises until they hold or cannot. */
#include "steps.h"

#define NL_FIRST_ELASTIC MPC_REAL(1)
#define NL_ELASTIC_STEPS 10                /* at one penalty, before the limits are tried as they stand */
#define NL_ELASTIC_ERROR MPC_REAL(1e-2)    /* or until the step is this small */
#define NL_CRAWL MPC_REAL(0.05)            /* a share of a step, below which its limits are as good as in conflict */
#define NL_ACTIVE_STIFFENING MPC_REAL(300) /* of an active row, along which the curvature need not be convex */
#define NL_PRICE MPC_REAL(1.5)             /* of an error in the merit, over its multiplier */

/* Steps shrink by about this ratio on the curvature of the last solve. */
#define NL_STALE_RATIO MPC_REAL(0.1)

typedef struct {
    mpc_real penalty; /* of the last elastic spell */
    int elastic;      /* steps into this spell, or 0 outside one */
} nl_relaxation;

/* Sets the give. The inputs' own limits stay hard, as they are linear. */
static void nl_relax(mpc_planner *p, mpc_real penalty)
{
    const mpc_dims n = nl_dims(p);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + n.rows; i++) {
            const int elastic = penalty > 0 && p->problem->softness[i] == 0 && !nl_qp(p)->firm[i - at];
            nl_give(p)[i] = elastic ? 1 / (penalty * p->firmness[i]) : p->problem->softness[i];
        }
    }
    mpc_finish_penalties(nl_qp(p));
}

/* Solves the factorised QP for these defects and the offsets. Out: step, and unless it is NULL, the QP's gradient
 * there. */
static mpc_status nl_solve_subproblem(mpc_planner *p, const mpc_real *defect, mpc_real *step, mpc_real *gradient)
{
    const mpc_solver *solver = &p->problem->solver;
    const mpc_qp *qp = nl_qp(p);
    const mpc_dims n = nl_dims(p);
    mpc_copy(n.trajectory, p->now.gradient, qp->gradient);
    mpc_copy(n.trajectory, defect, qp->drift);
    mpc_shift_rows(p->problem, defect + n.sp, n.sp, p->offset, qp->bias);
    qp->live->affine = 1;
    mpc_announce(solver, MPC_NEW_DRIFT | MPC_NEW_BIAS);
    mpc_refresh(solver);

    mpc_zero(n.z, qp->start);
    const mpc_status status = mpc_optimise(solver, MPC_SAME_START);
    mpc_read_plan(nl_iterate(p), step);
    if (!gradient) return status;
    mpc_hessian_times(qp, mpc_hessian_of(qp), step, gradient);
    mpc_axpy(n.trajectory, 1, p->now.gradient, gradient);
    return status;
}

/* Rows that hold to the tolerance count as holding. The solver's own is tighter, and some rows cannot be moved. */
static int nl_forgive(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *breach = p->dy;
    int any = 0;
    for (int i = 0; i < n.all_rows; i++) {
        breach[i] = nl_factor(p)->reach[i] == 0 && nl_give(p)[i] == 0 ? nl_excess(p, i, p->now.y[i]) : 0;
        any |= breach[i] != 0;
    }
    if (!any || nl_row_error(p, breach) > 1) return 0;
    mpc_axpy(n.all_rows, -1, breach, p->offset);
    return 1;
}

/* Sets step, dy, force, slope and costate. */
static mpc_status nl_find_step(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.all_rows; i++) { /* a row that gives would feel more than a little of it */
        const mpc_real stiffening = p->force[i] != 0 && p->trust > 0 ? NL_ACTIVE_STIFFENING * p->firmness[i] : 0;
        p->stiffening[i] = stiffening / (1 + 5 * stiffening * nl_give(p)[i]);
    }
    if (!nl_factorise(p)) return MPC_NUMERICAL;
    mpc_adopt_factor(&p->problem->solver);
    mpc_copy(n.all_rows, p->force, nl_iterate(p)->lambda);
    nl_iterate(p)->live->warm = 1;
    mpc_copy(n.all_rows, p->now.y, p->offset);
    mpc_status status = nl_solve_subproblem(p, p->now.defect, p->step, p->costate);
    if (status == MPC_INFEASIBLE && nl_forgive(p)) status = nl_solve_subproblem(p, p->now.defect, p->step, p->costate);
    if (status != MPC_SOLVED) return status;

    if (nl_iterate(p)->live->limited) mpc_copy(n.all_rows, nl_iterate(p)->lambda, p->force);
    else mpc_zero(n.all_rows, p->force);
    nl_add_forces(p, p->costate);
    nl_find_costates(p, 1, p->costate);
    mpc_copy(n.trajectory, p->now.gradient, p->slope);
    nl_add_forces(p, p->slope);
    nl_row_changes(p, p->step, p->dy);
    return MPC_SOLVED;
}

/* A price follows the largest multiplier of its kind: up at once, and down by halves. */
static void nl_follow(mpc_real *price, const mpc_real *multipliers, int count, int stride)
{
    mpc_real largest = 0;
    for (int k = 0; k < count; k++) largest = mpc_max(largest, NL_PRICE * mpc_abs(multipliers[k * stride]));
    *price = mpc_max(largest, (*price + largest) / 2);
}

/* Sets the prices. Returns the merit's fall over the step, were all but the rows' penalties linear. */
static mpc_real nl_price_step(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.x; i++) nl_follow(p->defect_price + i, p->costate + n.sp + i, n.N, n.sp);
    for (int i = 0; i < n.rows; i++) nl_follow(p->row_price + i, p->force + i, n.N, n.rp);
    return nl_row_merit(p, p->now.y, NULL) - nl_row_merit(p, p->now.y, p->dy) + nl_defect_merit(p, p->now.defect) -
           mpc_dot(n.trajectory, p->now.gradient, p->step);
}

/* The step's square, by the stated cost and the damping. */
static mpc_real nl_step_size(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_hessian_times(nl_qp(p), p->weights, p->step, p->scratch);
    mpc_real size = mpc_dot(n.trajectory, p->step, p->scratch);
    for (int j = 0; j < n.u; j++)
        for (int at = n.z + j; at < n.N * n.sp; at += n.sp)
            size += (p->damping + p->least_damping) * nl_factor(p)->input_scale[j] * p->step[at] * p->step[at];
    for (int i = 0; i < n.all_rows; i++)
        if (p->force[i] != 0 && nl_give(p)[i] > 0) size += p->dy[i] * p->dy[i] / nl_give(p)[i];
    return size;
}

/* Solves again with the errors that the whole step, in `trial`, has left. The difference bends the search along
 * the model and the limits, which a straight line would leave at a price that hides its gain. */
static void nl_correct(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_axpy(n.trajectory, 1, p->now.defect, p->trial.defect);
    for (int i = 0; i < n.all_rows; i++) p->offset[i] += p->trial.y[i] - p->now.y[i] - p->dy[i];
    if (nl_solve_subproblem(p, p->trial.defect, p->correction, NULL) == MPC_SOLVED)
        mpc_axpy(n.trajectory, -1, p->step, p->correction);
    else mpc_zero(n.trajectory, p->correction);
}

static int nl_go_along(mpc_planner *p, mpc_real length)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.trajectory; i++)
        p->trial.plan[i] = p->now.plan[i] + length * (p->step[i] + length * p->correction[i]);
    return nl_evaluate(p, &p->trial, 0);
}

/* The whole step as it is, or else a search along the corrected one. Returns as nl_search. */
static mpc_real nl_take_step(mpc_planner *p)
{
    const mpc_real descent = nl_price_step(p);
    mpc_zero(nl_dims(p).trajectory, p->correction);
    if (nl_search(p, nl_go_along, descent, 1) == 1) return 1;
    if (p->fault.stopped) return 0;
    if (p->fault.function < 0 && mpc_is_finite(p->trial.cost)) nl_correct(p);
    return nl_search(p, nl_go_along, descent, NL_SHORTEST);
}

/* Starts an elastic spell, firmer than the last. Returns 0 if the cost cannot be factorised. */
static int nl_turn_elastic(mpc_planner *p, nl_relaxation *r)
{
    if (!nl_measure_firmness(p)) return 0;
    r->penalty = mpc_clip(10 * r->penalty, NL_FIRST_ELASTIC, NL_TOP_PENALTY);
    r->elastic = 1;
    nl_relax(p, r->penalty);
    return 1;
}

MPC_API mpc_status nl_sqp(mpc_planner *p)
{
    nl_relaxation r = {.penalty = 0, .elastic = 0};
    mpc_real ratio = 0, length = 1;
    nl_relax(p, 0);
    while (!nl_is_spent(p)) {
        if (!nl_linearise(p)) return MPC_NUMERICAL;
        p->iterations++;
        if (nl_wants_curvature(p, ratio) && !((p->trust == 1 || nl_measure_firmness(p)) && nl_find_curvature(p)))
            return MPC_NUMERICAL;

        const int crawled = !r.elastic && length < NL_CRAWL && nl_row_error(p, NULL) > 1;
        mpc_status status = crawled ? MPC_INFEASIBLE : nl_find_step(p);
        if (status == MPC_MAX_ITER && mpc_watch_rings(nl_iterate(p))) return status;
        if (status != MPC_SOLVED && !r.elastic && nl_turn_elastic(p, &r)) status = nl_find_step(p);
        if (status == MPC_INFEASIBLE) return status; /* the inputs' own limits conflict */
        if (status == MPC_SOLVED) ratio = nl_measure_step(p, nl_step_size(p));
        const int steady = length == 1 && ratio > 0;
        length = status == MPC_SOLVED ? nl_take_step(p) : 0;
        if (p->fault.stopped) return MPC_NUMERICAL;

        /* Steps that shrink by a steady ratio have this far left to go. */
        const mpc_real rate = steady && length == 1 ? mpc_clip(ratio, MPC_REAL(0.02), MPC_REAL(0.95)) : MPC_REAL(0.5);
        const int at_rest = status == MPC_SOLVED && p->error * rate <= (1 - rate) * (mpc_real)p->options.tol;
        if (at_rest && nl_is_feasible(p)) return MPC_SOLVED;
        if (!nl_adapt_damping(p, length)) return nl_stall(p);
        if (length == 0) {
            p->trust = 0;
            ratio = 0;
        }
        if (p->iterations == 1 && p->trust > 0) ratio = NL_STALE_RATIO;
        if (!r.elastic || (p->error > NL_ELASTIC_ERROR && r.elastic++ < NL_ELASTIC_STEPS)) continue;
        if (r.penalty == NL_TOP_PENALTY && p->error <= NL_ELASTIC_ERROR && nl_row_error(p, NULL) > 1)
            return MPC_INFEASIBLE;
        r.elastic = 0;
        length = 1;
        nl_relax(p, 0);
    }
    return MPC_MAX_ITER;
}
