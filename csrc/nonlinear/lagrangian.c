/* The outer loop of the methods that shoot once, from x_0: each hard row is a penalty, whose bounds are shifted by
 * its multiplier, or by nothing in the pure penalty method. The inner steps are iLQR's or L-BFGS's. */
#include "steps.h"

#define NL_FIRST_PENALTY MPC_REAL(0.1)
#define NL_FIRM_PENALTY MPC_REAL(100) /* with less, a plan may slide through an obstacle to its other side */
#define NL_RAISE 10                   /* unless the rows' error has shrunk to NL_PROGRESS of what it was */
#define NL_PROGRESS MPC_REAL(0.1)

/* The multipliers move once the inner step's square is this share of their own, or after this many steps. */
#define NL_INNER_SHARE MPC_REAL(0.01)
#define NL_INNER_STEPS 30
#define NL_MOST_IDLE 40

/* A row that bends can pull the plan away, if its penalty is too weak to make the merit convex. Then the rows' error
 * grows by this much within a round. */
#define NL_ESCAPE MPC_REAL(100)

/* After a step this short, the rows' firmness may be that of a plan far from this one. */
#define NL_SHORT_STEP MPC_REAL(0.02)

static void nl_penalise(mpc_planner *p, mpc_real penalty)
{
    const mpc_dims n = nl_dims(p);
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + n.rows; i++) {
            const int hard = p->problem->softness[i] == 0;
            nl_give(p)[i] = hard ? 1 / (penalty * p->firmness[i]) : p->problem->softness[i];
            p->estimate[i] = hard && p->options.method != MPC_PENALTY_ILQR ? p->lambda[i] : 0;
        }
    }
}

/* Sets lambda, stiffening and slope, and dy to how far each hard row is from where its multiplier would settle.
 * Returns the square of that, in the cost's units. */
static mpc_real nl_find_multipliers(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real unsettled = 0;
    for (int at = 0; at < n.all_rows; at += n.rp) {
        for (int i = at; i < at + n.rows; i++) {
            const mpc_real give = nl_give(p)[i], excess = nl_excess(p, i, p->now.y[i] + give * p->estimate[i]);
            p->lambda[i] = excess / give;
            p->stiffening[i] = excess != 0 || nl_qp(p)->lower[i] == nl_qp(p)->upper[i] ? 1 / give : 0;
            p->dy[i] = p->problem->softness[i] == 0 ? excess - give * p->estimate[i] : 0;
            if (nl_factor(p)->row_scale[i] > 0) unsettled += p->dy[i] * p->dy[i] / give;
        }
    }
    mpc_copy(n.trajectory, p->now.gradient, p->slope);
    nl_add_multipliers(p, p->slope);
    return unsettled;
}

/* Sets w to the step of the quadratic model that also closes the defects. */
static void nl_aim_past_defects(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_zero(n.trajectory, p->step);
    mpc_rollout(nl_factor(p), nl_factor(p)->gains, NULL, p->now.defect, p->step, NULL, NULL);
    mpc_hessian_times(nl_qp(p), mpc_hessian_of(nl_qp(p)), p->step, p->scratch);
    mpc_axpy(n.trajectory, 1, p->slope, p->scratch);
    mpc_backward(nl_factor(p), nl_factor(p)->gains, NULL, p->scratch, nl_iterate(p)->w);
    mpc_zero(n.trajectory, p->step);
}

/* The model run on a guess's inputs alone, with feedback about its states, or with a step as well. */
static int nl_simulate_guess(mpc_planner *p, int way)
{
    return way ? nl_ilqr_move(p, (mpc_real)(way - 1)) : nl_lbfgs_move(p, 0);
}

/* A finer mesh leaves defects, which a new simulation takes away. */
static int nl_linearise_simulated(mpc_planner *p)
{
    for (;;) {
        p->refined = 0;
        if (!nl_linearise(p, NL_JACOBIANS)) return 0;
        if (!p->refined) return 1;
        mpc_zero(nl_dims(p).trajectory, p->step);
        if (!nl_lbfgs_move(p, 0)) return 0;
        nl_accept(p);
    }
}

/* These methods cannot carry defects, so a guess that has any gives way to the best of its simulations. */
static int nl_close_defects(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real least = MPC_INFINITY;
    int best = -1;
    if (mpc_dot(n.trajectory, p->now.defect, p->now.defect) == 0) return 1;
    nl_find_multipliers(p);
    if (!nl_factorise(p)) return 0;
    nl_aim_past_defects(p);
    for (int way = 0; way < 3; way++) {
        const int finite = nl_simulate_guess(p, way);
        const mpc_real merit = finite ? p->trial.cost + nl_row_merit(p, p->trial.y, NULL) : MPC_INFINITY;
        if (p->fault.stopped) return 0;
        if (merit < least) {
            least = merit;
            best = way;
        }
    }
    if (best < 0 || (best < 2 && !nl_simulate_guess(p, best))) return 0;
    nl_accept(p);
    return nl_linearise_simulated(p);
}

typedef struct {
    mpc_real penalty;
    mpc_real error; /* of the rows, when the multipliers last moved */
    int steps;      /* since then, or since a step failed */
    int idle;       /* rounds in a row without a step */
} nl_round;

/* Moves the multipliers, and raises the penalty if a round that has `rested` has not done enough. */
static int nl_next_round(mpc_planner *p, nl_round *round, int rested, mpc_real error)
{
    if (rested && (p->options.method == MPC_PENALTY_ILQR || error > NL_PROGRESS * round->error))
        round->penalty = mpc_min(NL_RAISE * round->penalty, NL_TOP_PENALTY);
    round->error = error;
    round->steps = 0;
    round->idle++;
    if (!nl_measure_firmness(p)) return 0;
    nl_penalise(p, round->penalty);
    return 1;
}

/* Measures the penalties afresh, times `raise`, for the same multipliers. */
static int nl_repeat_round(mpc_planner *p, nl_round *round, mpc_real raise)
{
    mpc_copy(nl_dims(p).all_rows, p->estimate, p->lambda);
    round->penalty = mpc_min(raise * round->penalty, NL_TOP_PENALTY);
    if (!nl_measure_firmness(p)) return 0;
    nl_penalise(p, round->penalty);
    return 1;
}

static int nl_refresh_curvature(mpc_planner *p)
{
    if (!nl_factorise(p)) return 0;
    mpc_copy(nl_dims(p).trajectory, p->slope, p->costate);
    nl_find_costates(p, 1, p->costate);
    return nl_linearise(p, NL_HESSIANS);
}

MPC_API mpc_status nl_lagrangian(mpc_planner *p)
{
    const int quasi_newton = p->options.method == MPC_ALM;
    nl_round round = {.penalty = p->firm ? NL_FIRM_PENALTY : NL_FIRST_PENALTY, .error = MPC_INFINITY};
    mpc_real ratio = 0;

    if (!nl_linearise(p, NL_JACOBIANS) || !nl_measure_firmness(p)) return MPC_NUMERICAL;
    if (nl_is_economic(p) && !p->warm) p->damping = 1;
    nl_penalise(p, round.penalty);
    if (!nl_close_defects(p)) return MPC_NUMERICAL;
    while (round.idle < NL_MOST_IDLE) {
        const mpc_real unsettled = nl_find_multipliers(p), error = nl_row_error(p, p->dy);
        const int bends = !quasi_newton && round.steps > 1 && nl_wants_curvature(p, ratio);
        if ((bends && !nl_refresh_curvature(p)) || !nl_factorise(p)) return MPC_NUMERICAL;
        const mpc_real size = nl_ilqr_direction(p); /* Newton's decrement, which judges L-BFGS too */
        ratio = nl_measure_step(p, size);

        const int stationary = p->error <= p->tol;
        const int rested = stationary || (size <= NL_INNER_SHARE * unsettled && round.idle < 2);
        if (stationary && error <= 1) {
            mpc_copy(nl_dims(p).trajectory, p->slope, p->costate);
            nl_find_costates(p, 1, p->costate);
            return MPC_SOLVED;
        }
        if (rested && round.penalty == NL_TOP_PENALTY && nl_row_error(p, NULL) > 1) {
            if (error > round.error / 2) return MPC_INFEASIBLE;
            if (p->options.method == MPC_PENALTY_ILQR) break; /* it would only need more */
        }
        if (error > 1 && (rested || round.steps >= NL_INNER_STEPS)) {
            if (!nl_next_round(p, &round, rested, error)) return MPC_NUMERICAL;
            continue;
        }

        if (error > NL_ESCAPE * round.error) {
            round.error = error;
            round.steps = 0;
            if (!nl_repeat_round(p, &round, NL_RAISE)) return MPC_NUMERICAL;
            continue;
        }

        if (nl_is_spent(p)) break;
        const mpc_real length = quasi_newton
                                    ? nl_search(p, nl_lbfgs_move, nl_lbfgs_direction(p, round.steps), 1, NL_SHORTEST)
                                    : nl_search(p, nl_ilqr_move, size, 1, NL_SHORTEST);
        p->iterations++;
        round.steps++;
        round.idle = 0;
        if (p->fault.stopped || (length > 0 && !nl_linearise_simulated(p))) return MPC_NUMERICAL;
        if (!nl_adapt_damping(p, quasi_newton && length > 0 ? 1 : length)) return nl_stall(p);
        if (length == 0) {
            p->trust = 0;
            round.steps = 0;
        }
        if (length < NL_SHORT_STEP && !nl_repeat_round(p, &round, 1)) return MPC_NUMERICAL;
    }
    return MPC_MAX_ITER;
}
