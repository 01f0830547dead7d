/* Ways out of a plan that is stationary only because slopes vanish there: as those of u^2 do at zero, or of a dead
 * zone. */
#include "steps.h"

#define NL_DEAD MPC_REAL(1e-3) /* an input's effect at a stage, as a share of its largest */
#define NL_PROBE MPC_REAL(0.1) /* of an input's range */
#define NL_GRIP MPC_REAL(1e-6) /* the share of the cost that an input can change, to first order */

/* A start is flat, or at a kink, where the first stages' response to a touch of the inputs is this far from linear. */
#define NL_TOUCH MPC_REAL(4e-3)
#define NL_TOUCHED_STAGES 4
#define NL_CROOKED MPC_REAL(0.15)

static const mpc_real nl_bold_shares[] = {MPC_REAL(0.1),  MPC_REAL(0.25),  MPC_REAL(0.5),  MPC_REAL(0.7),  1,
                                          MPC_REAL(-0.1), MPC_REAL(-0.25), MPC_REAL(-0.5), MPC_REAL(-0.7), -1};
#define NL_BOLD_PLANS ((int)(sizeof nl_bold_shares / sizeof *nl_bold_shares))

static mpc_real nl_effect(const mpc_planner *p, mpc_dims n, int k, int j)
{
    const mpc_real *column = mpc_Ft(nl_qp(p), n, k) + n.z + j;
    mpc_real sum = 0;
    for (int i = 0; i < n.x; i++) sum += mpc_abs(column[i * n.sp]);
    return sum;
}

/* How much the Lagrangian falls if input j of stage k alone moves to `stage`'s, as far as that keeps its
 * constraints. */
static mpc_real nl_probe_input(mpc_planner *p, int k, int j, mpc_real *stage)
{
    const mpc_dims n = nl_dims(p);
    const int at = k * n.sp, entry = n.z + j;
    const mpc_real *after = p->now.plan + at + n.sp, *costate = p->costate + at + n.sp;
    mpc_real *next = stage + n.sp, rounding = 0;
    mpc_clip_input(p->problem, k, stage + n.x, stage + n.z);
    const mpc_real move = stage[entry] - p->now.plan[at + entry];
    nl_compose_weights(p, k, 0, nl_factor(p)->matrix3);
    mpc_real rise = move * (p->slope[at + entry] + move * nl_factor(p)->matrix3[entry * n.sp + entry] / 2);
    if (move == 0 || !nl_advance(p, k, stage, next, 0)) return 0;
    for (int i = 0; i < n.z; i++) {
        rise += costate[i] * (next[i] - after[i] - p->now.defect[at + n.sp + i]);
        rounding += (MPC_ROUNDING + 4 * nl_blur(p)) * mpc_abs(costate[i] * after[i]);
    }
    return -rise - rounding;
}

/* Moves, in `trial`, each input that has no slope and would yet gain by a step of some size. Returns whether any
 * does. */
static int nl_wake_inputs(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real enough = p->tol * mpc_abs(p->now.cost);
    int woken = 0;
    for (int j = 0; j < n.u; j++) {
        mpc_real lower, upper, largest = 0, least = MPC_INFINITY;
        for (int k = 0; k < n.N; k++) {
            const mpc_real effect = nl_effect(p, n, k, j);
            largest = mpc_max(largest, effect);
            least = mpc_min(least, effect);
        }
        if (least > NL_DEAD * largest) continue;
        if (nl_is_late(p)) return 0;
        const mpc_real size = NL_PROBE * nl_input_range(p, j, &lower, &upper);
        for (int k = 0; k < n.N; k++) {
            for (int side = 1; side >= -1 && nl_effect(p, n, k, j) <= NL_DEAD * largest && !p->fault.stopped;
                 side -= 2) {
                mpc_copy(n.sp, p->now.plan + k * n.sp, p->scratch);
                p->scratch[n.z + j] += (mpc_real)side * size;
                if (!(nl_probe_input(p, k, j, p->scratch) > enough)) continue;
                if (!woken++) mpc_copy(n.trajectory, p->now.plan, p->trial.plan);
                p->trial.plan[k * n.sp + n.z + j] = p->scratch[n.z + j];
                break;
            }
        }
    }
    return woken;
}

/* Whether input j can do nothing about the cost, to first order. In a loop, it must not even move a weighted state. */
static int nl_has_no_grip(const mpc_planner *p, int j, int cold)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real scale = nl_factor(p)->input_scale[j];
    mpc_real grip = 0;
    if (!cold && !nl_factor(p)->is->regularised_by_rows && scale > (1 + NL_GRIP) * p->diagonal[n.z + j]) return 0;
    for (int k = 0; k < n.N; k++) {
        mpc_real pull = 0;
        for (int i = 0; i < n.x; i++)
            pull += mpc_Ft(nl_qp(p), n, k)[i * n.sp + n.z + j] * p->costate[(k + 1) * n.sp + i];
        grip += pull * pull;
    }
    return grip < NL_GRIP * scale * mpc_abs(p->now.cost);
}

/* Simulates some stages of the plan, with the `idle` inputs moved by this share of the way to their upper bounds, or to
 * their lower ones. Returns whether any did move. */
static int nl_simulate_with(mpc_planner *p, const mpc_real *idle, mpc_real share, int stages)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *plan = p->trial.plan;
    mpc_copy(n.trajectory, p->now.plan, plan);
    for (int j = 0; j < n.u; j++) {
        mpc_real lower, upper;
        const mpc_real row_scale = 2 * nl_input_range(p, j, &lower, &upper), from = plan[n.z + j];
        const mpc_real room = mpc_min(row_scale, share > 0 ? upper - from : from - lower);
        for (int at = n.z + j; at < n.N * n.sp && idle[j] != 0; at += n.sp) plan[at] = from + share * room;
    }
    nl_clip_inputs(p, plan);
    int moved = share == 0;
    for (int i = 0; i < n.trajectory; i++) moved |= plan[i] != p->now.plan[i];
    for (int k = 0; k < stages && moved && !p->fault.stopped; k++)
        if (!nl_advance(p, k, plan + k * n.sp, plan + (k + 1) * n.sp, 1)) return 0;
    return moved && !p->fault.stopped;
}

/* Sets `trial` to the best of a few bold plans, if that gains on `now`: in its violation, or else in its cost. */
static int nl_try_bold_inputs(mpc_planner *p, const mpc_real *idle, mpc_real violation)
{
    mpc_real least = nl_stated_cost(p, &p->now), best = 0;
    least -= MPC_REAL(1e-3) * mpc_abs(least);
    for (int i = 0; i <= NL_BOLD_PLANS && (i < NL_BOLD_PLANS || best != 0); i++) {
        const mpc_real share = i < NL_BOLD_PLANS ? nl_bold_shares[i] : best;
        if (nl_is_late(p)) break;
        if (!nl_simulate_with(p, idle, share, nl_dims(p).N) || !nl_evaluate(p, &p->trial, NL_VALUES, 1)) continue;
        if (i == NL_BOLD_PLANS) return 1;
        const mpc_real own = violation > 0 ? nl_largest_violation(p, &p->trial) : 0;
        if (!(own < violation || (own == 0 && p->trial.cost < least))) continue;
        least = p->trial.cost;
        violation = own;
        best = share;
    }
    return 0;
}

static int nl_starts_crooked(mpc_planner *p, const mpc_real *every)
{
    const mpc_dims n = nl_dims(p);
    const int stages = mpc_fewer(n.N, NL_TOUCHED_STAGES);
    const mpc_real *end = p->trial.plan + stages * n.sp;
    mpc_real *change = p->slope, *bend = p->correction, changes = 0, bends = 0, lower, upper;
    nl_input_range(p, 0, &lower, &upper);
    mpc_zero(n.x, change);
    mpc_zero(n.x, bend);
    for (int touches = 0; touches < 3; touches++) {
        if (!nl_simulate_with(p, every, (mpc_real)touches * (upper > 0 ? NL_TOUCH : -NL_TOUCH), stages)) return 0;
        for (int i = 0; i < n.x; i++) {
            change[i] += (mpc_real)(touches - 1) * end[i];
            bend[i] += touches == 1 ? -2 * end[i] : end[i];
        }
    }
    for (int i = 0; i < n.x; i++) {
        changes += mpc_abs(change[i]);
        bends += mpc_abs(bend[i]) - (MPC_ROUNDING + 4 * nl_blur(p)) * mpc_abs(end[i]);
    }
    return changes == 0 || bends > NL_CROOKED * changes;
}

MPC_API int nl_leave_flat_start(mpc_planner *p)
{
    mpc_real *every = p->step;
    for (int j = 0; j < nl_dims(p).u; j++) every[j] = 1;
    if (nl_starts_crooked(p, every)) {
        const mpc_real violation =
            nl_row_error(p, NULL) > 1 ? MPC_INFINITY : 0; /* any of those is then a better start */
        if (nl_try_bold_inputs(p, every, violation)) nl_accept(p);
    }
    return !p->fault.stopped;
}

MPC_API int nl_escape(mpc_planner *p, int cold)
{
    mpc_real *idle = p->step;
    int any = 0;
    for (int j = 0; j < nl_dims(p).u; j++) any |= (idle[j] = (mpc_real)nl_has_no_grip(p, j, cold)) != 0;
    if (!(any && nl_try_bold_inputs(p, idle, 0)) && !nl_wake_inputs(p)) return 0;
    mpc_copy(nl_dims(p).trajectory, p->now.plan, p->best);
    nl_accept(p);
    p->now.evaluated = 0;
    p->trust = 0;
    return 1;
}
