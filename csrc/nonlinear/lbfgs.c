/* A step of limited-memory BFGS over the inputs, with the gradient from the adjoint equations. Its first guess at
 * the Hessian is the Riccati factor rather than a multiple of the identity, which frees it of units and penalties. */
#include "steps.h"

/* `pairs` holds vectors over all inputs: each pair's step and change of gradient, then these. */
enum { NL_LAST_INPUTS = 2 * NL_PAIRS, NL_LAST_GRADIENT, NL_DIRECTION };

static mpc_real *nl_vector(const mpc_planner *p, int which)
{
    return p->pairs + which * mpc_pad(nl_dims(p).all_inputs);
}

static void nl_gather_inputs(mpc_dims n, const mpc_real *trajectory, mpc_real *inputs)
{
    for (int k = 0; k < n.N; k++)
        for (int j = 0; j < n.u; j++) inputs[k * n.u + j] = trajectory[k * n.sp + n.z + j];
}

static void nl_scatter_inputs(mpc_dims n, const mpc_real *inputs, mpc_real *trajectory)
{
    mpc_zero(n.trajectory, trajectory);
    for (int k = 0; k < n.N; k++)
        for (int j = 0; j < n.u; j++) trajectory[k * n.sp + n.z + j] = inputs[k * n.u + j];
}

/* kept = the inputs of `trajectory`, and change = how they have changed. */
static void nl_remember(mpc_dims n, const mpc_real *trajectory, mpc_real *kept, mpc_real *change)
{
    nl_gather_inputs(n, trajectory, change);
    mpc_axpy(n.all_inputs, -1, kept, change);
    nl_gather_inputs(n, trajectory, kept);
}

MPC_API mpc_real nl_lbfgs_direction(mpc_planner *p, int count)
{
    const mpc_dims n = nl_dims(p);
    const int length = n.all_inputs, pairs = mpc_fewer(count, NL_PAIRS), newest = count % NL_PAIRS;
    mpc_real *gradient = nl_vector(p, NL_LAST_GRADIENT), *d = nl_vector(p, NL_DIRECTION);
    mpc_real share[NL_PAIRS], inverse[NL_PAIRS];

    if (!count) mpc_zero((NL_DIRECTION + 1) * mpc_pad(length), p->pairs); /* of any overflow, in the padding too */
    mpc_copy(n.trajectory, p->slope, p->costate);
    nl_find_costates(p, 0, p->costate);
    nl_remember(n, p->now.plan, nl_vector(p, NL_LAST_INPUTS), nl_vector(p, 2 * newest));
    nl_remember(n, p->costate, gradient, nl_vector(p, 2 * newest + 1));

    mpc_copy(length, gradient, d);
    for (int age = 0; age < pairs; age++) { /* a pair that shows no positive curvature is passed over */
        const int pair = 2 * ((count - age) % NL_PAIRS);
        const mpc_real *step = nl_vector(p, pair), *change = nl_vector(p, pair + 1),
                       bend = mpc_dot(length, step, change);
        inverse[age] = bend > MPC_SMALLEST ? 1 / bend : 0;
        share[age] = inverse[age] * mpc_dot(length, step, d);
        mpc_axpy(length, -share[age], change, d);
    }
    nl_scatter_inputs(n, d, p->scratch);
    mpc_backward(nl_factor(p), nl_factor(p)->gains, NULL, p->scratch, nl_iterate(p)->w);
    mpc_zero(n.zp, p->step);
    mpc_rollout(nl_factor(p), nl_factor(p)->gains, nl_iterate(p)->w, NULL, p->step, NULL, NULL);
    nl_gather_inputs(n, p->step, d); /* which has turned it downhill */
    for (int age = pairs - 1; age >= 0; age--) {
        const int pair = 2 * ((count - age) % NL_PAIRS);
        mpc_axpy(length, -share[age] - inverse[age] * mpc_dot(length, nl_vector(p, pair + 1), d), nl_vector(p, pair),
                 d);
    }
    nl_scatter_inputs(n, d, p->step);
    return -mpc_dot(length, gradient, d);
}

MPC_API int nl_lbfgs_move(mpc_planner *p, mpc_real length)
{
    const mpc_dims n = nl_dims(p);
    for (int i = 0; i < n.trajectory; i++) p->trial.plan[i] = p->now.plan[i] + length * p->step[i];
    for (int k = 0; k < n.N; k++)
        if (!nl_advance(p, k, p->trial.plan + k * n.sp, p->trial.plan + (k + 1) * n.sp, 0)) return 0;
    return nl_evaluate(p, &p->trial, NL_VALUES, 1);
}
