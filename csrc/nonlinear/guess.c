/* The plan that a solve starts from. */
#include "steps.h"

/* Noise in a cold start, lest a symmetric problem leave it at a saddle. */
#define NL_NUDGE MPC_REAL(1e-3)

/* A simulation has run away if it costs this much more than staying put, or breaks a linear limit by this multiple. */
#define NL_RUNAWAY 9
#define NL_FAR_ASTRAY 2

/* Where the states of a cold start lie: on the inputs' simulation, at the reference, on a line to it, or at x_0. */
typedef enum { NL_SIMULATED, NL_AT_REFERENCE, NL_ON_A_LINE, NL_AT_START } nl_first_states;

MPC_API void mpc_planner_outdate(mpc_planner *p) { p->ready = 0; }

MPC_API void mpc_planner_reset(mpc_planner *p) { p->warm = p->guessed = p->paused = p->shifted = p->ready = 0; }

MPC_API void nl_give_up(mpc_planner *p)
{
    if (!p->paused) return;
    mpc_copy(nl_dims(p).trajectory, p->best, p->now.plan);
    if (p->course.attempts) mpc_zero(nl_dims(p).all_rows, p->lambda); /* which are another plan's */
    p->now.evaluated = p->paused = p->ready = 0;
    p->warm = 1;
    p->last_stake = p->stake;
}

MPC_API void mpc_planner_guess(mpc_planner *p, const mpc_io *x, const mpc_io *u)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = p->now.plan + k * n.sp;
        for (int i = 0; i < n.x && x; i++) stage[n.sp + i] = (mpc_real)x[k * n.x + i];
        for (int j = 0; j < n.u && u; j++) stage[n.z + j] = (mpc_real)u[k * n.u + j];
    }
    mpc_planner_reset(p);
    p->guessed = (x ? NL_GUESSED_X : 0) | (u ? NL_GUESSED_U : 0);
}

MPC_API void mpc_planner_inherit(mpc_planner *p, const mpc_planner *from)
{
    const mpc_dims n = nl_dims(p), old = nl_dims(from);
    const mpc_real *plan = from->paused ? from->best : from->now.plan;
    for (int k = 0; k <= n.N; k++) {
        mpc_copy(n.x, plan + k * old.sp, p->now.plan + k * n.sp);
        mpc_copy(n.u, plan + k * old.sp + old.z, p->now.plan + k * n.sp + n.z);
    }
    mpc_copy(n.x, from->problem->start, p->problem->start);
    p->warm = from->warm || from->paused;
    p->shifted = from->shifted;
    p->guessed = from->guessed;
}

MPC_API void nl_clip_inputs(const mpc_planner *p, mpc_real *plan)
{
    const mpc_dims n = nl_dims(p);
    int searches = mpc_has_cones(nl_iterate(p));
    for (int i = mpc_input_rows(p->problem); i < n.rows; i++)
        searches |= p->problem->row[i].unrelaxable && p->problem->row[i].reads == MPC_WHOLE_STAGE;
    for (int k = 0; k < n.N; k++, plan += n.sp) {
        if (mpc_has_input_rows(p->problem) && searches) mpc_constrain_input(p->problem, k, plan + n.x, plan + n.z);
        else mpc_clip_input(p->problem, k, plan + n.x, plan + n.z);
        for (int j = 0; j < n.z - n.x; j++) plan[n.sp + n.x + j] = plan[n.z + j];
    }
}

/* Uniform between -1 and 1. */
static mpc_real nl_random(mpc_planner *p)
{
    p->noise = p->noise * 1664525u + 1013904223u;
    return (mpc_real)(p->noise >> 16 & 0xffffu) / 32768 - 1;
}

MPC_API mpc_real nl_input_range(const mpc_planner *p, int j, mpc_real *lower, mpc_real *upper)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real usual = mpc_max(1, mpc_abs(p->problem->target[n.z + j]));
    *lower = -MPC_INFINITY;
    *upper = MPC_INFINITY;
    for (int i = 0; i < n.rows; i++) {
        if (p->problem->row[i].reads != MPC_INPUT || p->problem->row[i].entry != j) continue;
        *lower = nl_qp(p)->lower[i];
        *upper = nl_qp(p)->upper[i];
    }
    /* Far bounds on both sides may be only a way to say none; but an input that starts from one has the other for its
     * scale. */
    const int one_sided = *lower >= 0 || *upper <= 0;
    return *upper > *lower && *upper - *lower < (one_sided ? MPC_REAL(1e6) : 100) * usual ? (*upper - *lower) / 2
                                                                                          : usual;
}

/* The reference, plus noise that drifts slowly enough to move the plant. It keeps off the bounds, where slopes may
 * vanish. */
static void nl_invent_inputs(mpc_planner *p, mpc_real noise)
{
    const mpc_dims n = nl_dims(p);
    for (int j = 0; j < n.u; j++) {
        mpc_real lower, upper, drift = nl_random(p);
        const mpc_real size = noise * nl_input_range(p, j, &lower, &upper), margin = mpc_min(size, (upper - lower) / 2);
        for (int at = n.z + j; at < n.N * n.sp; at += n.sp) {
            const mpc_real wanted = p->problem->target[at], centre = mpc_clip(wanted, lower + margin, upper - margin);
            p->now.plan[at] = centre + (centre == wanted ? size : size / 2) * drift;
            drift = MPC_REAL(0.8) * drift + MPC_REAL(0.6) * nl_random(p);
        }
    }
}

/* A measured angle may have wrapped since the last solve, and a guess may wrap anywhere. */
static void nl_unwrap(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < p->functions.angle_count; i++) {
        mpc_real *angle = p->now.plan + p->functions.angles[i];
        for (int at = n.sp; at < n.trajectory; at += n.sp) angle[at] -= nl_turns(angle[at] - angle[at - n.sp]);
    }
}

/* Where state i of x_{k+1} is wanted: at its reference if it has a weight, and within its bounds. */
static mpc_real nl_wanted(const mpc_planner *p, int k, int i, mpc_real otherwise)
{
    const mpc_dims n = nl_dims(p);
    const mpc_group bounds = nl_qp(p)->groups[MPC_STATE_BOUNDS];
    const int is_weighed = p->tracking[i * n.sp + i] > 0 || p->problem->Qf[i * n.sp + i] > 0;
    mpc_real wanted = is_weighed ? p->problem->target[(k + 1) * n.sp + i] : otherwise;
    for (int row = bounds.first; row < n.rows; row++) {
        const mpc_real *entries = nl_row(p, n, k, row);
        if (!mpc_looks_ahead(p->problem, row) || entries[i] != 1 || mpc_dot_exactly(n.x, entries, entries) != 1)
            continue;
        wanted = mpc_clip(wanted, nl_qp(p)->lower[k * n.rp + row], nl_qp(p)->upper[k * n.rp + row]);
    }
    return wanted;
}

/* Sets the states of `now`, which then has defects, and evaluates it. */
static int nl_place_states(mpc_planner *p, nl_first_states where)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *plan = p->now.plan;
    for (int at = n.sp; at < n.trajectory; at += n.sp) mpc_copy(n.x, plan, plan + at);
    for (int i = 0; i < n.x && where != NL_AT_START; i++) {
        const mpc_real end = nl_wanted(p, n.N - 1, i, plan[i]), miss = plan[i] - nl_wanted(p, 0, i, end);
        for (int k = 0; k < n.N; k++) {
            const mpc_real left = where == NL_ON_A_LINE ? 1 - (mpc_real)(k + 1) / (mpc_real)n.N : 0;
            plan[(k + 1) * n.sp + i] = nl_wanted(p, k, i, end) + left * miss;
        }
    }
    nl_unwrap(p);
    return nl_evaluate(p, &p->now, NL_VALUES, 0);
}

/* Whether the simulation in `trial` does, beside staying put in `now`. To run through an obstacle is not to run
 * away. */
static int nl_runs_away(const mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real violation = 0;
    for (int i = 0; i < mpc_interval_rows(nl_qp(p)); i++)
        for (int at = nl_is_function(p, i) ? n.all_rows : i; at < n.all_rows; at += n.rp)
            if (p->problem->softness[at] == 0)
                violation = mpc_max(violation, mpc_abs(nl_excess(p, at, p->trial.y[at])));
    return (p->trial.cost - p->now.cost > NL_RUNAWAY * mpc_abs(p->now.cost) && p->now.cost != 0) ||
           violation > NL_FAR_ASTRAY * nl_largest_violation(p, &p->now);
}

/* The states that the inputs lead to, unless those overflow or run away. Each kind of start has its dead ends, so
 * restarts take others. A negative `restart` is for the caller's inputs. */
static int nl_invent_states(mpc_planner *p, int restart)
{
    static const nl_first_states usually[NL_RESTARTS + 1] = {NL_SIMULATED, NL_SIMULATED, NL_ON_A_LINE, NL_SIMULATED};
    static const nl_first_states astray[NL_RESTARTS + 1] = {NL_AT_REFERENCE, NL_ON_A_LINE, NL_SIMULATED, NL_AT_START};
    const mpc_dims n = nl_dims(p);
    int simulated = 1;
    mpc_copy(n.trajectory, p->now.plan, p->trial.plan);
    for (int k = 0; k < n.N && simulated; k++)
        simulated = nl_advance(p, k, p->trial.plan + k * n.sp, p->trial.plan + (k + 1) * n.sp, 1);
    simulated = simulated && nl_evaluate(p, &p->trial, NL_VALUES, 1);
    if (p->fault.stopped) return 0;

    const int held = nl_place_states(p, NL_AT_START);
    const int is_astray = !simulated || (held && nl_runs_away(p));
    const nl_first_states where = restart < 0 ? NL_SIMULATED : (is_astray ? astray : usually)[restart];
    if (p->fault.stopped) return 0;
    if (where == NL_SIMULATED && simulated) {
        nl_accept(p);
        return 1;
    }
    if (where == NL_SIMULATED || where == NL_AT_START) return held;
    return nl_place_states(p, where) || (!p->fault.stopped && nl_place_states(p, NL_AT_START));
}

static void nl_forget_multipliers(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_zero(n.all_rows, p->lambda);
    mpc_zero(n.all_rows, nl_factor(p)->edit_row_scale);
    mpc_zero(n.trajectory, p->costate);
    p->trust = p->stake = 0;
    p->warm = p->stiffens = 0;
    mpc_reset(p->problem);
}

MPC_API int nl_begin_afresh(mpc_planner *p, int restart)
{
    const mpc_real noise = (mpc_real)restart / NL_RESTARTS;
    mpc_copy(nl_dims(p).z, p->problem->start, p->now.plan);
    p->firm = noise > 0;
    nl_forget_multipliers(p);
    nl_invent_inputs(p, mpc_max(noise, NL_NUDGE));
    nl_clip_inputs(p, p->now.plan);
    return nl_invent_states(p, restart);
}

/* The last input is held, and nl_begin finds the state that it leads to. A constraint that is active at the last stage
 * alone stays there. */
MPC_API void nl_shift(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *last = p->now.plan + (n.N - 1) * n.sp;
    if (p->shifted) return;
    p->shifted = 1;
    mpc_copy((n.N - 1) * n.sp, p->now.plan + n.sp, p->now.plan);
    mpc_copy(n.z, last + n.sp, last);
    mpc_copy((n.N - 1) * n.sp, p->costate + n.sp, p->costate);
    for (int i = 0; i < n.all_rows - n.rp; i++)
        if (i < n.all_rows - 2 * n.rp || p->lambda[i] != 0) p->lambda[i] = p->lambda[i + n.rp];
    if (nl_has_curvature() && p->trust > 0 && !p->exact)
        mpc_copy((n.N - 1) * nl_block(n), p->curvature + nl_block(n), p->curvature);
}

MPC_API void nl_follow_angles(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < p->functions.angle_count; i++) {
        const int angle = p->functions.angles[i];
        const mpc_real turns = nl_turns(p->problem->start[angle] - p->now.plan[angle]);
        for (int at = angle; at < n.trajectory; at += n.sp) p->now.plan[at] += turns;
    }
}

MPC_API int nl_begin(mpc_planner *p, int ahead)
{
    const mpc_dims n = nl_dims(p);
    const int guessed = p->guessed;
    mpc_real *last = p->now.plan + (n.N - 1) * n.sp;
    for (int k = 0; k < n.N && p->options.integrates; k++) p->meshes[k] = 0;
    if (p->shifted) nl_advance(p, n.N - 1, last, last + n.sp, 1); /* should it fail, the state is held too */
    if (!ahead) mpc_copy(n.z, p->problem->start, p->now.plan);
    p->noise = p->options.seed * 2654435761u; /* so that near seeds start far apart */
    p->guessed = 0;
    p->stake = p->last_stake;
    if (p->fault.stopped) return 0;
    if (!p->warm && !guessed) return nl_begin_afresh(p, 0);

    p->firm = 1;
    if (!p->warm) nl_forget_multipliers(p);
    nl_unwrap(p);
    for (int at = 0; at < n.all_rows; at += n.rp)
        for (int i = at; i < at + mpc_interval_rows(nl_qp(p)); i++)
            if (p->lambda[i] != 0 && !mpc_is_finite(p->lambda[i] > 0 ? nl_qp(p)->upper[i] : nl_qp(p)->lower[i]))
                p->lambda[i] = 0;
    if (guessed == NL_GUESSED_X) nl_invent_inputs(p, NL_NUDGE);
    if (!ahead) nl_clip_inputs(p, p->now.plan);
    p->now.evaluated = 0;
    return guessed != NL_GUESSED_U || nl_invent_states(p, -1);
}
