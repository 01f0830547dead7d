/* The plan that a solve starts from. */
#include "steps.h"

/* Noise in a cold start, lest a symmetric problem leave it at a saddle. */
#define NL_NUDGE MPC_REAL(1e-3)

/* A simulation that costs this much more than staying put has run away. */
#define NL_RUNAWAY 10

MPC_API void mpc_planner_reset(mpc_planner *p) { p->warm = p->guessed = 0; }

MPC_API void mpc_planner_guess(mpc_planner *p, const mpc_io *x, const mpc_io *u)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++) {
        mpc_real *stage = p->now.plan + k * n.sp;
        for (int i = 0; i < n.x && x; i++) stage[n.sp + i] = (mpc_real)x[k * n.x + i];
        for (int j = 0; j < n.u && u; j++) stage[n.z + j] = (mpc_real)u[k * n.u + j];
    }
    p->warm = 0;
    p->guessed = (x ? NL_GUESSED_X : 0) | (u ? NL_GUESSED_U : 0);
}

MPC_API void mpc_planner_inherit(mpc_planner *p, const mpc_planner *from)
{
    const mpc_dims n = nl_dims(p), old = nl_dims(from);
    for (int k = 0; k <= n.N; k++) {
        mpc_copy(n.x, from->now.plan + k * old.sp, p->now.plan + k * n.sp);
        mpc_copy(n.u, from->now.plan + k * old.sp + old.z, p->now.plan + k * n.sp + n.z);
    }
    p->warm = from->warm;
    p->guessed = from->guessed;
}

MPC_API void nl_clip_inputs(const mpc_planner *p, mpc_real *plan)
{
    const mpc_dims n = nl_dims(p);
    for (int k = 0; k < n.N; k++, plan += n.sp) {
        mpc_limit_input(p->problem, k, plan + n.x, plan + n.z);
        for (int j = 0; j < n.z - n.x; j++) plan[n.sp + n.x + j] = plan[n.z + j];
    }
}

/* Uniform between -1 and 1. */
static mpc_real nl_random(mpc_planner *p)
{
    p->noise = p->noise * 1664525u + 1013904223u;
    return (mpc_real)(p->noise >> 16 & 0xffffu) / 32768 - 1;
}

/* Half the room between an input's bounds at the first stage, unless that is more than it is likely to need. */
static mpc_real nl_input_range(const mpc_planner *p, int j)
{
    const mpc_dims n = nl_dims(p);
    const mpc_real usual = mpc_max(1, mpc_abs(p->problem->target[n.z + j]));
    for (int i = 0; i < n.rows; i++)
        if (p->problem->row[i].reads == MPC_INPUT && p->problem->row[i].entry == j &&
            nl_qp(p)->upper[i] - nl_qp(p)->lower[i] < 100 * usual)
            return (nl_qp(p)->upper[i] - nl_qp(p)->lower[i]) / 2;
    return usual;
}

/* The reference, plus noise that drifts slowly enough to move the plant. */
static void nl_invent_inputs(mpc_planner *p, mpc_real noise)
{
    const mpc_dims n = nl_dims(p);
    for (int j = 0; j < n.u; j++) {
        const mpc_real size = noise * nl_input_range(p, j);
        mpc_real drift = nl_random(p);
        for (int at = n.z + j; at < n.N * n.sp; at += n.sp) {
            p->now.plan[at] = p->problem->target[at] + size * drift;
            drift = MPC_REAL(0.8) * drift + MPC_REAL(0.6) * nl_random(p);
        }
    }
}

/* The states that the inputs lead to. If those overflow, or run away on inputs that were not `given`:
 * x_0 throughout, with defects. */
static int nl_invent_states(mpc_planner *p, int given)
{
    const mpc_dims n = nl_dims(p);
    int simulated = 1;
    mpc_copy(n.trajectory, p->now.plan, p->trial.plan);
    for (int k = 0; k < n.N && simulated; k++)
        simulated = nl_advance(p, k, p->trial.plan + k * n.sp, p->trial.plan + (k + 1) * n.sp);
    simulated = simulated && nl_evaluate(p, &p->trial, 1);
    if (p->fault.stopped) return 0;

    for (int at = n.sp; at < n.trajectory; at += n.sp) mpc_copy(n.x, p->now.plan, p->now.plan + at);
    const int held = nl_evaluate(p, &p->now, 0);
    if (!simulated || p->fault.stopped || (held && !given && p->trial.cost > NL_RUNAWAY * p->now.cost)) return held;
    nl_accept(p);
    return 1;
}

static void nl_forget_multipliers(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_zero(n.all_rows, p->force);
    mpc_zero(n.all_rows, nl_factor(p)->reach);
    p->trust = 0;
    p->warm = 0;
    mpc_reset(p->problem);
}

MPC_API int nl_begin_afresh(mpc_planner *p, mpc_real noise)
{
    p->firm = noise > 0;
    nl_forget_multipliers(p);
    nl_invent_inputs(p, mpc_max(noise, NL_NUDGE));
    nl_clip_inputs(p, p->now.plan);
    return nl_invent_states(p, 0);
}

/* Moves the plan one stage on, with the last input held. A limit that is active at the last stage alone stays there. */
static void nl_shift(mpc_planner *p)
{
    const mpc_dims n = nl_dims(p);
    mpc_real *last = p->now.plan + (n.N - 1) * n.sp;
    mpc_copy((n.N - 1) * n.sp, p->now.plan + n.sp, p->now.plan);
    mpc_copy(n.z, last + n.sp, last);
    nl_advance(p, n.N - 1, last, last + n.sp); /* should it fail, the state is held too */
    for (int i = 0; i < n.all_rows - n.rp; i++)
        if (i < n.all_rows - 2 * n.rp || p->force[i] != 0) p->force[i] = p->force[i + n.rp];
    if (p->trust > 0) mpc_copy((n.N - 1) * nl_block(n), p->curvature + nl_block(n), p->curvature);
}

MPC_API int nl_begin(mpc_planner *p, const mpc_io *x0)
{
    const mpc_dims n = nl_dims(p);
    const int guessed = p->guessed;
    int moved = 0;
    for (int i = 0; i < n.x; i++) moved |= (mpc_real)x0[i] != p->now.plan[i];
    if (p->warm && moved) nl_shift(p);
    for (int i = 0; i < n.z; i++) p->now.plan[i] = i < n.x ? (mpc_real)x0[i] : p->problem->u_prev[i - n.x];
    p->noise = p->options.seed * 2654435761u; /* so that near seeds start far apart */
    p->guessed = 0;
    if (p->fault.stopped) return 0;
    if (!p->warm && !guessed) return nl_begin_afresh(p, 0);

    p->firm = 1;
    if (!p->warm) nl_forget_multipliers(p);
    for (int i = 0; i < n.all_rows; i++)
        if (!mpc_is_finite(p->force[i] > 0 ? nl_qp(p)->upper[i] : nl_qp(p)->lower[i])) p->force[i] = 0;
    if (guessed == NL_GUESSED_X) nl_invent_inputs(p, NL_NUDGE);
    nl_clip_inputs(p, p->now.plan);
    return guessed == NL_GUESSED_U ? nl_invent_states(p, 1) : nl_evaluate(p, &p->now, 0);
}
